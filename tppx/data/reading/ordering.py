"""Rows in an order that does not depend on the file's: by subject, then by time."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

# A log in order of time falls back only where the clocks change.
_FEW_FALLS = 100


def sort_rows(subjects: NDArray[np.int32], times: NDArray[np.float64]) -> NDArray[np.intp]:
    """The rows by subject, and by time within each."""
    rising = times[1:] >= times[:-1]
    if rising.all():
        return _group(subjects)
    if (subjects[1:] >= subjects[:-1]).all() and (rising | (subjects[1:] > subjects[:-1])).all():
        return np.arange(len(times))
    if len(times) - np.count_nonzero(rising) <= _FEW_FALLS:
        by_time = np.argsort(times, kind="stable")  # It merges the runs that are in order.
    else:
        by_time = np.argsort(times)
    return by_time[_group(subjects[by_time])]


def offsets_of(subjects: NDArray[np.int32], n_subjects: int) -> NDArray[np.int64]:
    """``[N + 1]`` where each subject's rows start once they are sorted."""
    sizes = np.zeros(n_subjects + 1, np.int64)
    np.add.at(sizes[1:], subjects, 1)
    return sizes.cumsum()


def follows(offsets: NDArray[np.int64]) -> NDArray[np.bool_]:
    """For each sorted row, whether the row before it is the same subject's."""
    same = np.ones(offsets[-1] + 1, dtype=bool)
    same[offsets] = False
    return same[:-1]


def _group(subjects: NDArray[np.int32]) -> NDArray[np.intp]:
    """A stable argsort in linear time: SciPy transposes a sparse matrix by a counting sort."""
    n_rows = len(subjects)
    shape = int(subjects.max(initial=0)) + 1, n_rows
    columns = np.arange(n_rows + 1, dtype=np.int32)
    return csc_array((np.ones(n_rows, bool), subjects, columns), shape=shape).tocsr().indices
