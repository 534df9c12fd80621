import numpy as np
import polars as pl
import pytest

from tppx import EventData
from tppx.baselines import BinnedKMeans
from tppx.metrics import adjusted_rand_index
from tppx.simulate import sample_poisson

CLASSES = np.arange(80) % 2


def agreement(data, features):
    labels = BinnedKMeans(2, features=features, random_state=0).fit_predict(data)
    return adjusted_rand_index(CLASSES, labels)


def days(rates, **options):
    return sample_poisson(rates, end=480, period=24, component=CLASSES, random_state=0, **options)


@pytest.mark.parametrize("features", ["shares", "roots"])
def test_shares_see_shape_where_counts_see_volume(features):
    data = days([[1.0, 0.4], [0.4, 1.0]], scale=np.repeat([1, 10], 40))
    assert agreement(data, features) == 1
    assert agreement(data, "counts") < 0.5


def test_only_gaps_tell_bursts_from_steady_events():
    rng = np.random.default_rng(0)
    times = [rng.uniform(0, 479, 100) for _ in CLASSES]
    times[1::2] = [np.r_[t[:50], t[:50] + rng.uniform(0, 0.01, 50)] for t in times[1::2]]
    data = EventData.from_sequences(times, end=480, period=24)
    assert agreement(data, "gaps") == 1
    assert agreement(data, "roots") < 0.5


def test_curves_are_the_members_rates_whatever_the_features():
    model = BinnedKMeans(2, features="volume", random_state=0).fit(days([[0.5], [2.0]]))
    levels = model.tables()["intensity"].group_by("component").agg(pl.mean("mean"))["mean"].sort()
    np.testing.assert_allclose(levels, [0.5, 2.0], rtol=0.05)
