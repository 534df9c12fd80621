import json
from datetime import date, datetime, time
from decimal import Decimal

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from tests.data.equality import assert_same, moments, note
from tests.data.ids import readable
from tppx import DataError, read_events

TIMES = [datetime(2024, 3, 25, 14, 5, 9, 250_000), datetime(2024, 3, 26, 1)]
COLUMNS = {"user_id": [7, 12], "timestamp": TIMES}
CLEAN = "id,time\n7,2024-03-25T14:05:09.25\n12,2024-03-26T01:00:00\n"


@pytest.mark.parametrize(
    "frame",
    [
        pl.DataFrame(COLUMNS),
        pl.LazyFrame(COLUMNS),
        pl.DataFrame(COLUMNS).cast({"user_id": pl.Float64, "timestamp": pl.Datetime("ns")}),
        pl.DataFrame(COLUMNS).cast(pl.String).cast(pl.Categorical),
        pl.DataFrame({**COLUMNS, "payload": [[1], [2, 3]]}),
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).set_index("timestamp"),
        pd.DataFrame({**COLUMNS, "user_id": [7, "12"], 0: [object(), 1]}),
    ],
    ids=readable,
)
def test_frames(read, frame):
    assert_same(read_events(frame), read(CLEAN))


def test_parquet(read, tmp_path):
    pl.DataFrame(COLUMNS).write_parquet(tmp_path / "log[1].parquet")
    assert_same(read_events(tmp_path / "log[1].parquet"), read(CLEAN))


def test_typed_numbers_and_their_gaps():
    assert read_events(pl.DataFrame({"time": [Decimal("1.25")]})).times.tolist() == [1.25]
    events = read_events(pl.DataFrame({"id": ["a", "b"], "time": [1.0, float("nan")]}))
    assert events.event_counts.tolist() == [1, 0]
    with pytest.raises(DataError, match="The frame, row 1, subject 'a': 'inf'"):
        read_events(pl.DataFrame({"id": ["a", "a"], "time": [1.0, float("inf")]}))
    with pytest.raises(DataError, match="cannot be read"):
        read_events(pl.DataFrame({"time": [True, False]}))


def test_what_is_no_source(tmp_path):
    with pytest.raises(DataError, match="from_sequences"):
        read_events([[1.0, 2.0]])
    with pytest.raises(DataError, match="no file or folder"):
        read_events(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="no data files"):
        read_events(tmp_path)


def workbook(path, sheets, **options):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm", **options}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


@pytest.mark.parametrize("date_1904", [False, True])
def test_workbook_dates(read, tmp_path, date_1904):
    rows = [["Report"], [], ["User", "Time"], *zip(*COLUMNS.values(), strict=True)]
    path = workbook(tmp_path / "a.xlsx", {"Notes": [["Read me"]], "Log": rows}, date_1904=date_1904)
    assert_same(read_events(path), read(CLEAN))
    rows = [["date", "time"], [date(2024, 3, 25), time(9, 30)]]
    path = workbook(tmp_path / "b.xlsx", {"Log": rows}, date_1904=date_1904)
    assert moments(read_events(path)) == [datetime(2024, 3, 25, 9, 30)]


def test_workbook_cells_keep_their_digits_and_their_rows(tmp_path):
    rows = [["id", "time"], ["007", 1.23456789012345e-7], [7, 0.1234567890123], ["NA", 5]]
    events = read_events(workbook(tmp_path / "a.xlsx", {"Log": rows}))
    assert list(events.ids) == ["007", "7", "NA"]
    assert events.times.tolist() == [row[1] for row in rows[1:]]
    with pytest.raises(DataError, match="row 7, subject 'b': 'soon'"):
        read_events(workbook(tmp_path / "b.xlsx", {"Log": [[], *rows, [], ["b", "soon"]]}))


