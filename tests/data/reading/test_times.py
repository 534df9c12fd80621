from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from tests.data.equality import assert_same, moments, note
from tests.data.ids import readable
from tppx import DataError, DataWarning, read_events

MOMENT = datetime(2024, 3, 25, 14, 5, 9)


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-25T14:05:09",
        " 2024-03-25 14:05:09.000 ",
        "2024-03-25T14:05:09Z",
        "2024-03-25 14:05:09 UTC",
        "2024-03-25T19:35:09+05:30",
        "2024-03-25 07:05:09 -0700",
        "2024-03-25 15:05:09+01",
        "2024-03-25T15:05:09+01:00[Europe/Paris]",
        "2024/3/25 2:05:09 PM",
        "25/03/2024 14:05:09",
        "3/25/2024, 2:05:09\u202fp.m.",
        "3/25/24 14:05:09",
        "25.03.2024 14:05:09",
        "25-MAR-24 02:05:09 pm",
        "March 25th, 2024 at 2:05:09 PM",
        "Mon, 25 Mar 2024 14:05:09 GMT",
        "Mon Mar 25 07:05:09 2024 -0700",
        "Mon Mar 25 14:05:09 +0000 2024",
        "Mon Mar 25 2024 15:05:09 GMT+0100 (Central European Time)",
        "25/Mar/2024:07:05:09 -0700",
        "20240325T140509Z",
        "20240325140509",
        "1711375509",
        "1711375509.000",
        "1711375509000",
        "1.711375509e12",
        "1711375509000000",
        "1711375509000000000",
    ],
    ids=readable,
)
def test_a_moment_in_any_spelling(read_times, text):
    assert moments(read_times(text, timezone="UTC")) == [MOMENT]


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("45376.58690972222", "excel"),
        ("24/03/25 14:05:09", "year_first"),
        ("25/03/24 14:05:09", "day_first"),
        ("2024 085 14h05m09.000", "%Y %j %Hh%Mm%S.%f"),
        ("2024_03_25 16:05:09 +0200", "%Y_%m_%d %H:%M:%S %z"),
    ],
    ids=readable,
)
def test_time_format(read_times, text, form):
    assert moments(read_times(text, time_format=form, timezone="UTC")) == [MOMENT]


def test_noon_midnight_and_fractions(read_times):
    texts = ["2024-01-01 12:00 AM", "2024-01-01 12:30 PM", "2024-01-01T23:00:00,25"]
    events = read_times(*texts, "2024-01-01 24:00")
    np.testing.assert_allclose(events.times, [0, 12.5, 23 + 0.25 / 3600, 24], rtol=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "2024-02-30",
        "2024-01-01 25:00",
        "2024-01-01 13:00 PM",
        "2024-01-01 10:00:00 EST",
        "10:30",
        "0001-01-01T00:00:00",
        "2024-01-01T10:00:00+25:00",
        "2024-01-01 10",
        "1704103200",
        "n/a",
    ],
)
def test_what_is_no_date_stops_the_read(read_times, text):
    with pytest.raises(DataError, match=r"row 4, subject 'a'.*cannot be read as a date \(1 row"):
        read_times("2024-01-01T10:00:00", "2024-01-02T10:00:00", text)


def test_day_or_month_first_is_proved_or_asked(read_times):
    assert moments(read_times("01/02/2024", "13/02/2024"))[0] == datetime(2024, 2, 1)
    assert moments(read_times("01/02/2024", "02/13/2024"))[0] == datetime(2024, 1, 2)
    assert moments(read_times("01/02/2024", time_format="day_first")) == [datetime(2024, 2, 1)]
    with pytest.raises(DataError, match=r"row 2.*01 February 2024 or 02 January 2024.*day_first"):
        read_times("01/02/2024", "03/04/2024")
    with pytest.raises(DataError, match="reads only as month_first"):
        read_times("13/02/2024", "02/13/2024", bad_rows="drop")
    with pytest.raises(DataError, match="year_first"):
        read_times("24/01/31")


def test_a_date_and_a_time_of_day_in_two_columns(read):
    assert moments(read("Date,Time,User\n25/03/2024,2:05:09 PM,a\n")) == [MOMENT]


def test_nanoseconds_are_kept(read_times):
    ticks = [1_711_375_509_000_000_001 + step for step in (0, 1, 3)]
    assert np.diff(read_times(*ticks).times).tolist() == [1, 2]
    assert read_times(*ticks, period=1000).times.tolist() == [1, 2, 4]
    seconds = [f"{tick // 10**9}.{tick % 10**9:09}" for tick in ticks]
    np.testing.assert_allclose(np.diff(read_times(*seconds).times), [1e-9, 2e-9], rtol=1e-9)
    iso = read_times(*(f"{MOMENT.isoformat()}{text[10:]}Z" for text in seconds), period="1d")
    np.testing.assert_allclose(np.diff(iso.times) * 3.6e12, [1, 2], atol=0.02)
    assert_same(read_times(*ticks, period="1d"), iso)
    assert_same(read_times(*seconds, period="1d"), iso)


