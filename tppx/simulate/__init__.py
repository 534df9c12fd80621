"""Samplers, and the papers' scenarios with their ground truth."""

from tppx.simulate.cox import cox_scenario
from tppx.simulate.hawkes import hawkes_scenario, sample_hawkes
from tppx.simulate.poisson import sample_poisson
from tppx.simulate.robust import robust_scenario
from tppx.simulate.simulation import Simulation

__all__ = [
    "Simulation",
    "cox_scenario",
    "hawkes_scenario",
    "robust_scenario",
    "sample_hawkes",
    "sample_poisson",
]
