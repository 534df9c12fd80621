import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tppx import DataError, EventData
from tppx.robust import shift_invariant_distance, spline_distance

days = st.lists(st.lists(st.floats(0, 48), max_size=30), min_size=3, max_size=5)


@given(days, st.sampled_from([spline_distance, shift_invariant_distance]))
@settings(max_examples=30)
def test_it_is_a_pseudo_metric(times, distance):
    d = distance(EventData.from_sequences(times, end=48, period=24))
    np.testing.assert_allclose(d.diagonal(), 0, atol=1e-9)
    np.testing.assert_allclose(d, d.T, atol=1e-9)
    assert (d[:, :, None] + d[None] >= d[:, None] - 1e-9).all()


def test_flat_rates_are_as_far_apart_as_the_roots_of_their_counts():
    times = [(np.arange(n) + 0.5) * 24 / n for n in (96, 384)]
    data = EventData.from_sequences(times, end=24, period=24)
    assert spline_distance(data.subset([0]), data)[0, 1] == pytest.approx(384**0.5 - 96**0.5)


def test_a_shifted_copy_is_at_distance_zero_only_with_shifts():
    times = np.random.default_rng(0).normal(8, 1, 40)
    data = EventData.from_sequences([times, (times + 17) % 24], end=24, period=24)
    assert spline_distance(data)[0, 1] == pytest.approx(2 * 40**0.5, rel=1e-3)
    assert shift_invariant_distance(data)[0, 1] == pytest.approx(0, abs=1e-9)


def test_shifts_need_a_period():
    with pytest.raises(DataError, match="period"):
        shift_invariant_distance(EventData.from_sequences([[1.0]], end=2))
