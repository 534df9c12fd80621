from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson

from tests.robust.cases import hourly
from tppx import DataError, RobustClustering
from tppx.data import PanelData
from tppx.intensity import Grid
from tppx.metrics import adjusted_rand_index
from tppx.robust.bursts import burstiness
from tppx.simulate import robust_scenario

CLASSES = np.arange(20) % 2


def totals(rates, tick=1.0, period=24.0):
    """A row for each tick of ``[N, T]`` expected counts."""
    counts = np.random.default_rng(0).poisson(rates)
    start = np.tile(tick * np.arange(counts.shape[1]), len(counts))
    rows = {"start": start, "end": start + tick, "count": counts.ravel()}
    offsets = counts.shape[1] * np.arange(len(counts) + 1)
    return PanelData(ids=np.arange(len(counts)), offsets=offsets, period=period, **rows)


def fit(data, n_clusters="auto", **options):
    return RobustClustering(n_clusters, random_state=0, **options).fit(data)


@pytest.mark.parametrize("level", [1, 1e6], ids=["thousands", "billions"])
def test_two_rhythms_are_found_in_hourly_totals_of_any_size(level):
    rates = level * (1.2 + np.cos(np.pi * (np.arange(240) / 12 + CLASSES[:, None])))
    assert adjusted_rand_index(CLASSES, fit(totals(rates)).labels_) == 1


def test_daily_totals_show_a_weekly_rhythm():
    weekend = np.arange(70) % 7 > 4
    data = totals(np.where(weekend == CLASSES[:, None], 12, 4), tick=24.0, period=168.0)
    assert adjusted_rand_index(CLASSES, fit(data).labels_) == 1


def test_score_is_the_probability_of_the_totals_and_missing_rows_are_not_zeros():
    data = totals(np.full((20, 240), 5.0))
    kept = (data.start % 24 < 12) | (data.start > 200)
    rows = {name: getattr(data, name)[kept] for name in ("start", "end", "count")}
    data = replace(data, offsets=data.offsets // 240 * (kept.sum() // 20), **rows)
    model = fit(data, 1, family="poisson")
    np.testing.assert_allclose(model.tables()["intensity"]["mean"], 5, rtol=0.15)
    assert model.score(data) == pytest.approx(poisson.logpmf(data.count, 5).sum(), abs=25)


def test_totals_are_as_bursty_as_their_events():
    events = robust_scenario(n_per_class=8, n_outliers=3, random_state=2).data
    fourfold = replace(events, times=events.times.repeat(4), offsets=4 * events.offsets)
    counts, grid = hourly(), Grid(0.0, 24.0, True, 24)
    found = burstiness(replace(counts, count=4 * counts.count).batch(), grid)
    assert found.max() > 1.5
    np.testing.assert_allclose(found, burstiness(fourfold.batch(), grid))


@pytest.mark.parametrize("family", ["hawkes", "renewal", "self_correcting"])
def test_a_family_with_memory_refuses_counts(family):
    with pytest.raises(DataError, match="when each event came"):
        fit(hourly(), 2, family=family)


def test_totals_of_whole_periods_have_no_shape_to_cluster():
    with pytest.raises(DataError, match="whole period"):
        fit(totals(np.full((9, 30), 5.0), tick=24.0))
