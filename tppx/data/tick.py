"""The layout of the tick library: an array of times for each mark."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tppx.data.errors import DataError
from tppx.data.events import EventData
from tppx.data.limits import MARKS


def from_tick(
    realizations: Sequence[Any],
    *,
    end: ArrayLike | None = None,
    start: ArrayLike = 0.0,
    period: float | None = None,
) -> EventData:
    """Build marked sequences from lists of arrays. Ids and marks are 0, 1, 2, ...

    Args:
        realizations: For each sequence, a list with an array of times for each mark. One such
            list alone is one sequence.
        end: The end of the window: one value, or one per sequence. By default, as in tick, each
            sequence ends at its last event.
        start: The start of the window: one value, or one per sequence.
        period: The length of the cycle, in the unit of the times.
    """
    try:
        first = next((item[0] for item in realizations if len(item)), 0.0)
        nested = realizations if np.ndim(first) else [realizations]
        sequences = [[np.asarray(times, np.float64) for times in marks] for marks in nested]
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(f"`realizations` must be lists of arrays of numbers: {error}.") from None
    n_marks = len(sequences[0])
    MARKS.check(n_marks, "Each sequence")
    for index, marks in enumerate(sequences):
        if not n_marks or len(marks) != n_marks or any(times.ndim != 1 for times in marks):
            raise DataError(
                f"Sequence {index} must have a flat array of times for each mark, as many as "
                f"sequence 0 has ({n_marks}). Give an empty array for a mark with no events."
            )
    times = [np.concatenate(marks) for marks in sequences]
    if end is None:
        end = np.maximum([row.max(initial=-np.inf) for row in times], start)
    events = EventData.from_sequences(times, start=start, end=end, period=period)
    codes = [
        np.repeat(np.arange(n_marks), list(map(len, marks)))[np.argsort(row, kind="stable")]
        for marks, row in zip(sequences, times, strict=True)
    ]
    return replace(events, marks=np.concatenate(codes), mark_names=tuple(map(str, range(n_marks))))
