"""Whose piece is whose: real sequences with true labels, cut from the lives of busy subjects."""

from dataclasses import replace

import numpy as np

from experiments.studies.logs import read_log
from tppx import DataError, EventData

_MOST_PIECES, _LEAST_EVENTS = 50, 8
# The length of a piece in hours, and the least number of events of its owner.
_DESIGNS = {"bikes": (168, 1500), "commits": (8 * 168, 400)}


def owned_pieces(folder: str, name: str, random_state: int = 0) -> EventData:
    """Weeks of five bike stations, or runs of eight weeks of five authors."""
    return pieces(read_log(folder, name), *_DESIGNS[name], seed=random_state)


def pieces(
    data: EventData, length: float, least_events: int, n_owners: int = 5, seed: int = 0
) -> EventData:
    """Pieces of the lives of some subjects, each labelled with its owner.

    Args:
        data: The log.
        length: The length of a piece, in the log's time unit.
        least_events: The owners are drawn among the subjects with so many events.
        n_owners: How many are drawn. Each gives up to 50 pieces that have 8 events or more.
        seed: For the draws.
    """
    rng = np.random.default_rng(seed)
    (busy,) = (data.event_counts >= least_events).nonzero()
    if len(busy) < n_owners:
        raise DataError(f"Only {len(busy)} subjects have {least_events} events or more.")
    rows, starts, owners = [], [], []
    for owner in rng.choice(busy, n_owners, replace=False):
        events = np.arange(*data.offsets[owner : owner + 2].tolist())
        number = (data.times[events] // length).astype(int)
        numbers, sizes = np.unique(number, return_counts=True)
        for kept in rng.permutation(numbers[sizes >= _LEAST_EVENTS])[:_MOST_PIECES]:
            rows.append(events[number == kept])
            starts.append(kept * length)
            owners.append(data.ids[owner])
    events, start = np.concatenate(rows), np.array(starts)
    return replace(
        data,
        ids=np.arange(len(rows)),
        offsets=np.cumsum([0, *map(len, rows)]),
        times=data.times[events],
        marks=None if data.marks is None else data.marks[events],
        start=start,
        end=start + length,
        labels=np.array(owners),
        covariates=None,
    )
