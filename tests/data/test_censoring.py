import numpy as np
import pytest

from tests.data.ids import readable
from tppx import DataError, EventData
from tppx.data import censor
from tppx.simulate import sample_poisson

EVENTS = EventData.from_sequences([[0, 2, 2, 5], [], [4]], start=[0, 0, 3], end=5, labels=[1, 2, 1])


def test_an_event_at_a_visit_counts_in_the_interval_that_ends_there():
    panel = censor(EVENTS, [2, 4.5, 99])
    assert panel.count.tolist() == [3, 0, 1, 0, 0, 0, 1, 0]
    assert panel.start.tolist() == [0, 2, 4.5, 0, 2, 4.5, 3, 4.5]
    assert panel.labels.tolist() == [1, 2, 1]
    assert censor(EVENTS, [[1], [], [4, 4]]).count.tolist() == [1, 3, 0, 1, 0]


def test_random_visits_cover_each_window_and_lose_no_event():
    events = sample_poisson([[5.0]], end=3, component=[0] * 20, random_state=0)
    panel = censor(events, 6, random_state=0)
    for row, (first, last) in enumerate(panel.offsets[:-1, None] + [0, 6]):
        edges = [0, *panel.end[first:last]]
        assert edges[-1] == 3
        np.testing.assert_array_equal(
            panel.count[first:last], np.histogram(events.sequence(row), edges)[0]
        )


@pytest.mark.parametrize("visits", [0, 2.5, "weekly", [[1], [2]], [np.nan]], ids=readable)
def test_bad_visits_are_refused(visits):
    with pytest.raises(DataError, match="`visits` must be"):
        censor(EVENTS, visits)
