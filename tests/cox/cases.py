from dataclasses import replace

from tests.contract.case import Case
from tppx import CoxProcess
from tppx.baselines import ConstantRate, KernelSmoother, LocalEM, LocalLikelihood
from tppx.simulate import cox_scenario


def events():
    return cox_scenario("B", n_subjects=21, random_state=0).events


def cycles():
    return replace(events(), period=25.0)


def trial():
    return cox_scenario("B", n_subjects=21, weight_shape=2.0, ratio=0.5, random_state=0).data


SMALL = {"n_draws": 50, "n_permutations": 99, "tol": 1e-7, "random_state": 0}

CASES = {
    "gp3": Case(CoxProcess(10, **SMALL), cycles, iterative=False),
    "gp4cw": Case(CoxProcess(10, subject_weights=True, **SMALL), trial),
    "constant": Case(ConstantRate(), trial, iterative=False),
    "kernel_smoother": Case(KernelSmoother(n_cells=64), cycles, iterative=False),
    "local_likelihood": Case(LocalLikelihood(n_cells=32), events),
    "local_em": Case(LocalEM(n_folds=2, n_cells=32, random_state=0), trial),
}
