import gzip
import tracemalloc

import polars as pl
import pytest
import xlsxwriter

from tests.data.ids import readable
from tppx import DataError, read_events
from tppx.data.reading.formats import files

LOG = b"id,time,mark\n" + b"a,1,x\na,2,y\na,30,z\n" * 50


@pytest.mark.parametrize(
    ("variable", "limit", "content"),
    [
        ("TPPX_MAX_FILE_BYTES", 500, LOG),
        ("TPPX_MAX_FILE_BYTES", 500, gzip.compress(LOG)),
        ("TPPX_MAX_LINE_BYTES", 50, LOG + b"b" * 60 + b",1,x\n"),
        ("TPPX_MAX_JSON_DEPTH", 3, b'{"time": 1, "text": "[[[[", "x": [[[1]]], "id": 1}'),
        ("TPPX_MAX_LINE_BYTES", 50, gzip.compress(b"0" * 60)),
        ("TPPX_MAX_COLUMNS", 2, LOG),
        ("TPPX_MAX_MARKS", 2, LOG),
        ("TPPX_MAX_GRID_CELLS", 10, LOG),
    ],
    ids=readable,
)
def test_each_limit_refuses_and_can_be_raised(tmp_path, monkeypatch, variable, limit, content):
    (path := tmp_path / "log").write_bytes(content)
    monkeypatch.setenv(variable, str(limit))
    with pytest.raises(DataError, match=f"more than {limit} .*{variable}"):
        read_events(path, period=1)
    monkeypatch.setenv(variable, str(2 * limit if "DEPTH" in variable else 1e6))
    assert read_events(path, period=1, repeats="keep").n_events


def test_a_large_archive_is_measured_before_it_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_CHUNK", 2**16)
    monkeypatch.setattr(files, "_KEPT_UNMEASURED", 2**18)
    (path := tmp_path / "log.gz").write_bytes(gzip.compress(LOG * 20_000))
    assert files.read_bytes(path) == LOG * 20_000
    monkeypatch.setenv("TPPX_MAX_FILE_BYTES", "1e7")
    tracemalloc.start()
    with pytest.raises(DataError, match="once decompressed"):
        read_events(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e6


def test_small_files_that_would_unfold_are_refused(tmp_path, monkeypatch):
    (tmp_path / "deep.json").write_text("[" * 100_000)
    with pytest.raises(DataError, match="nesting"):
        read_events(tmp_path / "deep.json")
    with xlsxwriter.Workbook(tmp_path / "corner.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "time")
        sheet.write("XFD1048576", 1)
    with pytest.raises(DataError, match="reaches XFD1048576"):
        read_events(tmp_path / "corner.xlsx")
    pl.select(time=pl.repeat(1.0, 10**6)).write_parquet(tmp_path / "constant.parquet")
    monkeypatch.setenv("TPPX_MAX_FILE_BYTES", "1e6")
    with pytest.raises(DataError, match="once decompressed"):
        read_events(tmp_path / "constant.parquet")
    (tmp_path / "blank.csv").write_text("id,time" + "\n" * 10**5)
    with pytest.raises(DataError, match="as a table"):
        read_events(tmp_path / "blank.csv")
