"""How the numbers in a data set relate to the user's dates."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from tppx.data.errors import DataError

_MICROSECONDS_PER_HOUR = 3_600_000_000


@dataclass(frozen=True)
class Clock:
    """The unit and origin of a data set's times.

    Numeric times keep their own unit and have no origin. Dates are hours on the wall clock since
    ``origin``, a local midnight.

    Attributes:
        origin: The date of time 0, without a zone; ``None`` for numeric times.
        timezone: The zone whose wall clock the times follow, if one is known: a name, an offset,
            or ``"local"`` where each stamp kept its own.
        zero: What was taken off numeric times that have more digits than a float, such as
            nanoseconds since 1970.
    """

    origin: datetime | None = None
    timezone: str | None = None
    zero: int = 0

    @property
    def unit(self) -> str:
        """The name of one unit of time."""
        return "time unit" if self.origin is None else "hour"

    def in_user_terms(self, times: ArrayLike) -> pl.Series:
        """Times as a table column: wall-clock dates if the input had dates, else numbers."""
        values = np.asarray(times, dtype=np.float64)
        if self.origin is None:
            return pl.Series(values + self.zero)
        elapsed = np.rint(values * _MICROSECONDS_PER_HOUR).astype("timedelta64[us]")
        return pl.Series(np.datetime64(self.origin, "us") + elapsed)

    def whole_days(self, times: NDArray[np.float64]) -> bool:
        """Whether these are dates alone, with no time of day."""
        if self.origin is None or not len(times):
            return False
        return not (times[:100] % 24).any() and not (times % 24).any()

    def describe(self, time: float) -> str:
        """One time, for a message."""
        if self.origin is None:
            return f"{time:.15g}" if not self.zero else f"{self.zero} + {time:.15g}"
        moment = str(self.in_user_terms([time]).to_numpy()[0]).replace("T", " ")
        return moment.removesuffix(".000000").removesuffix(":00")

    def offset_to(self, other: "Clock") -> float:
        """What to add to a time on this clock to read it on ``other``."""
        if self.origin is not None and other.origin is not None:
            gap = self.origin - other.origin
            here, there = fixed_offset(self.timezone), fixed_offset(other.timezone)
            if here is not None and there is not None:
                gap += there - here
            return gap / timedelta(hours=1)
        if self.origin is None and other.origin is None:
            return float(self.zero - other.zero)
        ours, theirs = ("numbers", "dates") if self.origin is None else ("dates", "numbers")
        raise DataError(
            f"The times in this data are {ours}, but the model was fitted on {theirs}. "
            f"Give the times as {theirs}."
        )


def fixed_offset(timezone: str | None) -> timedelta | None:
    """The UTC offset of a zone that is given as one, such as ``"UTC"`` or ``"+05:30"``."""
    if timezone == "UTC":
        return timedelta(0)
    if found := re.fullmatch(r"([+-])(0\d|1[0-4]):?([0-5]\d)", timezone or ""):
        return timedelta(hours=int(found[1] + found[2]), minutes=int(found[1] + found[3]))
    return None