def test_numbers_keep_their_unit_unless_dates_are_asked_for(read_times):
    events = read_times(1711375509, 1711475509, period=86400)
    assert events.times.tolist() == [1711375509, 1711475509]
    assert 'time_format="epoch_s"' in note(events, "Unit")
    with pytest.raises(DataError, match=r"period='1d' needs dates.*'12.5'.*epoch_s"):
        read_times(12.5, 30, period="1d")
    assert read_times(1800, 90000, period="1d", time_format="epoch_s").times.tolist() == [0.5, 25]
    with pytest.raises(DataError, match="a number or a date without separators"):
        read_times("202403251405")


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1 234,5", "1'000'000"], [1234.5, 1e6]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1,234,567", "12,34,568"], [1234567, 1234568]),
        (["\u22122", "1e3"], [-2, 1000]),
    ],
    ids=readable,
)
def test_numbers_in_any_spelling(read_times, texts, values):
    assert read_times(*texts).times.tolist() == values


def test_a_doubtful_decimal_sign_is_asked_for(read):
    for content in ['id,time\na,"1,234"\n', "id;time\na;1.234\n", "time\tid\n1.234\ta\n950\ta\n"]:
        with pytest.raises(DataError, match=r"row 2.*could be.*decimal="):
            read(content)
    assert read("id;time\na;1.234\n", decimal=",").times.tolist() == [1234]
    assert read("id,time\na,1.234\n").times.tolist() == [1.234]
    with pytest.raises(DataError, match="cannot be read as a number"):
        read("id;time\na;1,5\na;2.5\n")


def test_a_daily_period_follows_the_wall_clock_across_daylight_saving(read_times):
    zone = ZoneInfo("America/New_York")
    nines = [datetime(2024, 3, 1, 9, tzinfo=zone) + timedelta(days=7 * n) for n in range(40)]
    unix = [int(at.timestamp()) for at in nines]

    def hours(events):
        return set(events.clock.on_cycle(events.times) % 24)

    assert hours(read_times(*unix, period="1d", timezone=zone.key)) == {9}
    assert hours(read_times(*unix, period="1d")) == {13, 14}
    assert hours(read_times(*(at.isoformat() for at in nines), period="1d")) == {9}
    typed = read_events(pl.DataFrame({"time": nines}), period="1d")
    assert (hours(typed), typed.clock.timezone) == ({9}, zone.key)


def test_mixed_offsets_keep_their_own_clocks_only_for_a_period(read_times):
    texts = "2024-01-01T09:00:00+01:00", "2024-01-01T09:00:00-05:00"
    rhythm, plain = read_times(*texts, period="1d"), read_times(*texts)
    assert (rhythm.times.tolist(), plain.times.tolist()) == ([9, 9], [8, 14])
    assert "own local time" in note(rhythm, "Clock")
    assert note(plain, "Clock").startswith("Clock: UTC")
    assert read_times(*texts, timezone="local").times.tolist() == [9, 9]
    assert read_times(*texts, period="1d", timezone="+05:30").times.tolist() == [13.5, 19.5]
    with pytest.raises(DataError, match=r"row 3.*has no UTC offset.*timezone="):
        read_times(texts[0], "2024-01-01T10:00:00")


def test_the_same_instant_at_another_offset_conforms(read_times):
    india, utc = read_times("2024-01-02T03:30:00+05:30"), read_times("2024-01-01T22:00:00Z")
    assert india.conform(utc.schema).times.tolist() == utc.times.tolist() == [22]


@pytest.mark.parametrize(
    ("period", "hours"),
    [
        ("1d", 24),
        ("1w", 168),
        ("2 weeks", 336),
        ("5h", 5),
        ("1h30m", 1.5),
        ("1y", 8766),
        (timedelta(days=10), 240),
        ("daily", 24),
        (12, 12),
    ],
    ids=readable,
)
def test_any_two_files_agree_in_phase(read_times, period, hours):
    longer = read_times("2023-06-07T01:00:00", MOMENT, period=period)
    later = read_times(MOMENT, "2024-05-01T01:00:00", period=period)
    assert longer.period == hours
    assert later.times[0] % hours == pytest.approx(longer.times[1] % hours)
    assert later.conform(longer.schema).times[0] == pytest.approx(longer.times[1])
    assert later.clock.origin.time() == datetime.min.time()


def test_a_week_starts_on_monday(read_times):
    assert read_times("2024-03-28 06:00", period="1w").times.tolist() == [3 * 24 + 6]


def test_dates_alone_cover_whole_days_and_cannot_show_a_daily_rhythm(read_times):
    assert read_times("2024-01-01", "3 Jan 2024").end.tolist() == [72]
    frame = pl.DataFrame({"date": [date(2024, 1, 1), date(2024, 1, 8)]})
    assert read_events(frame, period="1w").end.tolist() == [192]
    with pytest.warns(DataWarning, match="dates alone"):
        read_events(frame, period="1d")


def test_a_period_in_seconds_for_dates_warns(read_times):
    with pytest.warns(DataWarning, match="Dates count in hours"):
        read_times("2024-01-01 10:00", "2024-01-09 11:00", period=86400)
    with pytest.raises(DataError, match="over a century"):
        read_times("2024-01-01 10:00", period=86_400_000)
