from datetime import datetime

import polars as pl
import pytest

from tests.data.equality import assert_same, moments
from tests.data.ids import named
from tppx import DataError, read_counts, read_events

REQUEST = '{} - {} [{}/Mar/2024:09:15:02 +0100] "{}" {} 12'


@pytest.mark.parametrize(
    ("content", "expected"),
    named(
        {
            "six_columns": (
                "year,month,day,hour,minute,second,magnitude\n1990,3,2,18,34,52.1,4.8",
                "1990-03-02 18:34:52.1",
            ),
            "short_names": ("id;Yr;Mo;Dy;Hr;Mn;Sec\na;1990;3;2;8;4;5,5", "1990-03-02 08:04:05.5"),
            "three_columns": ("id,day,month,year\na,2,March,1990", "1990-03-02"),
            "prefixed": ("id,order_year,order_month,order_day\na,1990,3,2", "1990-03-02"),
            "three_and_a_clock": ("id,year,month,day,time\na,1990,3,2,18:34", "1990-03-02 18:34"),
            "three_and_hhmm": ("id,year,month,day,dep_time\na,1990,3,2,0517", "1990-03-02 05:17"),
            "date_and_hour": ("id,date,hour\na,1990-03-02,7", "1990-03-02 07:00"),
            "parts_beside_a_stamp": (
                "id,year,month,time\na,1990,3,1990-03-02 07:01",
                "1990-03-02 07:01",
            ),
            "past_midnight": (
                "route_id,date,arrival_time\nr,20240304,24:10:00",
                "2024-03-05 00:10",
            ),
            "past_the_year": ("id,service_date,time\nr,31/12/2024,25:10", "2025-01-01 01:10"),
            "date_as_a_float": ("id,date,time\nA,20200628.0,06:10", "2020-06-28 06:10"),
            "hhmm": ("id,date,time\nA,2020-06-28,0610", "2020-06-28 06:10"),
            "hhmmss": ("id,date,time\nA,20200628,061005", "2020-06-28 06:10:05"),
            "time_of_day": ("id,time\na,2:05 PM", "1970-01-01 14:05"),
        }
    ),
)
def test_a_time_over_several_columns(read, content, expected):
    events = read(content)
    assert moments(events) == [datetime.fromisoformat(expected)]
    assert_same(read(content, **events.read_options), events)


def test_hhmm_that_lost_its_zeros(read):
    assert read("id,date,time\na,2020-06-28,5\n", time_format="hhmm").times.tolist() == [5 / 60]
    clocks = [100 * hour + 30 for hour in range(24)]
    events = read_events(pl.DataFrame({"year": 2020, "month": 6, "day": 28, "dep_time": clocks}))
    assert events.times.tolist() == [hour + 0.5 for hour in range(24)]


def test_two_times_of_day_are_asked_about(read):
    log = "id,date,arrival_time,departure_time\na,2024-03-04,10:00,10:30\n"
    with pytest.raises(DataError, match="'arrival_time', 'departure_time'"):
        read(log)
    assert read(log, time="departure_time").times.tolist() == [10.5]


def test_an_impossible_part_names_its_row(read):
    with pytest.raises(DataError, match=r"row 3.*'1990-2-30'"):
        read("id,year,month,day\na,1990,2,3\na,1990,2,30\n")


def test_times_of_day_alone(read):
    events = read("id,time\na,09:30\na,24:15\n", period="1d", start="08:00", end="26:00")
    assert (events.times.tolist(), events.start[0], events.end[0]) == ([9.5, 24.25], 8, 26)
    with pytest.raises(DataError, match='time_format="hhmm"'):
        read("id,time\na,0930\n")
    assert read("id,time\na,0930\n", time_format="hhmm").times.tolist() == [9.5]
    with pytest.raises(DataError, match="a day at most"):
        read("id,time\na,09:30\n", period="1w")


def test_totals_by_year_and_month(save):
    panel = read_counts(save("year,month,passengers\n1949,Jan,112\n1949,Feb,118\n"))
    assert (panel.end - panel.start).tolist() == [31 * 24, 28 * 24]
    assert panel.schema.reader == "read_counts"


def test_a_process_log(read):
    events = read(
        "org:resource,concept:name,time:timestamp,case:concept:name,case:REG_DATE\n"
        "R1,open,2021-03-01 09:00:00+01:00,c1,2021-01-01\n"
        "R2,check,2021-03-02 10:00:00.250000+01:00,c1,2021-01-01\n"
    )
    assert (list(events.ids), events.mark_names) == (["c1"], ("check", "open"))
    assert moments(events)[1] == datetime(2021, 3, 2, 10, 0, 0, 250_000)


@pytest.mark.parametrize(
    "rest", ["", ' "-" "Agent/1.0 (X; \\"Y\\", Z)"'], ids=["common", "combined"]
)
def test_an_access_log(read, rest):
    lines = [
        ("192.0.2.1", "-", "04", "GET /a,b HTTP/1.1", 200),
        ("2001:db8::1", "ann", "14", "-", 408),
    ]
    log = "".join(REQUEST.format(*line) + rest + "\n" for line in lines)
    events = read(log, mark="status")
    assert (list(events.ids), events.mark_names) == (["192.0.2.1", "2001:db8::1"], ("200", "408"))
    assert (moments(events)[1], events.clock.timezone) == (
        datetime(2024, 3, 14, 9, 15, 2),
        "+01:00",
    )
    with pytest.raises(DataError, match=r"line 3.*half a line"):
        read(log + "half a line\n")
    assert_same(read("half a line\n" + log, bad_rows="drop"), read(log))
