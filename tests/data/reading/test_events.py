import json
from collections import Counter

import numpy as np
import polars as pl
import pytest

from tests.data.equality import assert_same, note
from tests.data.ids import readable
from tppx import DataError, DataWarning, read_events

LOG = "id,time\na,3\nb,12\na,7\nb,24\n"


def windows(events):
    return list(zip(events.start.tolist(), events.end.tolist(), strict=True))


@pytest.mark.parametrize(
    ("options", "expected", "why"),
    [
        ({}, [(3, 24), (3, 24)], "span of all the data"),
        ({"period": 10}, [(3, 24), (3, 24)], "span of all the data"),
        ({"window": "own_span", "period": 10}, [(3, 7), (12, 24)], "own span"),
        ({"window": "shared", "period": 10}, [(0, 30), (0, 30)], "whole periods"),
        ({"window": "shared", "period": 12}, [(0, 24), (0, 24)], "whole periods"),
        ({"window": "own"}, [(3, 7), (12, 24)], "own span"),
        ({"window": "own", "period": 10}, [(0, 10), (10, 30)], "own span, widened"),
        ({"window": "own", "start": 1}, [(1, 7), (1, 24)], "start: as given; end: each"),
        ({"start": 3, "end": "24", "period": 10}, [(3, 24), (3, 24)], "as given"),
    ],
    ids=readable,
)
def test_window_rules(read, options, expected, why):
    events = read(LOG, **options)
    assert windows(events) == expected
    assert why in note(events, "Window")


def test_windows_from_columns(read):
    log = "id,time,joined,left\na,3,1,9\na,7,,\nb,12,10,\nc,,2,5\n"
    events = read(log, start="joined", end="Left")
    assert windows(events) == [(1, 9), (10, 12), (2, 5)]
    assert "1 sequence with no value" in note(events, "Window")
    for row, message in [
        ("a,8,2,9", "row 6.*differs from the subject's earlier rows"),
        ("a,10,1,9", "row 6.*outside its window, which ends at 9"),
        ("d,,5,4", "row 6.*end before it starts"),
        ("d,4,soon,", "row 6.*'soon' in column 'joined'"),
    ]:
        with pytest.raises(DataError, match=message):
            read(log + row, start="joined", end="left")


def test_dated_windows(read_times):
    events = read_times("2024-01-02 06:00", start="2024-01-01", end="3 Jan 2024 12:00")
    assert (windows(events), events.times.tolist()) == ([(0, 60)], [30])
    assert_same(read_times(1704175200, start="2024-01-01", end=1704283200), events)
    with pytest.raises(DataError, match="start=5 is neither a column nor a time like"):
        read_times("2024-01-02 06:00", start=5)


def test_order_of_rows_does_not_matter(read):
    rng = np.random.default_rng(0)
    rows = [tuple(row) for row in rng.integers(0, [12, 30, 3], (500, 3)).tolist()]

    def log(rows):
        return read("id,time,mark\n" + "".join("{},{},{}\n".format(*row) for row in rows))

    events = log(rows)
    owners = events.ids.repeat(events.event_counts).astype(int)
    assert list(zip(owners, events.times, events.marks, strict=True)) == sorted(rows)
    for arranged in (sorted(rows), sorted(rows)[::-1], sorted(rows, key=lambda row: row[1])):
        assert_same(log(arranged), events)
    assert f" {500 - len({row[:2] for row in rows})} events" in note(events, "Ties")
    assert f" {500 - len(Counter(rows))} rows" in note(events, "Repeats")


