import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.special import logsumexp

from experiments.studies.robust import volume_and_bots
from tests.contract.checks import assert_no_nan
from tppx import DataError, DataWarning, EventData, RobustClustering, read_events
from tppx.data import load_flights
from tppx.metrics import adjusted_rand_index, l1_error, likelihood_wins
from tppx.simulate import robust_scenario, sample_hawkes, sample_poisson
from tppx.simulate.robust import class_intensities

HOURS = (np.arange(240) + 0.5) / 10
BUMPS = np.stack([0.05 + np.exp(-(((HOURS - c + 12) % 24 - 12) ** 2) / 8) for c in (3, 9, 15, 21)])


def fit(data, n_clusters=4, **options):
    options.setdefault("n_resamples", 0)
    return RobustClustering(n_clusters, random_state=0, **options).fit(data)


def week(rates, classes, period=24, **options):
    end = 168 if period else 24
    return sample_poisson(
        rates, end=end, period=period, component=classes, random_state=0, **options
    )


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_classes_and_outliers_of_the_paper_are_found(kind):
    truth = robust_scenario(outlier_type=kind, n_periods=1, random_state=100)
    scores = truth.evaluate(fit(truth.data, family="poisson").tables())
    assert scores["purity"] >= 0.97
    assert scores["outlier_auc"] >= 0.98
    assert scores["outliers_flagged"] >= 0.8
    assert scores["inliers_flagged"] <= 0.05


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_a_third_of_outliers_does_not_break_it(kind):
    truth = robust_scenario(outlier_type=kind, n_outliers=120, random_state=108)
    assert truth.evaluate(fit(truth.data, family="poisson").tables())["purity"] >= 0.97


@pytest.mark.parametrize("em", ["variational", "stochastic"])
def test_the_other_kinds_of_em_reach_the_same_fit_by_another_path(em):
    classes = np.arange(300) % 2
    data = week(0.15 * (BUMPS[:2] + 0.2), classes)
    plain, other = fit(data, 2), fit(data, 2, em=em)
    assert other.converged_
    assert 0 < abs(other.score(data) - plain.score(data)) < 0.01 * data.n_events
    assert max((other.labels_ == x).mean() for x in (plain.labels_, 1 - plain.labels_)) > 0.95


def test_curves_are_the_true_intensities_despite_outliers():
    truth = robust_scenario(n_periods=4, random_state=101)
    model = fit(truth.data, family="poisson")
    for label in range(4):
        cluster = np.bincount(model.labels_[truth.data.labels == label]).argmax()
        curve = model.tables()["intensity"].filter(component=cluster)
        expected = class_intensities(curve["time"])[label]
        assert np.abs(curve["mean"].to_numpy() - expected).sum() < 0.12 * expected.sum()


def test_shifts_are_recovered():
    truth = robust_scenario(shifted=True, random_state=102)
    tables = fit(truth.data, family="poisson", shifts=24).tables()
    assert truth.evaluate(tables)["purity"] >= 0.97
    offset = (tables["assignments"]["shift"].to_numpy() - truth.shifts)[truth.data.labels == 1] % 24
    assert np.bincount(offset.astype(int)).max() >= 50


def test_the_commonest_shift_is_zero():
    model = fit(week(BUMPS[2:3], np.zeros(30, int)), 1, shifts=8)
    peak = model.tables()["intensity"].sort("mean")["time"][-1]
    assert (model.tables()["assignments"]["shift"] == 0).mean() > 0.5
    assert peak == pytest.approx(15, abs=1.5)


@pytest.mark.parametrize("n_outliers", [0, 60])
def test_auto_finds_four(n_outliers):
    data = robust_scenario(n_outliers=n_outliers, random_state=103).data
    model = fit(data, "auto", family="poisson")
    assert model.n_clusters_ == 4
    assert model.tables()["selection"].sort("criterion")["chosen"][0]


def test_auto_does_not_write_a_small_class_off_as_outliers():
    data = robust_scenario(n_per_class=10, n_outliers=3, random_state=1).data
    assert fit(data, "auto", family="poisson", n_init=2).n_clusters_ == 4


