from math import gamma

import numpy as np

from tests.contract.case import Case
from tests.intensity.own_models import UnitFreeWeibull
from tppx import EventData, RobustClustering, WeightedTPP


def renewals(seed=0, per_class=6, n_outliers=1, end=40):
    """Regular and bursty sequences of one event per time unit, then outliers of three kinds."""
    rng = np.random.default_rng(seed)
    shapes = np.repeat([3, 0.6], per_class)
    times = [(rng.weibull(k, 5 * end) / gamma(1 + 1 / k)).cumsum() for k in shapes]
    kinds = [
        lambda: rng.uniform(0, end, 10 * end),
        lambda: rng.uniform(30, 31, end),
        lambda: np.arange(end) + rng.normal(0.5, 1e-3, end),
    ]
    times = [row[row < end] for row in times] + [kinds[i % 3]() for i in range(n_outliers)]
    labels = np.repeat([0, 1, 2], [per_class, per_class, n_outliers])
    return EventData.from_sequences(times, end=end, labels=labels)


OPTIONS = {"family": UnitFreeWeibull(), "minibatch_size": 4, "max_iter": 4, "random_state": 0}
CASES = {
    "robust_module": Case(
        RobustClustering(2, n_init=1, n_resamples=2, tol=1e-9, **OPTIONS), renewals
    ),
    "wtpp_module": Case(WeightedTPP(2, tol=1e-9, **OPTIONS), renewals),
}
