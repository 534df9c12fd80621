from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from tests.data.equality import assert_same, note
from tests.data.ids import readable
from tppx import DataError, DataWarning, read_counts, read_events
from tppx.data import write_events

PARIS = ZoneInfo("Europe/Paris")
STARTS = {
    "spring": datetime(2024, 3, 29, 23, tzinfo=UTC),
    "autumn": datetime(2024, 10, 25, 22, tzinfo=UTC),
}


@pytest.fixture(params=STARTS)
def every(request):
    """A function that gives Paris' times at even steps over three days that hold a change."""

    def moments(minutes):
        steps = range(0, 72 * 60, minutes)
        return [(STARTS[request.param] + timedelta(minutes=n)).astimezone(PARIS) for n in steps]

    return moments


def written(moments, offsets=True):
    texts = [(at if offsets else at.replace(tzinfo=None)).isoformat() for at in moments]
    return pl.DataFrame({"time": texts})


@pytest.mark.parametrize(
    ("offsets", "zone"),
    [(True, PARIS.key), (True, None), (False, PARIS.key)],
    ids=["zone_and_offsets", "offsets_alone", "zone_alone"],
)
def test_gaps_across_a_change_are_true(every, offsets, zone):
    events = read_events(written(every(5), offsets), period="1d", timezone=zone)
    np.testing.assert_allclose(np.diff(events.times), 5 / 60)
    shown = events.clock.in_user_terms(events.times).to_list()
    assert shown == [at.replace(tzinfo=None) for at in every(5)]


def test_shuffled_times_with_no_offset_fill_both_passes(every):
    frame = written(every(1), False).sample(fraction=1, shuffle=True, seed=0)
    events = read_events(frame, period="1d", timezone=PARIS.key)
    assert set(np.bincount((events.times + 1e-6).astype(int))) == {60}


def test_a_change_in_times_with_no_zone_asks_for_it(every):
    with pytest.warns(DataWarning, match="clocks changed.*timezone="):
        read_events(written(every(2), False), period="1d")


def test_a_time_that_the_zone_skips_warns(read_times):
    with pytest.warns(DataWarning, match="row 3.*skips"):
        events = read_times("2024-03-31 01:00", "2024-03-31 02:30", timezone=PARIS.key)
    assert np.diff(events.times).tolist() == [1.5]


def test_written_events_read_back_across_a_change(every, tmp_path):
    events = read_events(written(every(7)), period="1d", timezone=PARIS.key)
    for name in ("log.csv", "log.parquet"):
        write_events(events, tmp_path / name)
        assert_same(read_events(tmp_path / name, period="1d"), events)


def test_data_conforms_to_the_clock_of_a_model(every):
    events = read_events(written(every(7)), period="1d", timezone=PARIS.key)
    january = written([datetime(2024, 1, 5, 9)])
    zoned = events.conform(read_events(january, period="1d", timezone=PARIS.key).schema)
    np.testing.assert_allclose(np.diff(zoned.times), 7 / 60)
    with pytest.warns(DataWarning, match="Fit it again with timezone="):
        walled = events.conform(read_events(january, period="1d").schema)
    dates = sorted(at.replace(tzinfo=None) for at in every(7))
    for data in (zoned, walled):
        assert sorted(data.clock.in_user_terms(data.times)) == dates
    assert walled.times[0] % 24 == 0


@pytest.mark.parametrize("minutes", [15, 60, 360, 1440])
@pytest.mark.parametrize("form", ["offsets", "bare", "bare_and_pooled"])
def test_totals_have_their_real_exposure(every, minutes, form):
    def tick(at):
        minute = (at.hour * 60 + at.minute) // minutes * minutes
        start = at.replace(hour=minute // 60, minute=minute % 60)
        return (start.replace(tzinfo=None) if form == "bare_and_pooled" else start).isoformat()

    totals = pl.DataFrame({"time": map(tick, every(1))}).group_by("time").len("count").sort("time")
    totals = totals if form == "offsets" else totals.with_columns(pl.col("time").str.head(19))
    panel = read_counts(totals, timezone=PARIS.key)
    assert panel.n_events == 72 * 60
    np.testing.assert_allclose((panel.count / (panel.end - panel.start))[:-1], 60)
    np.testing.assert_allclose(panel.start[1:], panel.end[:-1])


def test_a_total_for_the_skipped_hour_must_be_zero():
    frame = pl.DataFrame({"ds": [f"2024-03-31 0{hour}:00" for hour in (1, 2, 3)], "y": [4, 0, 5]})
    panel = read_counts(frame, timezone=PARIS.key)
    assert (panel.count.tolist(), (panel.end - panel.start).tolist()) == ([4, 5], [1, 1])
    with pytest.raises(DataError, match="skips"):
        read_counts(frame.with_columns(y=3), timezone=PARIS.key)


@pytest.mark.parametrize(
    ("period", "months"),
    [
        ("1M", 1),
        ("1mo", 1),
        ("monthly", 1),
        ("3MS", 3),
        ("1q", 3),
        ("6 months", 6),
        ("1y", 12),
        ("2y", 24),
    ],
    ids=readable,
)
def test_calendar_periods_keep_their_phase(read_times, period, months):
    dates = [
        f"{2001 + month // 12}-{month % 12 + 1:02}-15 10:00" for month in range(240, 480, months)
    ]
    events = read_times(*dates, period=period)
    phases = events.clock.on_cycle(events.times) % events.period
    np.testing.assert_allclose(phases, 14 * 24 + 10)
    assert "calendar" in note(events, "Period")
    later = read_times(*dates[3:], period=period).conform(events.schema)
    np.testing.assert_allclose(later.times, events.times[3:])


def test_a_small_m_is_still_a_minute(read_times):
    assert read_times("2024-01-01 10:00", "2024-01-01 11:00", period="90m").period == 1.5
