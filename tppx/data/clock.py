"""How the numbers in a data set relate to the user's dates."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from tppx.data.errors import DataError

_MICROSECONDS_PER_HOUR = 3_600_000_000


@dataclass(frozen=True)
class Clock:
    """The unit and origin of a data set's times.

    Numeric times keep their own unit and have no origin. Dates are hours on the wall clock since
    ``origin``, a local midnight.

    Attributes:
        origin: The date of time 0, without a zone; ``None`` for numeric times.
        timezone: The zone whose wall clock the times follow, if one is known.
    """

    origin: datetime | None = None
    timezone: str | None = None

    @property
    def unit(self) -> str:
        """The name of one unit of time."""
        return "time unit" if self.origin is None else "hour"

    def in_user_terms(self, times: ArrayLike) -> pl.Series:
        """Times as a table column: wall-clock dates if the input had dates, else numbers."""
        values = np.asarray(times, dtype=np.float64)
        if self.origin is None:
            return pl.Series(values)
        elapsed = np.rint(values * _MICROSECONDS_PER_HOUR).astype("timedelta64[us]")
        return pl.Series(np.datetime64(self.origin, "us") + elapsed)

    def offset_to(self, other: "Clock") -> float:
        """What to add to a time on this clock to read it on ``other``."""
        if self.origin is not None and other.origin is not None:
            return (self.origin - other.origin) / timedelta(hours=1)
        if self.origin is None and other.origin is None:
            return 0.0
        ours, theirs = ("numbers", "dates") if self.origin is None else ("dates", "numbers")
        raise DataError(
            f"The times in this data are {ours}, but the model was fitted on {theirs}. "
            f"Give the times as {theirs}."
        )
