"""Tables may come from anyone's estimator, and a fault in showing them must not cost a fit."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def optional(part: str) -> Iterator[None]:
    """Turn a failure into a warning, which the page then lists."""
    try:
        yield
    except Exception as error:
        warnings.warn(f"The report leaves out {part}: {error!r}", stacklevel=3)
