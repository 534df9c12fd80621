from dataclasses import replace

import numpy as np

from tests.contract.case import Case
from tppx.simulate.contamination import contaminate, contaminated_scenario
from tppx.simulate.hawkes import hawkes_scenario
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


CASES = {
    "wtpp_mixture": Case(WeightedTPP(2, "frailty", random_state=0), dirty_rhythms),
    "wtpp_hawkes": Case(WeightedTPP(family="hawkes", n_basis=5, random_state=0), excited),
}
