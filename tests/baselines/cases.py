from tests.contract.case import Case
from tppx.baselines import BinnedKMeans
from tppx.simulate.robust import robust_scenario


def rhythms():
    return robust_scenario(n_per_class=8, n_outliers=3, random_state=0).data


CASES = {"kmeans": Case(BinnedKMeans(4, random_state=0), rhythms, iterative=False)}