def test_the_sheet_is_asked_for_when_two_hold_data(tmp_path):
    sheets = {name: [["id", "time"], [name, 1]] for name in ("May", "June")}
    path = workbook(tmp_path / "a.xlsx", sheets)
    with pytest.raises(DataError, match="'May', 'June' could each hold the data"):
        read_events(path)
    assert list(read_events(path, sheet="June").ids) == ["June"]


@pytest.mark.parametrize(
    "text",
    [
        '[{"id": 12345678901234567891, "time": 1.5}, {"time": "2", "id": "007", "x": [1]}]',
        '{"id": 12345678901234567891, "time": 1.5}\n\n{"id": "007", "time": 2}\n',
        '{"n": 2, "data": [{"user": {"id": 12345678901234567891}, "t": 1.5},'
        ' {"user": {"id": "007"}, "t": 2}]}',
        '{"12345678901234567891": [1.5], "007": [2]}',
        '{"id": [12345678901234567891, "007"], "time": [1.5, 2]}',
        '[{"id": 12345678901234567891, "times": [1.5]}, {"id": "007", "times": [2]}]',
    ],
    ids=readable,
)
def test_json(save, text):
    events = read_events(save(text, "log.json"))
    assert (list(events.ids), events.times.tolist()) == (["007", "12345678901234567891"], [2, 1.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"id": 1, "time": 1}\n{"id": 1, "time": }', "line 2, column 19 is not valid JSON"),
        ('[{"id": 1, "time": 1}, {"id": 1}]', "record 2, subject '1'.*missing time"),
        ("[[1, 2], [3]]", "record 1 is not an object"),
        ('{"id": 1, "time": [1, 2], "mark": ["a"]}', "unequal lengths"),
        ('{"train": [{"time": 1}], "test": [{"time": 2}]}', "several lists"),
        ("[]", "is empty"),
    ],
    ids=readable,
)
def test_bad_json(save, text, message):
    with pytest.raises(DataError, match=message):
        read_events(save(text, "log.json"))


def test_easytpp(save):
    records = [
        {"dim_process": 11, "seq_idx": 0, "time_since_start": [0.5, 2], "type_event": [10, 2]},
        {"dim_process": 11, "seq_idx": 1, "time_since_start": [], "type_event": []},
        {"dim_process": 11, "seq_idx": 2, "time_since_start": [0, 7], "type_event": [0, 0]},
    ]
    path = save(json.dumps(records), "train.json")
    events = read_events(path)
    assert (events.times.tolist(), events.marks.tolist()) == ([0.5, 2, 0, 7], [10, 2, 0, 0])
    assert events.mark_names == tuple(map(str, range(11)))
    assert (events.start.tolist(), events.end.tolist()) == ([0, 0, 0], [2, 7, 7])
    assert read_events(path, window="shared").end.tolist() == [7, 7, 7]


def test_a_folder_with_a_file_for_each_sequence(save):
    save("id,time\n1,4\n2,1.5\n", "logs/007.csv")
    save("ID; Time\n1;3\n", "logs/b.c.txt")
    save("id,time\n", "logs/idle.csv")
    save("About these files", "logs/README.md")
    folder = save("", "logs/.hidden").parent
    events = read_events(folder)
    assert list(events.ids) == ["007", "b.c", "idle"]
    assert (events.times.tolist(), events.event_counts.tolist()) == ([1.5, 4, 3], [2, 1, 0])
    assert "README.md" in note(events, "Skipped")
    assert_same(read_events(folder, **events.read_options), events)
    save("id,time\n1,2\n2,soon\n", "logs/z.csv")
    with pytest.raises(DataError, match=r"logs/z\.csv, row 3, subject 'z': 'soon'"):
        read_events(folder)


def test_a_folder_of_bare_times_or_of_parts(save):
    save("1\n2\n", "bare/a.txt")
    assert read_events(save("3\n", "bare/b.txt").parent).event_counts.tolist() == [2, 1]
    save("user_id,time\nx,1\ny,2\n", "parts/0.csv")
    assert list(read_events(save("user_id,time\nx,3\n", "parts/1.csv").parent).ids) == ["x", "y"]
