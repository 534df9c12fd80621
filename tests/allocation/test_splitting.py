import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppx import DataError, EventData
from tppx.data import censor, split_events


@given(st.lists(st.lists(st.integers(0, 9), max_size=8), min_size=1, max_size=5), st.integers(0, 9))
def test_every_event_lands_in_one_part_with_its_mark(times, seed):
    data = EventData.from_sequences(times, end=9, marks=times)
    train, test = split_events(data, random_state=seed)
    for row, sequence in enumerate(times):
        assert sorted([*train.sequence(row), *test.sequence(row)]) == sorted(sequence)
    for part in train, test:
        assert [int(part.mark_names[code]) for code in part.marks] == part.times.tolist()
        assert part.schema == data.schema


def test_the_test_set_has_its_size_throughout_the_window():
    events = EventData.from_sequences([np.linspace(0, 1, 40_000)], end=1)
    panel = censor(events, [0.5])
    train, test = split_events(panel, 0.2, random_state=0)
    assert (train.count + test.count == panel.count).all()
    assert test.count == pytest.approx([4000, 4000], rel=0.05)
    timed = split_events(events, 0.2, random_state=0)[1]
    assert censor(timed, [0.5]).count == pytest.approx([4000, 4000], rel=0.05)


@pytest.mark.parametrize("size", [0, 1, "half", float("nan")])
def test_a_bad_size_is_refused(size):
    with pytest.raises(DataError, match="test_size"):
        split_events(EventData.from_sequences([[1]], end=2), size)
