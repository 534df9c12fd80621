from dataclasses import replace

import numpy as np

from tests.contract.case import Case
from tppx.data import PanelData
from tppx.simulate.contamination import contaminate, contaminated_scenario
from tppx.simulate.hawkes import hawkes_scenario
from tppx.simulate.logs import sample_log
from tppx.wtpp import WeightedTPP


def dirty_rhythms():
    """Two classes on a coarse clock."""
    options = {"n_sequences": 7, "n_periods": 3, "resolution": 1 / 60, "random_state": 0}
    return contaminated_scenario(classes=[1, 2], scale=3, **options).data.subset(np.arange(13))


def excited():
    """Two marks, windows of two lengths, and no period."""
    data = hawkes_scenario(n_marks=2, n_sequences=7, end=200, random_state=0).data
    data, _ = contaminate(data, silent_share=0.15, random_state=0)
    return replace(data, end=data.end + np.arange(7) % 2)


def sessions():
    """Nothing like a Poisson process, with a burst in each subject."""
    data = sample_log(n_subjects=7, n_days=35, daily_events=20, random_state=0)
    options = {"burst_share": 0.001, "burst_rate": 400, "random_state": 0}
    return replace(contaminate(replace(data, period=None), **options)[0], period=data.period)


def hourly_counts():
    """Two rhythms, with windows of several lengths."""
    data = contaminated_scenario(
        classes=[1, 2], scale=3, n_sequences=7, n_periods=5, random_state=0
    ).data.subset(np.arange(13))
    edges = [np.arange(121.0 - row % 3) for row in range(len(data))]
    return PanelData(
        ids=data.ids,
        offsets=np.cumsum([0, *(len(at) - 1 for at in edges)]),
        start=np.concatenate([at[:-1] for at in edges]),
        end=np.concatenate([at[1:] for at in edges]),
        count=np.concatenate([np.histogram(data.sequence(i), at)[0] for i, at in enumerate(edges)]),
        period=24.0,
    )


CASES = {
    "wtpp_auto": Case(WeightedTPP(random_state=0), lambda: dirty_rhythms().subset(np.arange(7))),
    "wtpp_sessions": Case(WeightedTPP(2, random_state=0), sessions),
    "wtpp_counts": Case(WeightedTPP(2, random_state=0), hourly_counts),
    "wtpp_mixture": Case(WeightedTPP(2, "frailty", random_state=0), dirty_rhythms),
    "wtpp_hawkes": Case(WeightedTPP(family="hawkes", n_basis=5, random_state=0), excited),
}