def test_the_ablations_do_worse():
    truth = robust_scenario(random_state=104)
    ours = fit(truth.data, family="poisson").tables()
    options = {"published": True, "n_init": 1, "influence": "none", "init": "random"}
    plain = fit(truth.data, family="poisson", **options).tables()
    assert truth.evaluate(plain)["purity"] < 0.8 < truth.evaluate(ours)["purity"]
    ours, plain = ours["assignments"], plain["assignments"]
    inliers = ~ours["is_outlier"]
    assert l1_error(ours) < l1_error(plain, inliers)
    assert likelihood_wins(ours, plain, inliers) > 0.5 > likelihood_wins(plain, ours, inliers)


def test_the_published_algorithm_works_with_shifts():
    truth = robust_scenario(outlier_type=3, n_periods=4, shifted=True, random_state=105)
    tables = fit(truth.data, family="poisson", shifts=24, published=True).tables()
    assert truth.evaluate(tables)["purity"] >= 0.9


def test_frailty_ignores_volume_and_poisson_sees_it():
    shape, volume = np.arange(120) % 2, np.arange(120) // 60
    data = week(BUMPS[:2], shape, scale=1 + 9 * volume)
    frailty = fit(data, 2)
    assert adjusted_rand_index(shape, frailty.labels_) == 1
    mean_rate = frailty.tables()["intensity"]["mean"].mean()
    assert mean_rate == pytest.approx(data.n_events / 120 / 168, rel=0.05)
    assert adjusted_rand_index(2 * volume + shape, fit(data, family="poisson").labels_) == 1


def test_small_groups_are_found():
    classes = np.repeat(range(4), [210, 60, 15, 15])
    assert adjusted_rand_index(classes, fit(week(BUMPS, classes)).labels_) == 1


