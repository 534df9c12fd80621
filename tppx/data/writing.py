"""Data as files that the readers read back."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.atomic import replacing
from tppx.data.clock import Clock
from tppx.data.errors import DataError
from tppx.data.events import EventData
from tppx.data.panel import PanelData
from tppx.data.subjects import Subjects
from tppx.data.table_file import DATE_FORMAT, write_table

_OWN_COLUMNS = {
    "id",
    "time",
    "mark",
    "label",
    "start",
    "end",
    "count",
    "window_start",
    "window_end",
}


def write_events(events: EventData, path: str | Path) -> None:
    """Write ``id, time, mark, label, window_start, window_end`` as ``.csv`` or ``.parquet``.

    A subject with no events has one row with no time. Dates are written as the wall clock shows
    them, with their offsets if it changes. `read_events` with the same ``period`` and
    ``timezone`` gives the data back.
    """
    subjects, rows = _event_tables(events)
    owners = pl.Series(" owner", np.repeat(np.arange(len(events)), events.event_counts))
    table = subjects.with_columns(pl.Series(" owner", np.arange(len(events)))).join(
        rows.with_columns(owners), on=" owner", how="left", maintain_order="left_right"
    )
    write_table(table.select("id", *rows.columns, *subjects.columns[1:]), path)


def write_panel(panel: PanelData, path: str | Path) -> None:
    """Write ``id, start, end, count, label`` as ``.csv`` or ``.parquet``, for `read_panel`."""
    subjects = _subject_table(panel)[np.repeat(np.arange(len(panel)), np.diff(panel.offsets))]
    table = subjects.with_columns(
        start=_times(panel, panel.start), end=_times(panel, panel.end), count=panel.count
    )
    write_table(table.select("id", "start", "end", "count", *subjects.columns[1:]), path)


def write_easytpp(events: EventData, path: str | Path) -> None:
    """Write EasyTPP's JSON: an array in a ``.json`` file, or a record a line in ``.jsonl``.

    ``time_since_start`` counts from the start of each window, and ``type_event`` is a position in
    ``mark_names``. Each record also has the columns of `write_events`, so that `read_events` gives
    back the ids, dates, names and windows that EasyTPP's own fields cannot hold.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".jsonl"):
        raise DataError(f"Cannot write {path}: its name must end in .json or .jsonl.")
    subjects, rows = (_plain(table) for table in _event_tables(events))
    marks = np.zeros(events.n_events, np.int64) if events.marks is None else events.marks
    lines = []
    for index, subject in enumerate(subjects.iter_rows(named=True)):
        own = slice(*events.offsets[index : index + 2].tolist())
        elapsed = events.times[own] - events.start[index]
        record = {
            "dim_process": events.schema.n_marks,
            "seq_idx": index,
            "seq_len": len(elapsed),
            "time_since_start": elapsed.tolist(),
            "time_since_last_event": np.diff(elapsed, prepend=0.0).tolist(),
            "type_event": marks[own].tolist(),
        }
        lines.append(json.dumps(record | subject | rows[own].to_dict(as_series=False)))
    text = "\n".join(lines) if suffix == ".jsonl" else "[\n{}\n]".format(",\n".join(lines))
    with replacing(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def _subject_table(data: Subjects[Any]) -> pl.DataFrame:
    columns = {"id": data.ids, "label": data.labels}
    table = pl.DataFrame({k: each.tolist() for k, each in columns.items() if each is not None})
    if data.covariates is None:
        return table
    if taken := sorted(_OWN_COLUMNS.intersection(data.covariates.columns)):
        raise DataError(f"The file has columns of its own called {taken}. Rename those covariates.")
    return table.hstack(data.covariates)


def _event_tables(events: EventData) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row for each subject, and a row for each event."""
    subjects = _subject_table(events).with_columns(
        window_start=_times(events, events.start), window_end=_times(events, events.end)
    )
    rows = _times(events, events.times).to_frame("time")
    if events.marks is not None:
        rows = rows.with_columns(mark=pl.Series(events.mark_names, dtype=pl.String)[events.marks])
    return subjects, rows


def _times(data: Subjects[Any], values: NDArray[np.float64]) -> pl.Series:
    """Times in the user's terms, with as many digits as it takes to read the same floats back."""
    clock = data.clock
    if clock.origin is None:
        if not clock.zero:
            return pl.Series(values)
        if not (values % 1).any():
            return pl.Series(values.astype(np.int64) + clock.zero)
        return pl.Series(values).cast(pl.Decimal(38, 9)) + clock.zero
    dates = _wall_dates(replace(clock, rules=None), clock.on_wall(values))
    if not len(clock.wall_jumps(data.start.min() - 1, data.end.max() + 1).at):
        return dates
    # Only its offset says which pass of a repeated hour a time is in.
    minutes, codes = np.unique(np.rint(60 * clock.utc_offsets(values)), return_inverse=True)
    offsets = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02.0f}:{abs(m) % 60:02.0f}" for m in minutes]
    return dates.dt.strftime(DATE_FORMAT) + pl.Series(offsets, dtype=pl.String)[codes]


def _wall_dates(clock: Clock, values: NDArray[np.float64]) -> pl.Series:
    hours = np.floor(values)
    nanoseconds = np.rint((values - hours) * 3.6e12).astype(np.int64)
    # Far from the origin a float is coarser than a nanosecond, and its last digits are noise.
    excess = nanoseconds - np.rint(nanoseconds / 1000).astype(np.int64) * 1000
    if (np.abs(excess) <= 2 * 3.6e12 * np.spacing(np.abs(values))).all():
        return clock.in_user_terms(values)
    start = np.datetime64(clock.origin, "ns") + hours.astype("timedelta64[h]")
    return pl.Series(start + nanoseconds.astype("timedelta64[ns]"))


def _plain(table: pl.DataFrame) -> pl.DataFrame:
    """Dates and exact decimals as text, for JSON."""
    return table.with_columns(
        pl.col(pl.Datetime).dt.strftime(DATE_FORMAT), pl.col(pl.Decimal).cast(pl.String)
    )
