"""The data and the scorers that the sweeps in ``configs/experiment`` name."""
