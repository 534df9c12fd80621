from dataclasses import replace

import numpy as np

from tests.contract.case import Case
from tppx import MultilevelClustering
from tppx.baselines.dirichlet_hawkes import DirichletHawkesMixture
from tppx.baselines.frechet import FrechetKMedoids
from tppx.simulate.multilevel import multilevel_scenario


def matrix():
    """Overlapping clusters over four days; some windows end part of the way through a fifth."""
    sizes = {"n_clusters": 2, "n_per_cluster": 23, "n_days": 4, "n_marks": 2}
    data = multilevel_scenario(**sizes, events_per_day=10, random_state=3).data.subset(range(45))
    return replace(data, end=data.end + np.arange(45) % 3 * 0.4)


SMALL = {"n_cells": 12, "n_init": 3, "max_iter": 6, "tol": 0, "random_state": 0}

CASES = {
    "mmmpp": Case(MultilevelClustering(3, **SMALL), matrix),
    "mmmpp_scaled": Case(MultilevelClustering(2, row_scale=True, **SMALL), matrix),
    "mmmpp_prior_auto": Case(
        MultilevelClustering("auto", e_step="prior", n_samples=500, max_clusters=3, **SMALL), matrix
    ),
    "frechet": Case(FrechetKMedoids(2, sample_size=20, random_state=0), matrix, iterative=False),
    "dirichlet_hawkes": Case(DirichletHawkesMixture(2, max_iter=6, random_state=0), matrix),
}
