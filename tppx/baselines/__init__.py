"""The methods that the papers compare against, with the interface of every other estimator."""

from tppx.baselines.constant import ConstantRate
from tppx.baselines.dirichlet_hawkes import DirichletHawkesMixture
from tppx.baselines.frechet import FrechetKMedoids
from tppx.baselines.kmeans import BinnedKMeans
from tppx.baselines.local_em import LocalEM
from tppx.baselines.local_likelihood import KernelSmoother, LocalLikelihood

__all__ = [
    "BinnedKMeans",
    "ConstantRate",
    "DirichletHawkesMixture",
    "FrechetKMedoids",
    "KernelSmoother",
    "LocalEM",
    "LocalLikelihood",
]
