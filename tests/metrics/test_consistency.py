from itertools import combinations

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from tppx import DataError, EventData
from tppx.baselines import BinnedKMeans
from tppx.metrics import clustering_consistency
from tppx.simulate import sample_poisson

DATA = EventData.from_sequences([[0.5]] * 40, end=1)


def arbitrary(n_clusters, log):
    class Arbitrary(BaseEstimator):
        def fit(self, data):
            assert len(data) == 32
            self.rng_ = np.random.default_rng(data.ids)
            return self

        def predict(self, data):
            log.append(self.rng_.integers(n_clusters, size=len(data)))
            return log[-1]

    return Arbitrary()


def test_it_is_the_worst_trials_share_of_pairs_kept():
    trials = []
    found = clustering_consistency(arbitrary(3, trials), DATA, n_trials=4, random_state=0)
    pairs = [{(i, j) for i, j in combinations(range(40), 2) if c[i] == c[j]} for c in trials]
    shares = [np.mean([len(a & b) / len(a) for b in pairs if b is not a]) for a in pairs]
    assert found == pytest.approx(min(shares))


def test_the_adjusted_form_gives_chance_no_credit():
    assert clustering_consistency(arbitrary(2, []), DATA, random_state=0) > 0.4
    assert clustering_consistency(arbitrary(2, []), DATA, adjusted=True, random_state=0) < 0.05


def test_clear_clusters_are_wholly_consistent_whatever_their_numbers():
    data = sample_poisson(40 * np.eye(3), end=3, component=np.arange(30) % 3, random_state=0)
    assert clustering_consistency(BinnedKMeans(3), data, n_trials=3, random_state=0) == 1


@pytest.mark.parametrize("options", [{"n_trials": 1}, {"train_share": 1.0}])
def test_trials_that_cannot_differ_are_refused(options):
    with pytest.raises(DataError, match=next(iter(options))):
        clustering_consistency(BinnedKMeans(), DATA, **options)
