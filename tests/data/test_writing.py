import csv
import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.data.equality import assert_same
from tppx import DataError, EventData, read_events, read_panel
from tppx.data import censor, load_flights, write_easytpp, write_events, write_panel
from tppx.data.table_file import write_table

TEXTS = ["'=quoted", "+1 555", "-2", "007", "<b>", "=1+1", "@home", "NA", 'a,"b"\nc', "東京"]
WRITERS = {
    "log.csv": write_events,
    "log.parquet": write_events,
    "log.json": write_easytpp,
    "log.jsonl": write_easytpp,
}


def awkward():
    rng = np.random.default_rng(0)
    sizes = [0, 3, 1, 0, 9, 2, 2, 5, 1, 0]
    events = EventData.from_sequences(
        [rng.uniform(0.3, 7, size) for size in sizes],
        marks=[rng.choice(["=x", "NA", "1"], size) for size in sizes],
        start=rng.uniform(0, 0.3, 10),
        end=rng.uniform(7, 9, 10),
        labels=[0, 1] * 5,
    )
    return replace(events, ids=np.array(TEXTS))


def fine(**options):
    ticks = 1_711_375_509_000_000_001 + np.array([0, 1, 10**13 + 7, 10**14 + 3])
    return read_events(pl.DataFrame({"id": [1, 1, 2, 2], "time": ticks}), **options)


SAMPLES = {
    "awkward": awkward,
    "plain": lambda: EventData.from_sequences([[0.1 * n] for n in range(12)] + [[]], end=2),
    "dated": lambda: load_flights("origin", "carrier"),
    "nanoseconds": fine,
    "dated nanoseconds": lambda: fine(period="1d"),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_events_read_back_equal(tmp_path, sample, name):
    events = SAMPLES[sample]()
    WRITERS[name](events, tmp_path / name)
    assert_same(read_events(tmp_path / name, period=events.period), events)


@pytest.mark.parametrize("name", ["visits.csv", "visits.parquet"])
@pytest.mark.parametrize("sample", ["awkward", "dated"])
def test_panels_read_back_equal(tmp_path, sample, name):
    panel = censor(SAMPLES[sample](), [1.5, 4, 100.25])
    write_panel(panel, tmp_path / name)
    assert_same(read_panel(tmp_path / name, period=panel.period), panel)


def test_easytpp_fields(tmp_path):
    events = EventData.from_sequences([[3, 5.5]], marks=[["b", "a"]], start=1, end=9)
    write_easytpp(events, tmp_path / "train.json")
    (record,) = json.loads((tmp_path / "train.json").read_text())
    assert (record["dim_process"], record["seq_idx"], record["seq_len"]) == (2, 0, 2)
    assert record["time_since_start"] == [2, 4.5]
    assert record["time_since_last_event"] == [2, 2.5]
    assert record["type_event"] == [1, 0]


def test_text_does_not_become_a_formula_in_csv_and_is_exact_in_parquet(tmp_path):
    frame = pl.DataFrame({"=name": ["=1+1", " @x", "-2+3", "-2", "a=b", None], "x": -1.5})
    write_table(frame, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(newline="") as file:
        names, numbers = zip(*csv.reader(file), strict=True)
    assert names == ("'=name", "'=1+1", "' @x", "'-2+3", "-2", "a=b", "")
    assert set(numbers[1:]) == {"-1.5"}
    write_table(frame, tmp_path / "table.parquet")
    assert pl.read_parquet(tmp_path / "table.parquet").equals(frame)


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "table.csv").write_text("earlier")
    with pytest.raises(pl.exceptions.PolarsError):
        write_table(pl.DataFrame({"nested": [[1]]}), path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")
    with pytest.raises(DataError, match=r"\.csv or \.parquet"):
        write_events(awkward(), tmp_path / "log.pkl")
