"""What tppx raises and warns when its input is at fault."""


class DataError(ValueError):
    """The data, a file or a setting cannot be used. The message says why, and what to do."""


class DataWarning(UserWarning):
    """The data can be used, but may not answer the question that was asked of it."""
