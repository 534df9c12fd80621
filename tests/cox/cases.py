from dataclasses import replace

import numpy as np

from experiments.studies.people import people
from tests.contract.case import Case
from tppx import CoxProcess
from tppx.baselines import ConstantRate, KernelSmoother, LocalEM, LocalLikelihood
from tppx.simulate import cox_scenario, sample_poisson


def events():
    return cox_scenario("B", n_subjects=21, random_state=0).events


def cycles():
    return replace(events(), period=25.0)


def trial():
    return cox_scenario("B", n_subjects=21, weight_shape=2.0, ratio=0.5, random_state=0).data


def patients():
    return people(0, 21, covariates=True).events


def shops():
    """Seven subjects, so the evidence is their periods, which differ; and the rate jumps."""
    days = np.random.default_rng(0).gamma(4, 1 / 4, 12).repeat(4)
    rate = days * np.tile([0.1, 3, 3, 0.1], 12)
    data = sample_poisson([rate], end=288, component=[0] * 7, random_state=0)
    return replace(data, period=24.0)


SMALL = {"n_draws": 50, "n_permutations": 99, "tol": 1e-7, "random_state": 0}
FORMER = {"inference": "variational", "kernel": "rbf"}

CASES = {
    "gp3": Case(CoxProcess(10, **FORMER, **SMALL), cycles, iterative=False),
    "gp4cw": Case(CoxProcess(10, subject_weights=True, **FORMER, **SMALL), trial),
    "cox": Case(CoxProcess(**SMALL), patients),
    "cox_weights": Case(CoxProcess(24, subject_weights=True, **SMALL), trial),
    "cox_shops": Case(CoxProcess(48, **SMALL), shops),
    "cox_variational": Case(CoxProcess(8, 0.3, True, "variational", **SMALL), patients, False),
    "constant": Case(ConstantRate(), trial, iterative=False),
    "kernel_smoother": Case(KernelSmoother(n_cells=64), cycles, iterative=False),
    "local_likelihood": Case(LocalLikelihood(n_cells=32), events),
    "local_em_linear": Case(LocalEM(degree=1, n_folds=2, n_cells=16, random_state=0), trial),
    "local_em": Case(LocalEM(n_folds=2, n_cells=32, random_state=0), trial),
}
