import numpy as np
import pytest

from tests.data.ids import readable
from tppx import DataError
from tppx.data import from_tick


def test_arrays_per_mark_are_merged_in_time():
    events = from_tick([[np.array([1.0, 4]), np.array([2.0]), []], [[], [], []], [[], [3], []]])
    assert (events.times.tolist(), events.marks.tolist()) == ([1, 2, 4, 3], [0, 1, 0, 1])
    assert (events.mark_names, events.end.tolist()) == (("0", "1", "2"), [4, 0, 3])


def test_one_realization_alone():
    events = from_tick([np.array([]), np.array([2.0, 5])], end=10)
    assert (len(events), events.marks.tolist(), events.end.tolist()) == (1, [1, 1], [10])


@pytest.mark.parametrize(
    "bad", [[], [1.0, 2.0], [[[1], [2]], [[1]]], [[["x"]]], None], ids=readable
)
def test_other_shapes_are_refused(bad):
    with pytest.raises(DataError):
        from_tick(bad)
