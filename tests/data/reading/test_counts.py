import pytest

from tests.data.equality import assert_same, note
from tests.data.ids import named, readable
from tppx import DataError, DataWarning, read_counts


@pytest.fixture
def read(save):
    return lambda content, **options: read_counts(save(content), **options)


def rows(panel):
    return list(zip(panel.start.tolist(), panel.end.tolist(), panel.count.tolist(), strict=True))


@pytest.mark.parametrize(
    "header", ["ds,y", "timestamp,value", "Time,Count", "date,passengers", "slot,cars"]
)
def test_one_series(read, header):
    content = header + "\n2024-03-04 00:30,7\n2024-03-04 00:00,0\n2024-03-04 01:00,2\n"
    panel = read(content, period="1d")
    assert rows(panel) == [(0, 0.5, 0), (0.5, 1, 7), (1, 1.5, 2)]
    assert "30 minutes" in note(panel, "Ticks")
    assert panel.schema.reader == "read_counts"
    assert_same(read(content, **panel.read_options), panel)


@pytest.mark.parametrize("id", ["user_id", "unique_id", "store", "sensor"])
def test_many_series(read, id):
    panel = read(f"{id},time,count\nb,1,5\na,0,0\na,1,2\nb,0,3\n")
    assert (list(panel.ids), panel.event_counts.tolist()) == (["a", "b"], [2, 8])


@pytest.mark.parametrize(
    "days", [("01-01", "02-01", "03-01"), ("01-31", "02-29", "03-31")], ids=["first", "last"]
)
def test_months_have_their_own_lengths(read, days):
    panel = read("ds,y\n" + "".join(f"2024-{day},9\n" for day in days))
    assert ((panel.end - panel.start) / 24).tolist() == [31, 29, 31]
    assert panel.clock.describe(panel.start[0]) == "2024-01-01 00:00"


def test_months_without_a_day(read):
    panel = read("month,sales\n2023-01,5\n2023-02,0\n")
    assert ((panel.end - panel.start) / 24).tolist() == [31, 28]


def test_the_series_are_those_of_the_column_that_tells_rows_apart(read):
    panel = read("gate,city,day,count\n7,x,0,4\n7,x,1,0\n8,x,0,2\n8,x,1,3\n")
    assert (list(panel.ids), panel.event_counts.tolist()) == (["7", "8"], [4, 5])


def test_ticks_with_no_row(read):
    sparse = "id,time,count\na,0,1\na,2,3\nb,1,2\nb,2,1\n"
    assert read(sparse).count.tolist() == [1, 0, 3, 0, 2, 1]
    assert read(sparse, missing="unobserved").count.tolist() == [1, 3, 2, 1]
    assert rows(read("time,count\n0,0\n1,NaN\n2,4\n4,1\n")) == [(0, 1, 0), (2, 3, 4), (4, 5, 1)]
    with pytest.warns(DataWarning, match='missing="zero"'):
        assert read("time,count\n0,50\n1,60\n3,55\n").count.tolist() == [50, 60, 55]


def test_repeated_ticks(read):
    content = "time,count\n0,2\n0,2\n1,0\n"
    assert read(content, repeats="sum").count.tolist() == [4, 0]
    assert read(content, repeats="drop").count.tolist() == [2, 0]
    for options in ({}, {"repeats": "drop"}):
        with pytest.raises(DataError, match=r"second row.*repeats="):
            read(content + "1,3\n", **options)


def test_stamps_that_come_a_moment_late_start_their_tick(read):
    panel = read("ds,y\n2024-03-04 00:00:00,0\n2024-03-04 01:00:02,1\n2024-03-04 02:00:00,1\n")
    assert rows(panel) == [(0, 1, 0), (1, 2, 1), (2, 3, 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    named(
        {
            "fraction": ("time,count\n0,1\n1,2.5\n", "row 3.*fractional"),
            "word": ("time,count\n0,1\n1,many\n", "row 3.*cannot be read as a count"),
            "uneven": ("time,count\n0,1\n1,2\n2,0\n3.4,1\n", "row 5.*whole number of ticks"),
            "one_time": ("time,count\n0,1\n", "tick="),
            "two_candidates": ("time,bikes,cars\n0,1,2\n1,2,3\n", "holds the count"),
        }
    ),
)
def test_what_is_no_series_of_totals_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_a_period_no_longer_than_the_tick_warns(read):
    with pytest.warns(DataWarning, match="shows no rhythm"):
        read("ds,y\n2024-03-04,1\n2024-03-05,0\n", period="1d")


@pytest.mark.parametrize("written", ['"1,200"', "1.200", "1200,0", "1 200"], ids=readable)
def test_a_count_is_whole_however_it_is_written(read, written):
    assert read(f"ds;y\n2024-03-13;{written}\n2024-03-14;\n").count.tolist() == [1200]


def test_a_spreadsheet_s_day_numbers_are_asked_about(read):
    with pytest.raises(DataError, match='time_format="excel"'):
        read("ds,y\n45364,1\n45365,0\n")
