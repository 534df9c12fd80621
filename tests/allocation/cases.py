from dataclasses import replace

import numpy as np

from tests.contract.case import Case
from tppx import EventData, PoissonAllocation
from tppx.simulate import allocation_scenario


def blends():
    return allocation_scenario(n_sequences=19, n_events=60, random_state=0).data


def own_windows():
    """Half of the subjects leave early, so some batches have even exposures and some do not."""
    data = blends()
    end = np.where(np.arange(len(data)) % 2, np.linspace(30, 58, len(data)), 60)
    times = [data.sequence(i)[data.sequence(i) <= end[i]] for i in range(len(data))]
    return EventData.from_sequences(times, end=end)


def part_days():
    """A window of two periods and a half."""
    return replace(blends(), period=24.0)


def visits():
    return allocation_scenario(n_sequences=19, n_events=60, n_intervals=12, random_state=0).data


def small(**params):
    return PoissonAllocation(
        3, n_inducing=12, kernel="rbf", accelerate=False, tol=1e-3, random_state=0, **params
    )


CASES = {
    "banppa": Case(small(), own_windows),
    "allocation": Case(PoissonAllocation(3, tol=1e-4, random_state=0), part_days),
    "lppa_panel": Case(small(prior="none", constrained=False, search=False), visits),
}
