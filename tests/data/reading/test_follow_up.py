import numpy as np
import polars as pl
import pytest

from tests.data.equality import assert_same, note
from tests.data.ids import named
from tppx import DataError, DataWarning, read_events, read_panel
from tppx.data import write_events

ROWS = "a,2,1\na,5,1\na,9,0\nb,4,0\nc,3,1\n"
INTERVALS = "a,0,2,1\na,2,4,0\na,4,5,1\na,5,9,0\nb,0,4,0\nc,0,3,1\n"


@pytest.mark.parametrize(
    ("content", "options"),
    named(
        {
            "status": ("id,time,status\n" + ROWS, {}),
            "event": ("id,time,event\n" + ROWS, {}),
            "true_false": ("id,time,event\n" + ROWS.replace(",1", ",TRUE"), {}),
            "named": ("id,time,relapse\n" + ROWS, {"status": "relapse"}),
            "start_stop": ("id,start,stop,status\n" + INTERVALS, {}),
            "tstart_tstop": ("id,t.start,t.stop,event\n" + INTERVALS, {}),
            "named_intervals": (
                "id,a,b,c\n" + INTERVALS,
                {"start": "a", "time": "b", "status": "c"},
            ),
            "named_edges": ("id,start,stop,event\n" + INTERVALS, {"start": "start", "end": "stop"}),
        }
    ),
)
def test_zeros_end_follow_up(read, content, options):
    events = read(content, **options)
    assert (events.times.tolist(), events.event_counts.tolist()) == ([2, 5, 3], [2, 0, 1])
    assert (events.start.tolist(), events.end.tolist()) == ([0, 0, 0], [9, 4, 3])
    assert events.marks is None
    assert_same(read(content, **events.read_options), events)


def test_a_trial_gives_its_rate_ratio():
    rng = np.random.default_rng(0)
    rows = []
    for subject in range(2000):
        arm, rate = [("control", 0.2), ("drug", 0.1)][subject % 2]
        end = rng.uniform(6, 12)
        rows += [(subject, t, 1, arm) for t in rng.uniform(0, end, rng.poisson(rate * end))]
        rows.append((subject, end, 0, arm))
    frame = pl.DataFrame(rows, ["id", "time", "event", "arm"], orient="row")
    events = read_events(frame, label="arm")
    assert events.n_events == frame["event"].sum()
    control, drug = (events[events.labels == arm] for arm in ("control", "drug"))
    rates = [arm.n_events / (arm.end - arm.start).sum() for arm in (control, drug)]
    assert rates == pytest.approx([0.2, 0.1], rel=0.07)


@pytest.mark.parametrize(
    "codes",
    [(200, 404, 200, 500), (1, 0, 0, 1), (0, 0, 0, 0), (1, 1, 1, 1)],
    ids=["http", "failures", "exit_codes", "all_ones"],
)
def test_another_kind_of_status_is_left_alone(read, codes):
    rows = "".join(f"a,{time},{code}\n" for time, code in enumerate(codes, start=5))
    events = read("id,time,status\n" + rows)
    assert (events.n_events, events.start[0]) == (4, 5)
    assert "not used: 'status'" in note(events, "Columns")
    assert read("id,time,event\n" + rows).mark_names == tuple(sorted(set(map(str, codes))))


def test_the_user_may_say_that_a_column_is_no_status(read):
    assert read("id,time,status\n" + ROWS, status=False).n_events == 5
    assert read("id,time,event\n" + ROWS, mark="event").mark_names == ("0", "1")


@pytest.mark.parametrize(("name", "last"), [("relapse", 0), ("censored", 1)])
def test_a_status_under_another_name_warns(name, last):
    flags = [1 - last, 1 - last, last] * 10
    frame = pl.DataFrame({"id": np.arange(30) // 3, "time": np.sqrt(np.arange(30)), name: flags})
    with pytest.warns(DataWarning, match=f"is {last} in the subjects' last rows.*status='{name}'"):
        read_events(frame)


def test_dated_follow_up_asks_for_its_start(read):
    log = "id,date,event,joined\n1,2020-01-09,1,2020-01-01\n1,2020-01-11,0,\n"
    log += "2,2020-01-20,0,2020-01-15\n"
    with pytest.warns(DataWarning, match="no start"):
        read(log)
    events = read(log, start="joined")
    assert (events.end - events.start).tolist() == [240, 120]


def test_late_entry_and_given_edges(read):
    events = read("id,start,stop,event\na,3,5,1\na,5,9,0\nb,0,4,0\n", start=1, end=8)
    assert (events.start.tolist(), events.end.tolist()) == ([3, 1], [8, 4])


@pytest.mark.parametrize(
    ("content", "message"),
    named(
        {
            "event_after_the_end": ("id,time,status\n" + ROWS + "b,6,1\n", "row 7.*ends the"),
            "other_code": ("id,time,status\n" + ROWS + "c,6,2\n", "row 7.*neither 0 nor 1"),
            "gap": ("id,start,stop,status\n" + INTERVALS + "c,7,9,0\n", "row 8.*gap.*read_panel"),
            "overlap": ("id,start,stop,status\n" + INTERVALS + "c,0,9,0\n", "row 8.*one origin"),
        }
    ),
)
def test_impossible_follow_up_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content, status="status")


def test_a_small_gap_warns(read):
    with pytest.warns(DataWarning, match="row 8 starts after"):
        assert read("id,start,stop,status\n" + INTERVALS + "c,4,900,0\n").end[2] == 900


def test_the_bladder_trial(real_data):
    events = read_events(real_data("bladder_recurrences.csv"), covariates=["rx", "number"])
    assert (len(events), events.n_events, events.covariates.shape) == (85, 112, (85, 2))


def test_covariates_describe_subjects(read, save, tmp_path):
    log = "id;time;Age;sex\nb;1;61,5;f\na;2;;m\nb;3;61,50;\nc;4;7;f\n"
    expected = {"Age": [None, 61.5, 7], "sex": ["m", "f", "f"]}
    events = read(log, covariates=["age", "sex"])
    assert events.covariates.to_dict(as_series=False) == expected
    assert "missing for 1 subject" in note(events, "Covariates")
    write_events(events, tmp_path / "again.parquet")
    again = read_events(tmp_path / "again.parquet", covariates=list(expected))
    assert again.covariates.equals(events.covariates)
    panel = read_panel(save("id,start,end,count,dose\n1,0,1,2,5\n2,0,1,0,10\n"), covariates="dose")
    assert panel.covariates["dose"].to_list() == [5, 10]
    for row, message in [("c;5;8;f", "row 6.*differs"), ("d;5;old;f", "row 6.*not a number")]:
        with pytest.raises(DataError, match=message):
            read(log + row, covariates="age")
    with pytest.raises(DataError, match="'weight' is not a column"):
        read(log, covariates=["weight"])
