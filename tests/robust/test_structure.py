import numpy as np
import polars as pl
import pytest
from scipy.spatial.distance import cdist

from tppx import RobustClustering
from tppx.robust.valleys import valley_p_value
from tppx.simulate import robust_scenario, sample_poisson
from tppx.simulate.robust import continuum_scenario

HOURS = np.arange(24) + 0.5


def fit(data, n_clusters="auto", **options):
    return RobustClustering(n_clusters, random_state=0, **options).fit(data)


def valleys(draw, cut):
    samples = (draw(np.random.default_rng(seed)) for seed in range(200))
    return np.mean([valley_p_value(x[x < cut], x[x >= cut]) < 0.05 for x in samples])


@pytest.mark.parametrize("law", ["normal", "uniform", "lognormal"])
def test_a_single_peak_cut_in_two_has_no_valley(law):
    assert valleys(lambda rng: getattr(rng, law)(size=200), 0.5) <= 0.05


def test_two_peaks_have_one():
    assert valleys(lambda rng: rng.normal(np.repeat([0, 5], 50)), 2.5) >= 0.95


def test_slices_of_a_continuum_are_one_group():
    model = fit(continuum_scenario(random_state=0), max_clusters=6)
    assert model.n_clusters_ > 3
    assert model.metrics_["n_distinct"] == 1


def test_spare_clusters_join_their_class_and_only_whole_classes_are_stable():
    data = robust_scenario(n_outliers=0, random_state=0).data
    model = fit(data, 6)
    clusters = model.tables()["clusters"]
    group = clusters["group"].to_numpy()[model.labels_]
    assert model.metrics_["n_distinct"] == len(set(zip(group, data.labels, strict=True))) == 4
    assert clusters["size"].to_list() == np.bincount(model.labels_, minlength=6).tolist()
    assert clusters.filter(pl.col("size").is_between(1, 30))["stability"].max() < 0.6
    assert fit(data, 4).tables()["clusters"]["stability"].min() > 0.95


def test_clusters_of_pure_noise_are_unstable():
    data = sample_poisson([[1.0]], end=48, period=24, component=np.zeros(150, int), random_state=0)
    assert fit(data, 3).metrics_["stability"] < 0.6


def test_stability_can_be_left_out_and_changes_nothing_else():
    data = robust_scenario(n_per_class=10, n_outliers=3, random_state=0).data
    without, usual = fit(data, 4, n_resamples=0).tables(), fit(data, 4).tables()
    assert without["clusters"]["stability"].null_count() == 4
    assert without["assignments"].equals(usual["assignments"])


def test_the_map_keeps_classes_apart_and_places_new_subjects_on_the_same_axes():
    data = robust_scenario(n_outliers=0, random_state=1).data
    model = fit(data, 4)
    places = model.tables()["map"].select("x", "y").to_numpy()
    neighbours = cdist(places, places).argsort(axis=1)[:, 1]
    assert (data.labels[neighbours] == data.labels).mean() > 0.95
    few = model.tables(data.subset([3, 200]))["map"].select("x", "y")
    np.testing.assert_allclose(few, places[[3, 200]], atol=1e-9)