def test_many_subjects_are_sorted_as_polars_sorts_them():
    rng = np.random.default_rng(0)
    log = pl.DataFrame({"id": rng.permutation(140_000) // 2, "time": rng.random(140_000)})
    assert read_events(log).times.tolist() == log.sort("id", "time")["time"].to_list()


@pytest.mark.parametrize("nothing", ["", " ", "NA"], ids=readable)
def test_a_subject_listed_with_no_events(read, nothing):
    events = read(f"id,time,mark\na,1,x\nb,{nothing},{nothing}\nc,5,y\n")
    assert (events.event_counts.tolist(), events.mark_names) == ([1, 0, 1], ("x", "y"))
    assert "'b'" in note(events, "No events")


def test_no_events_at_all(read):
    assert windows(read("id,time\na,\n", start=0, end=5)) == [(0, 5)]
    assert windows(read("id,time\na,\n", start="2024-01-01", end="2024-01-02")) == [(0, 24)]
    with pytest.raises(DataError, match="no time in it"):
        read("id,time\na,\nb,\n")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,,x\nb,,\n", "row 5, subject 'a': '' in column 'time' is a missing time"),
        ("c,,x\nd,,x\n", "row 5, subject 'c': '' in column 'time' is a missing time"),
        ("a,soon,y\nc,inf,x\n", "row 5, subject 'a': 'soon' in column 'time' cannot be read"),
        (",4,x\n ,5,x\n", "row 5: '' in column 'id' is a missing id"),
        ("a,4,\nb,5,\n", "row 5, subject 'a': '' in column 'mark' is a missing mark"),
        ("a,-1,y\nb,11,x\n", "row 5, subject 'a': '-1' .* outside its window, which starts at 0"),
    ],
    ids=readable,
)
def test_bad_rows_stop_the_read_or_are_dropped_and_counted(read, rows, message):
    clean = "id,time,mark\na,0,x\n\nb,10,x\n"
    with pytest.raises(DataError, match=message + r'.* \(2 rows in all\).*bad_rows="drop"'):
        read(clean + rows, start=0, end=10)
    events = read(clean + rows, start=0, end=10, bad_rows="drop")
    assert_same(events, read(clean))
    assert "2 rows" in note(events, "Dropped")


def test_a_subject_whose_events_all_fall_outside_the_window_stays(read):
    assert read(LOG, start=0, end=10, bad_rows="drop").event_counts.tolist() == [2, 0]
    with pytest.raises(DataError, match="No row is left"):
        read(LOG, start=100, end=110, bad_rows="drop")


def test_a_stray_time_warns(read_times, recwarn):
    times = [f"2024-01-{day:02} 10:00" for day in range(1, 29)]
    read_times(*times, "2024-02-03 10:00")
    assert not recwarn
    with pytest.warns(DataWarning, match="row 30: the stray time '1970-01-01 00:00'"):
        read_times(*times, "1970-01-01 00:00")


def test_row_numbers_as_ids_warn(read):
    with pytest.warns(DataWarning, match="numbers the rows"):
        read("id,time\n" + "".join(f"{n},{n}\n" for n in range(30)))


def test_marks_and_labels(read):
    log = "id,time,event_type,label,team\na,1,view,x,red\na,2,buy,y,\nb,3,view,x,blue\n"
    events = read(log)
    assert (events.mark_names, events.marks.tolist()) == (("buy", "view"), [1, 0, 1])
    assert events.labels is None
    assert "not used: 'label', 'team'" in note(events, "Columns")
    assert read(log, mark=False).marks is None
    assert list(read(log, label="team").labels) == ["red", "blue"]
    with pytest.raises(DataError, match=r"row 3, subject 'a'.*differs"):
        read(log, label="label")


def test_read_options_read_another_file_of_the_same_kind(read):
    first = read(
        "who;when\na;25/03/2024 10:00\n", id="who", time="when", period="1w", end="2025-01-01"
    )
    options = json.loads(json.dumps(first.read_options))
    second = read("When,Who,type\n01/04/2025 10:00,b,x\n", **options)
    assert (second.times.tolist(), second.period, second.marks) == ([24 + 10], 168, None)


def test_the_commit_log(real_data):
    events = read_events(real_data("commits.csv.gz"), period="1d")
    assert (len(events), events.n_events, events.clock.timezone) == (225, 52_552, "local")
    latest = events.sequence(list(events.ids).index("author_015"))[-1]
    assert events.clock.describe(latest) == "2026-08-20 07:30:30"


def test_panel_counts_are_pointed_to_their_reader():
    visits = pl.DataFrame({"id": ["a"], "start": [0], "end": [4], "count": [2]})
    with pytest.raises(DataError, match="read_panel"):
        read_events(visits)