@pytest.mark.parametrize("n_marks", [1, 10])
def test_in_a_sparse_log_a_few_events_make_no_outlier_but_a_bot_does(n_marks):
    rng = np.random.default_rng(0)
    rates = (1 + 0.9 * np.cos((HOURS - np.array([[6], [18]])) * np.pi / 12)) / 168
    rates = np.repeat([*rates, 3 * (HOURS // 1 == 12)], n_marks, axis=0).reshape(3, n_marks, -1)
    classes = np.repeat(range(3), [1500, 1500, 20])
    scale = np.where(classes == 2, 4, rng.lognormal(-1.2, 1.3, len(classes))) / n_marks
    table = fit(week(rates, classes, scale=scale), 2).tables()["assignments"]
    assert table.filter(classes < 2, pl.col("n_events") > 0)["is_outlier"].mean() < 0.03
    assert table.filter(classes == 2)["is_outlier"].mean() > 0.8


def test_marks_alone_can_tell_clusters_apart():
    classes = np.arange(60) % 2
    model = fit(week(np.stack([BUMPS[[0, 1]], BUMPS[[1, 0]]]), classes), 2)
    assert adjusted_rand_index(classes, model.labels_) == 1
    assert set(model.tables()["intensity"]["mark"]) == {"0", "1"}


def test_a_weekly_period_still_shows_the_nights():
    curve = fit(load_flights(period="1w"), 1).tables()["intensity"]
    hour = curve["time"] % 24
    night, day = (curve["mean"].filter(hour.is_between(*span)).mean() for span in ((2, 3), (8, 18)))
    assert night < 0.05 * day


def test_without_a_period_the_spline_spans_the_window():
    classes = np.arange(60) % 2
    data = week(10 * BUMPS[[0, 3]], classes, period=None)
    model = fit(data, 2)
    assert adjusted_rand_index(classes, model.labels_) == 1
    with pytest.warns(DataWarning, match="outside the window"):
        assert (model.predict(replace(data, end=data.end + 0.1)) == model.labels_).all()


@pytest.mark.parametrize("family", ["poisson", "frailty"])
def test_part_periods_count_by_their_exposure(family):
    rng = np.random.default_rng(0)
    ends = rng.uniform(6, 40, 400)
    times = [rng.uniform(0, end, rng.poisson(3 * end)) for end in ends]
    model = fit(EventData.from_sequences(times, end=ends, period=24), 1, family=family)
    np.testing.assert_allclose(model.tables()["intensity"]["mean"], 3, rtol=0.15)


def test_hawkes_tells_clusters_apart_by_their_excitation():
    classes = np.arange(40) % 2
    excitation = np.array([[[0.0]], [[0.7]]])
    data = sample_hawkes(
        [[[1.0]], [[0.3]]], excitation, 0.05, end=240, period=24, component=classes, random_state=0
    )
    model = fit(data, 2, family="hawkes", n_init=4)
    assert adjusted_rand_index(classes, model.labels_) == 1
    found = model.tables()["excitation"]
    np.testing.assert_allclose(found["excitation"].sort(), [0, 0.7], atol=0.06)
    assert found["decay_time"][0] == pytest.approx(0.05, rel=0.2)


def test_score_is_the_likelihood_of_the_tabled_curves():
    data = robust_scenario(n_outliers=0, random_state=106).data
    model = fit(data, family="poisson")
    terms = np.empty((len(data), 4))
    for (k,), curve in model.tables()["intensity"].group_by("component"):
        time, rate = curve["time"].to_numpy(), curve["mean"].to_numpy()
        logs = np.log(np.interp(data.times % 24, time, rate))
        terms[:, k] = np.add.reduceat(logs, data.offsets[:-1]) - 2 * np.trapezoid(rate, time)
    expected = logsumexp(terms + np.log(0.25), axis=1).sum()
    assert model.score(data) == pytest.approx(expected, abs=0.005 * data.n_events)


def test_shuffled_rows_give_the_same_labels():
    data = robust_scenario(n_per_class=15, n_outliers=5, random_state=107).data
    frame = pl.DataFrame({"id": data.ids.repeat(data.event_counts), "time": data.times})
    first, second = (
        fit(read_events(f, period=24))
        for f in (frame, frame.sample(len(frame), shuffle=True, seed=0))
    )
    assert first.tables()["assignments"].equals(second.tables()["assignments"])


DEGENERATE = {
    "identical": [[1.0, 5.0, 9.0]] * 9,
    "mostly empty": [[]] * 20 + [[1.0], [2.0, 3.0], [20.0]],
    "as many as clusters": [[1.0], [12.0], [23.0]],
    "all at one instant": [[7.0] * n for n in range(1, 9)],
    "one giant": [np.linspace(0, 24, 3000), [3.0], [4.0, 5.0], [], [24.0]],
}


@pytest.mark.parametrize("times", DEGENERATE.values(), ids=DEGENERATE)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"family": "poisson", "shifts": 4},
        {"family": "hawkes"},
        {"family": "renewal"},
        {"published": True},
    ],
    ids=str,
)
def test_degenerate_data_gives_finite_results(times, options):
    data = EventData.from_sequences(times, end=24, period=24)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = fit(data, 3, n_init=2, max_iter=10, n_resamples=2, **options)
    assert_no_nan(model.tables())
    assert np.isfinite(model.score(data))
    np.testing.assert_allclose(model.predict_proba(data).sum(axis=1), 1)


def test_a_cluster_without_members_is_reported():
    with pytest.warns(DataWarning, match="no members"):
        fit(EventData.from_sequences(DEGENERATE["identical"], end=24), 3, tol=0.1)


@pytest.mark.parametrize("times", [[[1.0], [2.0], []], [[], [], [], []]])
def test_too_few_sequences_are_refused(times):
    with pytest.raises(DataError, match="n_clusters=3 needs"):
        fit(EventData.from_sequences(times, end=24), 3)


def test_a_real_log_is_not_sorted_by_volume_and_bots_stand_out(real_data):
    data = read_events(real_data("commits.csv.gz"), period="1d")
    scores = volume_and_bots(RobustClustering(4, n_resamples=0, random_state=100).fit(data), data)
    assert scores["volume_explained"] <= 0.15
    assert abs(scores["score_volume_correlation"]) <= 0.3
    assert scores["share_flagged"] <= 0.1
    assert scores["auc_own_time"] >= 0.98
    assert scores["auc_shared_time"] >= 0.98
