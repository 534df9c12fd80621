import numpy as np
import polars as pl
import pytest

from tests.data.equality import note
from tests.data.ids import readable
from tppx import DataError, DataWarning, read_events
from tppx.data.former import former_readings
from tppx.intensity import Grid

pytestmark = pytest.mark.filterwarnings("error::tppx.DataWarning")
MONDAY = np.datetime64("2024-03-04", "ms")


def log(hours, **columns):
    stamps = MONDAY + (1000 * np.floor(3600 * np.asarray(hours))).astype("timedelta64[ms]")
    return pl.DataFrame({"id": "a", "time": stamps, **columns})


def test_a_cut_log_gains_no_time_and_its_days_start_at_midnight():
    events = read_events(log(np.linspace(62, 398, 500)), period="1d")
    assert (events.end - events.start).tolist() == [336]
    assert (events.start[0], Grid.over(events.schema, 24).origin) == (14, 0)
    given = read_events(log([62, 70]), period="1d", start="2024-03-06 04:00")
    assert Grid.over(given.schema, 24).origin == 4


@pytest.mark.parametrize("tick", [1, 0.25])
def test_the_last_tick_of_a_coarse_clock_counts_in_full(tick):
    hours = np.random.default_rng(0).uniform(5, 53, 4000) // tick * tick
    assert read_events(log(hours), period="1d").end.tolist() == [53]


@pytest.mark.parametrize(
    ("strays", "edge"),
    [([-4400], "start"), ([-40], "start"), ([-900, -500, -90], "start"), ([250], "end")],
    ids=readable,
)
def test_strays_are_named_with_the_edge_that_leaves_them_out(strays, edge):
    frame = log([*strays, *np.random.default_rng(0).uniform(0, 168, 1500)])
    with pytest.warns(DataWarning, match=f"row 0: the stray time.*{edge}=") as caught:
        read_events(frame, period="1d")
    advised = str(caught[0].message).partition(f'{edge}="')[2].partition('"')[0]
    assert read_events(frame, bad_rows="drop", **{edge: advised}).n_events == 1500


@pytest.mark.parametrize("shape", ["uniform", "normal", "exponential"])
def test_the_tails_of_ordinary_logs_are_no_strays(shape, recwarn):
    rng = np.random.default_rng(0)
    for size in (30, 300, 3000) * 10:
        read_events(pl.DataFrame({"t": getattr(rng, shape)(size=size)}), time="t")
    assert len(recwarn) <= 1


def test_the_former_reading_is_among_those_offered_to_a_checkpoint():
    frame = log(np.linspace(500.5, 900.25, 90))
    was = read_events(frame, period="1d", window="shared")
    now = read_events(frame, period="1d", timezone="Europe/Paris")
    assert not np.array_equal(now.times, was.times)
    assert any(
        all(np.array_equal(vars(data)[name], vars(was)[name]) for name in ("times", "start", "end"))
        for data in former_readings(now)
    )


def test_a_period_for_each_subject(read):
    events = read("id,time,cycle\na,1,4\na,10,4\nb,5,10\nb,20,\n", period="cycle", start=0)
    assert (events.times.tolist(), events.end.tolist()) == ([0.25, 2.5, 0.5, 2], [5, 2])
    assert (events.period, events.read_options["period"]) == (1, "cycle")
    assert "column 'cycle'" in note(events, "Period")
    dated = "id,time,cycle,joined\na,2024-01-08 00:00,28d,2024-01-01\n"
    dated += "b,2024-01-08 12:00,1d,2024-01-07\n"
    assert read(dated, period="cycle", start="joined").times.tolist() == [0.25, 1.5]
    assert read(dated, period="cycle").times[1] % 1 == 0.5
    for text, message in [
        (dated.replace("28d", "28"), "28d or 90m"),
        ("id,time,cycle\na,1,4\na,2,5\n", "differs"),
    ]:
        with pytest.raises(DataError, match=message):
            read(text, period="cycle")


@pytest.mark.parametrize(
    ("daily", "weekly", "period", "hint"),
    [
        (3, 1, None, "1d"),
        (3, 0, None, "1w"),
        (3, 0, "1d", "1w"),
        (3, 0, "1w", None),
        (3, 1, "1d", None),
        (1, 1, None, None),
    ],
    ids=readable,
)
def test_a_cycle_that_goes_unused_is_noted(daily, weekly, period, hint):
    rng, hours = np.random.default_rng(0), np.arange(24 * 35)
    rates = 5.0 * np.where(hours % 24 > 11, daily, 1) * np.where(hours % 168 < 144, 1, weekly)
    rates[300:303] *= 20
    times = hours.repeat(rng.poisson(rates))
    notes = read_events(log(times + rng.random(len(times))), period=period).notes
    found = [line.split('"')[1] for line in notes if line.startswith("Rhythm")]
    assert found == ([hint] if hint else [])
