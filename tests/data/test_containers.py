from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.ids import readable
from tppx import DataError, EventData, PanelData
from tppx.data import Clock
from tppx.data.batches import buckets

SEQUENCES = st.lists(st.lists(st.floats(0, 10), max_size=8), min_size=1, max_size=8)


def panel(start, end, count, offsets=(0, 2)):
    return PanelData(
        ids=np.arange(len(offsets) - 1),
        offsets=np.array(offsets),
        start=np.array(start, dtype=float),
        end=np.array(end, dtype=float),
        count=np.array(count),
    )


@given(SEQUENCES, st.none() | st.integers(1, 4))
def test_batches_hold_each_sequence_once_sorted_and_padded_with_its_end(times, batch_size):
    marks = [[round(time) for time in row] for row in times]
    events = EventData.from_sequences(times, marks=marks, end=10 + np.arange(len(times)))
    seen = []
    for batch in events.batches(batch_size):
        assert len(batch.index) <= (batch_size or len(times))
        for row, index in enumerate(batch.index.tolist()):
            real = batch.mask[row]
            assert batch.times[row, real].tolist() == sorted(times[index])
            assert (batch.times[row, ~real] == 10 + index).all()
            names = [events.mark_names[code] for code in batch.marks[row, real]]
            assert names == [str(round(time)) for time in sorted(times[index])]
            seen.append(index)
    assert sorted(seen) == list(range(len(times)))


@given(SEQUENCES, st.data())
def test_a_subset_is_the_chosen_sequences(times, data):
    rows = data.draw(st.lists(st.integers(0, len(times) - 1), min_size=1))
    part = EventData.from_sequences(times, end=10).subset(rows)
    assert part.ids.tolist() == rows
    assert [part.sequence(i).tolist() for i in range(len(rows))] == [sorted(times[i]) for i in rows]


def test_one_huge_sequence_does_not_pad_the_short_ones():
    lengths = np.append(np.random.default_rng(0).poisson(20, 10_000), 10**6)
    groups = list(buckets(lengths, len(lengths)))
    assert sorted(np.concatenate(groups)) == list(range(len(lengths)))
    assert sum(len(rows) * lengths[rows].max() for rows in groups) < 2 * lengths.sum()


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([], {}, "one flat array"),
        ([1.0, 2.0], {}, "one flat array"),
        ([["x"]], {}, "Sequence 0 must hold numbers"),
        ([[1], [np.nan]], {}, "Sequence '1' has the time nan"),
        ([[1], [6]], {}, "Sequence '1' has an event at 6.0, outside its window"),
        ([[]], {"start": 6}, "has the window"),
        ([[1]], {"start": [0, 0]}, "`start` should hold 1 values"),
        ([[1]], {"period": 0}, "period must be a positive number"),
        ([[1]], {"marks": [[1, 2]]}, "one mark per event"),
    ],
    ids=readable,
)
def test_bad_sequences_are_refused(times, options, message):
    with pytest.raises(DataError, match=message):
        EventData.from_sequences(times, end=5, **options)


def test_conform_moves_times_and_recodes_marks():
    fitted = EventData.from_sequences([[1, 2]], marks=[["a", "b"]], end=24, period=24)
    fitted = replace(fitted, clock=Clock(datetime(2024, 1, 1)))
    new = EventData.from_sequences([[3]], marks=[["b"]], end=24)
    with pytest.raises(DataError, match="are numbers, but the model was fitted on dates"):
        new.conform(fitted.schema)
    new = replace(new, clock=Clock(datetime(2024, 1, 3)))
    moved = new.conform(fitted.schema)
    assert (moved.times.tolist(), moved.marks.tolist(), moved.period) == ([51], [1], 24)
    assert moved.clock.in_user_terms(moved.times).equals(new.clock.in_user_terms(new.times))
    with pytest.raises(DataError, match=r"has not seen the marks \['c'\]"):
        replace(new, mark_names=("c",)).conform(fitted.schema)
    with pytest.raises(DataError, match="has period 12"):
        replace(new, period=12).conform(fitted.schema)


def test_panel_padding_counts_nothing():
    data = panel([0, 2, 1], [2, 5, 4], [1, 3, 7], offsets=(0, 2, 3))
    batch = data.batch()
    assert batch.count.tolist() == [[1, 3], [7, 0]]
    assert (batch.end - batch.start).tolist() == [[2, 3], [3, 0]]
    assert data.event_counts.tolist() == [4, 7]


@pytest.mark.parametrize(
    ("start", "end", "count", "message"),
    [
        ([0, 1], [2, 3], [0, 0], "overlaps"),
        ([0, 3], [2, 3], [0, 0], "does not end after it starts"),
        ([0, 2], [2, np.inf], [0, 0], "is not finite"),
        ([0, 2], [2, 3], [0, -1], "whole count"),
        ([0, 2], [2, 3], [0, 0.5], "whole count"),
    ],
    ids=readable,
)
def test_bad_intervals_are_refused(start, end, count, message):
    with pytest.raises(DataError, match=message):
        panel(start, end, count)
