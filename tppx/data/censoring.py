"""From exact times to counts between visits."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tppx.data.errors import DataError
from tppx.data.events import EventData
from tppx.data.panel import PanelData


def censor(
    events: EventData,
    visits: int | Sequence[ArrayLike] | NDArray[np.float64] = 10,
    *,
    random_state: int | np.random.Generator | None = None,
) -> PanelData:
    """Forget the times of events, and keep their counts between visits. Marks are pooled.

    An event at the time of a visit counts in the interval that ends there.

    Args:
        events: The sequences.
        visits: The number of intervals that each window is cut into, at uniformly random times.
            Or the times of the cuts: one list for all sequences, or a list for each. Cuts outside
            a window are ignored, and every window is covered from its start to its end.
        random_state: A seed or a NumPy generator, for random cuts.
    """
    if (empty := events.start == events.end).any():
        raise DataError(
            f"Sequence {str(events.ids[empty.argmax()])!r} is watched for no time at all, so it "
            "has no interval to count in. Widen its window, or leave it out."
        )
    cuts = _cuts(events, visits, np.random.default_rng(random_state))
    edges, counts = [], []
    for row, (start, end) in enumerate(zip(events.start, events.end, strict=True)):
        edges.append(np.unique(np.concatenate([[start, end], cuts[row].clip(start, end)])))
        so_far = np.searchsorted(events.sequence(row), edges[-1][1:], side="right")
        counts.append(np.diff(so_far, prepend=0))
    return PanelData(
        ids=events.ids,
        offsets=np.cumsum([0, *map(len, counts)]),
        start=np.concatenate([row[:-1] for row in edges]),
        end=np.concatenate([row[1:] for row in edges]),
        count=np.concatenate(counts),
        labels=events.labels,
        covariates=events.covariates,
        period=events.period,
        clock=events.clock,
    )


def _cuts(
    events: EventData,
    visits: int | Sequence[ArrayLike] | NDArray[np.float64],
    rng: np.random.Generator,
) -> list[NDArray[np.float64]]:
    if isinstance(visits, int | np.integer) and visits >= 1:
        shares = rng.random((len(events), visits - 1))
        return list(events.start[:, None] + shares * (events.end - events.start)[:, None])
    try:
        rows = [np.asarray(row, dtype=np.float64) for row in visits]  # type: ignore[union-attr]
    except (TypeError, ValueError):
        raise DataError(
            f"`visits` must be a whole number of at least 1, or lists of times, not {visits!r}."
        ) from None
    if all(row.ndim == 0 for row in rows):
        rows = [np.array(rows)] * len(events)
    if len(rows) != len(events) or not all(r.ndim == 1 and np.isfinite(r).all() for r in rows):
        raise DataError(
            f"`visits` must be one list of finite times, or one for each of the {len(events)} "
            "sequences."
        )
    return rows
