"""Scanned data is the data that `read_events` gives, and loads no more than it is asked for."""

import pickle
from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tppx
from tppx.data import scan_events
from tppx.data.scanning import files, scanned, source, survey
from tppx.data.ties import spread

pytestmark = pytest.mark.filterwarnings("ignore::tppx.DataWarning")
# The clocks of Paris go forward in the ten days after this second.
MARCH = 1_711_400_000


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(files, "SLICE_ROWS", 150)
    monkeypatch.setattr(source, "SLICE_ROWS", 150)
    monkeypatch.setattr(scanned, "FEW_EVENTS", 100)
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", 50)


def log(seed=0, n_rows=1000):
    rng = np.random.default_rng(seed)
    who = rng.geometric(0.15, n_rows)
    return pl.DataFrame(
        {
            "user": who,
            "time": MARCH + rng.choice(864_000, n_rows, replace=False),
            "kind": rng.choice(["view", "buy", "rare"], n_rows, p=[0.7, 0.298, 0.002]),
            "arm": who % 2,
            "until": MARCH + 900_000 + who,
        }
    )


def written(frame, folder, n_files=3):
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), n_files)):
        (folder / f"day={number}").mkdir()
        frame[rows].write_parquet(folder / f"day={number}" / "part.parquet", row_group_size=100)
    return folder


def assert_same(found, expected):
    for name in ("ids", "offsets", "times", "marks", "start", "end", "labels"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)
    for name in ("clock", "period", "mark_names"):
        assert getattr(found, name) == getattr(expected, name)


DATED = pl.from_epoch("time")
FORMS = {
    "numbers": (pl.col("time") / 7, {"period": 1000, "mark": False}),
    "nanoseconds": (pl.col("time") * 10**9 + 1, {"mark": "kind"}),
    "unix times": (pl.col("time"), {"period": "1w", "end": "until", "label": "arm"}),
    "dates": (DATED, {"period": "1d", "start": datetime(2024, 3, 1), "mark": "kind"}),
    "days": (DATED.dt.date(), {"period": "1w", "mark": False}),
    "zoned": (DATED.dt.replace_time_zone("UTC"), {"period": "1d", "timezone": "Europe/Paris"}),
    "own windows": (pl.format("u{}", "user").cast(pl.Categorical).alias("user"), {"window": "own"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_scan_equals_the_reader(form, tmp_path):
    change, keywords = FORMS[form]
    frame = log().with_columns(change)
    found = scan_events(written(frame, tmp_path), **keywords)
    assert_same(found, tppx.read_events(frame, **keywords))


def test_what_write_events_wrote_is_scanned_whole(tmp_path):
    data = tppx.EventData.from_sequences([[1, 2.5], [], [3]], start=[0, 1, 2], end=[4, 5, 6])
    tppx.data.write_events(data, tmp_path / "log.parquet")
    assert_same(scan_events(tmp_path / "*.parquet"), tppx.read_events(tmp_path / "log.parquet"))


def test_subsets_ties_and_pickles_stay_on_disk_and_agree(tmp_path):
    frame = log().with_columns(pl.col("time") // 3600)
    lazy, eager = (
        scan_events(written(frame, tmp_path), mark=False),
        tppx.read_events(frame, mark=False),
    )
    lazy, eager = (spread(data, 1, 0) for data in (lazy, eager))
    for rows in [5, 0, 1, 2], [9], [0, 0, 1]:
        assert_same(pickle.loads(pickle.dumps(lazy.subset(rows))), eager.subset(rows))
    assert isinstance(lazy.subset([0, 1]), scanned.ScannedEvents)
    assert not lazy._shares
    assert_same(replace(lazy, period=24.0), replace(eager, period=24.0))


def test_a_share_of_sorted_files_reads_only_its_slices(tmp_path, monkeypatch):
    data, read, seen = scan_events(written(log().sort("user"), tmp_path)), files.Files.read, []
    monkeypatch.setattr(files.Files, "read", lambda *args: seen.append(1) or read(*args))
    share, mine = data.share(1, 2), data.parts(2)[1]
    assert len(seen) <= 2
    assert share.n_events == data.event_counts[mine].sum()
    assert_same(share.subset(mine), data.loaded().subset(mine))


@settings(max_examples=40)
@given(st.lists(st.sampled_from([0, 3, 5000]), min_size=1, max_size=9), st.integers(1, 9))
def test_the_parts_hold_each_subject_once_and_none_is_needlessly_empty(counts, n_parts):
    data = object.__new__(scanned.ScannedEvents)
    vars(data).update(ids=np.arange(len(counts)), offsets=np.cumsum([0, *counts]), _edges={})
    parts = data.parts(n_parts)
    assert np.concatenate(parts).tolist() == list(range(len(counts)))
    assert len(parts) == n_parts
    assert sum(len(part) > 0 for part in parts) == min(n_parts, len(counts))


@pytest.mark.parametrize("column", ["user", "time", "kind"])
def test_a_missing_value_is_refused_with_its_place(column, tmp_path):
    frame = log(n_rows=900).with_columns(pl.when(pl.int_range(pl.len()) != 457).then(column))
    with pytest.raises(tppx.DataError, match=r"day=1/part\.parquet, row 158.*missing"):
        scan_events(written(frame, tmp_path), mark="kind")


def test_files_that_cannot_be_shared_out_are_refused(tmp_path):
    with pytest.raises(tppx.DataError, match="no Parquet file"):
        scan_events(tmp_path)
    log().with_columns(DATED.cast(pl.String)).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(tppx.DataError, match="numbers or dates"):
        scan_events(tmp_path)
    log().write_parquet(tmp_path / "0.parquet")
    with pytest.raises(tppx.DataError, match="Write all the files alike"):
        scan_events(tmp_path)
    data = scan_events(tmp_path / "0.parquet")
    log(seed=1).write_parquet(tmp_path / "0.parquet")
    with pytest.raises(tppx.DataError, match="has changed"):
        data.loaded()
