"""Held-out likelihoods of an allocation, by eq. 4.12 of Ding (2018)."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from experiments.studies.common import Withheld
from experiments.studies.logs import read_log
from tppx import EventData, PoissonAllocation
from tppx.data import split_events
from tppx.simulate.allocation import AllocationSimulation


def second_draw(
    model: PoissonAllocation, truth: AllocationSimulation | Withheld
) -> dict[str, float]:
    """The log-likelihood of other events of the same subjects, for each event."""
    # LPPA would give a rate of 0 to a subject with no training events.
    seen = truth.data.event_counts > 0
    train, test = truth.data.subset(seen), truth.test.subset(seen)
    return {"test_per_event": model.score_held_out(train, test) / test.n_events}


def least_rise(model: PoissonAllocation) -> dict[str, float]:
    """The smallest change of the bound in an iteration."""
    return {"least_rise": np.diff(model.tables()["history"]["objective"]).min(initial=np.inf)}


def halved_commits(folder: str, random_state: int = 0) -> Withheld:
    """A random half of each author's commits."""
    return Withheld(*split_events(read_log(folder, "commits"), random_state=random_state))


def shared_histogram(train: EventData, test: EventData) -> float:
    """One daily curve scaled per author, smoothed by whatever amount suits the test set best."""
    seen, unseen = (np.histogram(data.times % 24, 288, (0, 24))[0] for data in (train, test))
    curves = (gaussian_filter1d(seen / seen.mean(), s, mode="wrap") for s in (1, 2, 4, 8, 16))
    totals = train.event_counts + 0.5
    levels = test.event_counts @ np.log(totals / (train.end - train.start)) - totals.sum()
    return float(max(unseen @ np.log(curve) for curve in curves) + levels)


def against_histogram(model: PoissonAllocation, truth: Withheld) -> dict[str, float]:
    """`second_draw`, and the same for `shared_histogram`."""
    seen = truth.data.event_counts > 0
    train, test = truth.data.subset(seen), truth.test.subset(seen)
    rival = shared_histogram(train, test) / test.n_events
    return second_draw(model, truth) | {"histogram_per_event": rival}
