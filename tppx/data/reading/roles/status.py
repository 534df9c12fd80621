"""Whether a column tells events from the ends of follow-up, as survival software keeps them."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.reading.containers.names import Names
from tppx.data.reading.factorize import factorize
from tppx.data.reading.table import HEAD_ROWS, Table, as_text

_SPELLINGS = {"0": 0.0, "false": 0.0, "1": 1.0, "true": 1.0}
# A few mistakes in a follow-up file are reported as such, and do not make it another kind of file.
_MOSTLY = 0.9
# Zeros that come last less often than this by chance were put there.
_CHANCE = 1e-3


def read_status(column: pl.Series) -> NDArray[np.float64]:
    """1 or 0 for each row, and NaN for anything else."""
    values, codes = factorize(as_text(column))
    values = values.str.strip_chars().str.to_lowercase().str.replace(r"[.,]0+$", "")
    return values.replace_strict(_SPELLINGS, default=np.nan).to_numpy()[codes]


def is_binary(column: pl.Series) -> bool:
    """Whether a column is mostly 0 and 1."""
    for part in (column.head(HEAD_ROWS), column):
        if np.isnan(read_status(part)).mean() > 0.5:
            return False
    return True


def ends_follow_up(
    status: NDArray[np.float64], ids: Names, times: NDArray[np.float64], *, surely: bool = False
) -> bool:
    """Whether the zeros are the subjects' last rows, which those of a failure flag are not.

    ``surely`` asks for most subjects to have one, and for that to be beyond chance.
    """
    if (status == 0).sum() * _MOSTLY > len(ids.names):
        return False
    known = (ids.codes >= 0) & ~np.isnan(times)
    owners, times, zero = ids.codes[known], times[known], status[known] == 0
    last = np.full(len(ids.names), -np.inf)
    np.maximum.at(last, owners, times)
    closed = np.unique(owners[zero & (times == last[owners])])
    if not len(closed) or len(closed) < _MOSTLY * zero.sum():
        return False
    sizes = np.bincount(owners, minlength=len(last))
    by_chance = np.exp(-np.log(sizes[closed]).sum())
    most, no_chance = 2 * len(closed) >= len(last), bool(by_chance < _CHANCE)
    return (most and no_chance) if surely else (most or no_chance or sizes.max() == 1)


def rows_chain(table: Table, id: str, start: str, stop: str) -> bool | None:
    """Whether most rows start where another of the subject's stops; ``None`` if each has one."""
    ids, starts, stops = (as_text(table.cells[n]).str.strip_chars() for n in (id, start, stop))
    n_later = len(ids) - ids.n_unique()
    chained = (ids + "\0" + starts).is_in((ids + "\0" + stops).implode()).sum()
    return bool(2 * chained >= n_later) if n_later else None
