import numpy as np
import polars as pl
import pytest

from tppx import DataError
from tppx.metrics import relative_l1_error, stretch_scores
from tppx.simulate import (
    contaminate,
    contaminated_scenario,
    hawkes_scenario,
    sample_hawkes,
    sample_poisson,
)


@pytest.mark.parametrize(("period", "n_laps"), [(10.0, 3), (None, 1)])
def test_only_the_listed_stretches_change(period, n_laps):
    clean = sample_poisson(np.ones((20, 2, 1)), end=35, period=period, random_state=0)
    dirty, stretches = contaminate(
        clean, silent_share=0.3, burst_share=0.1, burst_rate=20, random_state=0
    )
    assert stretches.height == 20 * n_laps * 2
    n_added = 0
    for row in range(20):
        before, after = clean.sequence(row), dirty.sequence(row)
        for _, kind, start, end in stretches.filter(id=row).rows():
            assert end - start == pytest.approx(
                (0.3 if kind == "omission" else 0.1) * (period or 35)
            )
            was, now = ((start <= times) & (times < end) for times in (before, after))
            assert not now.any() if kind == "omission" else np.isin(before[was], after).all()
            n_added += (kind == "commission") * (now.sum() - was.sum())
            before, after = before[~was], after[~now]
        np.testing.assert_array_equal(before, after)
    assert n_added == pytest.approx(20 * n_laps * 0.1 * (period or 35) * 40, rel=0.08)


def test_stretches_match_by_sequence_kind_and_overlap():
    columns = ["id", "kind", "start", "end"]
    true = pl.DataFrame([(0, "omission", 0, 4), (0, "omission", 8, 9)], columns, orient="row")
    rows = [
        (0, "omission", 1, 5),
        (0, "commission", 8, 9),
        (1, "omission", 8, 9),
        (0, "omission", 6, 7),
    ]
    found = pl.DataFrame(rows, columns, orient="row")
    assert stretch_scores(true, found) == {
        "precision": 0.25,
        "recall": 0.5,
        "n_false": 3,
        "overlap": 0.6,
    }
    assert stretch_scores(true.clear(), found.clear()) == {"n_false": 0}


def test_the_relative_error_of_a_scaled_curve():
    curve = np.linspace(1, 3, 9)
    np.testing.assert_allclose(relative_l1_error(curve, [0.8 * curve, 2 * curve]), [0.2, 1])


def test_each_hawkes_component_has_its_own_offspring():
    data = sample_hawkes([[1.0], [1.0]], [[[0.0]], [[0.5]]], 0.1, end=1e4, random_state=0)
    np.testing.assert_allclose(data.event_counts, [1e4, 2e4], 0.04)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sample_hawkes([[1.0]], 1.2, 1.0, end=5), "explodes"),
        (lambda: sample_hawkes([[1.0]], np.zeros((2, 2)), 1.0, end=5), "excitation"),
        (lambda: hawkes_scenario(decay_time=0), "decay_time"),
        (lambda: contaminated_scenario(silent_share=0.9, burst_share=0.2), "shares"),
        (lambda: contaminated_scenario(classes=[4]), "classes"),
    ],
)
def test_impossible_settings_are_refused(call, cause):
    with pytest.raises(DataError, match=cause):
        call()
