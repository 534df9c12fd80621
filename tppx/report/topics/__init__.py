"""The sentences of a finding. Each module lists its own in ``TOPICS``."""
