"""Sizes past which input is refused. Each is far above real use, and each can be raised."""

import os
from dataclasses import dataclass

from tppx.data.errors import DataError


@dataclass(frozen=True)
class Limit:
    """A largest size, which the environment variable ``variable`` overrides."""

    variable: str
    default: int
    unit: str

    @property
    def value(self) -> int:
        """The limit in force."""
        text = os.environ.get(self.variable)
        try:
            return self.default if text is None else int(float(text))
        except (OverflowError, ValueError):
            raise DataError(f"{self.variable} must be a number, not {text!r}.") from None

    def check(self, size: float, what: str, advice: str = "") -> None:
        """Raise `DataError` if ``what`` has more than the limit allows."""
        if size > self.value:
            raise DataError(
                f"{what} has more than {self.value:,} {self.unit}. {advice}".rstrip()
                + f" To allow more, set the environment variable {self.variable}."
            )


FILE_BYTES = Limit("TPPX_MAX_FILE_BYTES", 8 * 10**9, "bytes once decompressed")
LINE_BYTES = Limit("TPPX_MAX_LINE_BYTES", 10**7, "bytes")
COLUMNS = Limit("TPPX_MAX_COLUMNS", 10_000, "columns")
JSON_DEPTH = Limit("TPPX_MAX_JSON_DEPTH", 64, "levels of nesting")
MARKS = Limit("TPPX_MAX_MARKS", 10_000, "different marks")
GRID_CELLS = Limit("TPPX_MAX_GRID_CELLS", 10**8, "cells")
