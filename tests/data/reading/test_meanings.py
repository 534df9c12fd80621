"""What a row stands for, and what a column holds."""

import numpy as np
import polars as pl
import pytest

from tests.data.equality import assert_same, note
from tests.data.ids import named, readable
from tppx import DataError, DataWarning, EventData, read_events
from tppx.data import load_flights
from tppx.data.ties import clock_resolution

pytestmark = pytest.mark.filterwarnings("error::tppx.DataWarning")
HOURS = np.datetime64("2024-03-04", "ms") + np.arange(48).astype("timedelta64[h]")


@pytest.mark.parametrize(
    "columns",
    named(
        {
            "count_with_a_zero": {"id": 1, "time": [1.5, 2.7], "count": [0, 3]},
            "prophet": {"ds": HOURS[:3], "y": [4, 0, 3]},
            "no_id": {"timestamp": HOURS, "value": range(100, 148)},
            "no_zero": {"id": 1, "time": HOURS, "count": range(1, 49)},
            "another_name": {"id": 1, "time": HOURS, "passengers": range(48)},
        }
    ),
)
def test_totals_are_sent_to_their_reader(columns):
    with pytest.raises(DataError, match="read_counts"):
        read_events(pl.DataFrame(columns))


def test_a_count_beside_uneven_times(read):
    log = "id,time,count\na,1.5,2\na,2.7,1\n"
    with pytest.warns(DataWarning, match="count='count'"):
        assert read(log).n_events == 2
    assert read(log, count=False).n_events == 2
    events = read(log + "a,3,0\nb,4,0\n", count="count")
    assert (events.times.tolist(), events.event_counts.tolist()) == ([1.5, 1.5, 2.7], [3, 0])
    assert read("id,time,retry_count\na,1.5,0\na,2.7,1\n").n_events == 2


def test_many_repeats_warn_and_can_be_dropped():
    rng = np.random.default_rng(0)
    orders = pl.DataFrame({"id": rng.integers(5, size=300), "time": rng.permutation(10**5)[:300]})
    lines = orders[np.arange(300).repeat(rng.integers(1, 4, 300))]
    with pytest.warns(DataWarning, match='repeats="drop"'):
        assert read_events(lines).n_events == len(lines)
    assert read_events(lines, repeats="keep").n_events == len(lines)
    assert read_events(lines, repeats="drop").times.tolist() == read_events(orders).times.tolist()


def test_other_marks_are_no_repeats(read):
    events = read("id,time,mark\na,1,y\na,1,x\na,1,y\nb,1,y\n", repeats="drop")
    assert (events.marks.tolist(), events.event_counts.tolist()) == ([0, 1, 1], [2, 1])


def test_ties_that_a_coarse_clock_makes_do_not_warn():
    times = np.random.default_rng(0).integers(200, size=3000)
    assert "kept" in note(read_events(pl.DataFrame({"time": times})), "Repeats")


@pytest.mark.parametrize(
    ("tick", "low", "high"),
    [(1, 0, 1e-9), (60, -1e-4, 1e-4), (1 / 60, 0, 1e-7), (0.5, 0, 1e-3)],
    ids=readable,
)
def test_jitter_far_below_the_tick_is_a_tie(tick, low, high):
    rng = np.random.default_rng(0)
    plain = tick * rng.integers(1, 500, size=1000)
    nudged = plain + rng.uniform(low, high, 1000)
    events = read_events(pl.DataFrame({"time": nudged}), repeats="drop")
    assert events.n_events == len(np.unique(plain))
    found = clock_resolution(EventData.from_sequences([nudged], end=501 * tick))
    assert found == pytest.approx(tick, rel=1e-4)


def test_short_gaps_with_no_tick_above_them_are_real():
    times = np.random.default_rng(0).uniform(0, 1000, 500)
    assert clock_resolution(EventData.from_sequences([[*times, *times + 1e-9]], end=1001)) == 0


@pytest.mark.parametrize(
    "name", ["time_since_last_event", "delta_time", "gap", "inter_arrival", "time"]
)
def test_gaps_are_asked_about_and_added_up(read, name):
    log = f"id,{name}\n1,0\n1,2.5\n1,0.3\n2,0\n2,4\n"
    with pytest.raises(DataError, match=f"gaps='{name}'"):
        read(log)
    events = read(log, gaps=name)
    assert (events.times.tolist(), events.end.tolist()) == ([0, 2.5, 2.8, 0, 4], [2.8, 4])
    assert_same(read(log, **events.read_options), events)
    assert read(log, time=name).times.tolist() == [0, 0.3, 2.5, 0, 4]


def test_gaps_are_told_from_unsorted_times():
    rng, ids = np.random.default_rng(0), np.arange(10).repeat(30)
    read_events(pl.DataFrame({"id": ids, "time": rng.uniform(0, 9, 300)}))
    with pytest.raises(DataError, match="gaps="):
        read_events(pl.DataFrame({"id": ids, "time": rng.exponential(9, 300)}))


def test_gaps_as_a_difference_gives_them(read):
    frame = pl.DataFrame({"id": "a", "gap": pl.Series(HOURS[[0, 1, 4]]).diff()})
    assert read_events(frame, gaps="gap").times.tolist() == [0, 1, 4]
    with pytest.raises(DataError, match=r"row 3.*not a gap"):
        read("id,gap\na,1\na,-1\n", gaps="gap", bad_rows="drop")


def test_a_time_that_is_constant_for_each_subject_is_asked_about(save):
    log = "id,signup_date,bought\na,2023-01-04,2024-03-04 09:00\na,2023-01-04,2024-03-05 09:10\n"
    for source in (save(log), pl.read_csv(log.encode())):
        with pytest.raises(DataError, match="time='bought'"):
            read_events(source)
        assert read_events(source, time="signup_date").n_events == 2


def test_a_measurement_as_a_mark_warns():
    rng = np.random.default_rng(0)
    frame = pl.DataFrame({"time": np.arange(500) + rng.random(500)})
    for amounts in (rng.normal(5, 0.5, 500).round(1), rng.integers(10**4, size=500)):
        with pytest.warns(DataWarning, match="measurement"):
            read_events(frame.with_columns(mark=amounts))
    for kinds in (rng.integers(300, size=500), rng.choice([200, 301, 404, 500], 500)):
        read_events(frame.with_columns(mark=kinds))


@pytest.mark.parametrize("id", ["route", "origin", "destination", "carrier"])
def test_the_flights_read_without_a_warning(id):
    assert load_flights(id).n_events == 23_698


@pytest.mark.parametrize(
    ("name", "options"),
    named(
        {
            "commits": ("commits.csv.gz", {"period": "1d"}),
            "bikes": ("bikes.csv.gz", {"id": "station", "period": "1d"}),
            "cdnow": ("cdnow.csv.gz", {}),
            "coal": ("coal.csv", {}),
            "taxi": ("taxi/dev.json.gz", {}),
            "bladder": ("bladder_recurrences.csv", {}),
        }
    ),
)
def test_real_logs_read_without_a_warning(real_data, name, options):
    assert read_events(real_data(name), **options).n_events > 100
