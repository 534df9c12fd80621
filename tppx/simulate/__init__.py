"""Samplers, and the papers' scenarios with their ground truth."""

from tppx.simulate.allocation import allocation_scenario
from tppx.simulate.contamination import contaminate, contaminated_scenario
from tppx.simulate.cox import cox_scenario
from tppx.simulate.hawkes import hawkes_scenario, sample_hawkes
from tppx.simulate.logs import planted_scenario
from tppx.simulate.multilevel import equal_means_scenario, multilevel_scenario
from tppx.simulate.poisson import sample_poisson
from tppx.simulate.robust import robust_scenario
from tppx.simulate.simulation import Simulation

__all__ = [
    "Simulation",
    "allocation_scenario",
    "contaminate",
    "contaminated_scenario",
    "cox_scenario",
    "equal_means_scenario",
    "hawkes_scenario",
    "multilevel_scenario",
    "planted_scenario",
    "robust_scenario",
    "sample_hawkes",
    "sample_poisson",
]
