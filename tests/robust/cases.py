import numpy as np

from tests.contract.case import Case
from tppx import RobustClustering
from tppx.data import PanelData
from tppx.simulate import hawkes_scenario, robust_scenario


def rhythms():
    return robust_scenario(n_per_class=8, n_outliers=3, n_periods=1, random_state=0).data


def shifted():
    return robust_scenario(n_per_class=8, n_outliers=3, shifted=True, random_state=1).data


def excited():
    return hawkes_scenario(n_sequences=13, random_state=0).data


def hourly():
    data = robust_scenario(n_per_class=8, n_outliers=3, random_state=2).data
    counts = [np.histogram(data.sequence(i), np.arange(49))[0] for i in range(len(data))]
    start = np.tile(np.arange(48.0), len(data))
    return PanelData(
        ids=data.ids,
        offsets=48 * np.arange(len(data) + 1),
        start=start,
        end=start + 1,
        count=np.concatenate(counts),
        period=24.0,
    )


def clustering(n_clusters, **options):
    return RobustClustering(n_clusters, n_init=2, tol=1e-5, max_iter=12, random_state=0, **options)


CASES = {
    "robust": Case(clustering("auto", max_clusters=5), rhythms),
    "robust_shifts": Case(clustering(4, family="poisson", shifts=24), shifted),
    "robust_renewal": Case(clustering(2, family="renewal"), excited),
    "robust_counts": Case(clustering(4, em="stochastic"), hourly),
    "robust_hawkes": Case(clustering(2, family="hawkes"), excited),
}
