"""A random split of each subject's events, for held-out likelihoods."""

from dataclasses import replace
from numbers import Real
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from tppx.data.errors import DataError
from tppx.data.events import EventData
from tppx.data.panel import PanelData

Data = TypeVar("Data", EventData, PanelData)


def split_events(
    data: Data,
    test_size: float = 0.5,
    *,
    random_state: int | np.random.Generator | None = None,
) -> tuple[Data, Data]:
    """Deal each event to a training or a test set by the toss of a coin.

    Both sets keep every subject, with its window or its intervals. The two parts of a Poisson
    process are independent Poisson processes, whose rates are in the ratio of their sizes.

    Args:
        data: Events, or panel counts.
        test_size: The chance that an event goes to the test set.
        random_state: A seed or a NumPy generator.
    """
    if not (isinstance(test_size, Real) and 0 < test_size < 1):
        raise DataError(f"test_size must be a number above 0 and below 1, not {test_size!r}.")
    rng = np.random.default_rng(random_state)
    if isinstance(data, PanelData):
        held = rng.binomial(data.count.astype(np.int64), test_size)
        return replace(data, count=data.count - held), replace(data, count=held)
    if not isinstance(data, EventData):
        raise DataError(f"split_events takes EventData or PanelData, not {type(data).__name__}.")
    chosen = rng.random(data.n_events) < test_size
    return _keep(data, ~chosen), _keep(data, chosen)


def _keep(data: EventData, kept: NDArray[np.bool_]) -> EventData:
    offsets = np.concatenate([[0], kept.cumsum()])[data.offsets]
    marks = None if data.marks is None else data.marks[kept]
    return replace(data, offsets=offsets, times=data.times[kept], marks=marks)
