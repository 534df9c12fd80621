"""`scan_events`."""

import re
import warnings
from dataclasses import replace
from datetime import date, timedelta
from typing import Any, Literal

import numpy as np
import polars as pl

from tppx.data.errors import DataError, DataWarning
from tppx.data.events import EventData
from tppx.data.reading import read_events
from tppx.data.reading.containers.names import Names
from tppx.data.reading.table import counted
from tppx.data.reading.times.periods import Period
from tppx.data.reading.times.timeline import TimeOptions
from tppx.data.scanning.files import Files
from tppx.data.scanning.scanned import ScannedEvents
from tppx.data.scanning.source import ParquetSource
from tppx.data.scanning.survey import COUNT, ROW, Columns, survey

_DROP = ', or drop such rows with bad_rows="drop"'
# Enough rows to tell the columns by.
_HEAD = 10_000
# The reader's notes that hold for a whole log when they are taken from its outline.
_NOTES = ("Unit", "Clock:", "Window", "Period", "Marks", "Labels", "No events", "Dates alone")


def scan_events(
    source: Any,
    *,
    id: str | None = None,
    time: str | None = None,
    mark: str | Literal[False] | None = None,
    label: str | None = None,
    period: float | str | timedelta | None = None,
    start: float | str | date | None = None,
    end: float | str | date | None = None,
    window: str | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
) -> EventData:
    """Open a log in Parquet files, of which each process of a fit loads only its own subjects.

    The result is that of `read_events`, whose keywords these are, but its events stay on disk
    until they are needed. Times must be numbers or dates, and not text. The log is taken as clean:
    a missing value is an error, but nothing warns of repeats or stray rows.

    Args:
        source: A file, a folder, a pattern such as ``"logs/*.parquet"``, or a list of those. A
            subject's rows may be in several files, and in any order.
        id: The column of subjects.
        time: The column of times.
        mark: The column of kinds of event; ``False`` for none.
        label: A column with a known class for each subject.
        period: The length of the cycle.
        start: When observation starts: a value, or a column.
        end: When it ends.
        window: What fills in an edge that is not given.
        timezone: The wall clock to follow.
        time_format: How to read numbers as dates, such as ``"epoch_s"``.
    """
    files = Files.at(source)
    cycle = None if period is None else Period.of(period)
    keywords: dict[str, Any] = {"period": period, "timezone": timezone, "time_format": time_format}
    head = files.head(_HEAD)
    named = {"id": id, "time": time, "mark": mark}
    chosen = _read(head, files, **named, **keywords, label=False, bad_rows="drop").read_options
    edges = {"start": start, "end": end}
    columns = _columns(head, files, chosen, [label, start, end, "window_start", "window_end"])

    found = survey(files, columns)
    named = {"id": columns.id, "time": columns.time, "mark": columns.mark or False}
    outline = _read(
        found.outline, files, **named, **keywords, **edges, window=window, label=label or False
    )
    notes = [note for note in outline.notes if note.startswith(_NOTES)]
    roles = ", ".join(f"{role} = {name!r}" for role, name in named.items() if name)
    blank = replace(
        outline,
        offsets=np.zeros_like(outline.offsets),
        times=np.empty(0),
        marks=None if outline.marks is None else np.empty(0, np.int64),
        notes=(f"Scanned: {counted(len(files.paths), 'file')}", f"Columns: {roles}", *notes),
    )
    numbers = Names.of(found.counts[columns.id]).codes
    counts = np.bincount(numbers, found.counts[COUNT].to_numpy(), len(blank)).astype(np.int64)
    read = outline.read_options
    reader = ParquetSource(
        *(files, columns, blank, counts, found.counts[columns.id], numbers, found.ranges),
        earliest=found.outline.select(columns.stamp.min()).to_series(),
        options=TimeOptions(cycle, read.get("timezone"), read.get("time_format"), None),
        edges={key: x for key, x in edges.items() if x is not None and key not in read},
        fingerprint=files.fingerprint(),
    )
    return ScannedEvents.of(reader, blank, np.arange(len(blank)))


def _read(rows: pl.DataFrame, files: Files, **keywords: Any) -> EventData:
    """Read some of a log's rows, without the warnings, which would say little of the whole."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return read_events(rows.drop(ROW, strict=False), **keywords)
    except DataError as error:

        def place(found: re.Match[str]) -> str:
            if found[1] is None:
                return files.name
            return files.place(rows[ROW][int(found[1])] if ROW in rows else int(found[1]))

        message = re.sub(r"The frame(?:, row (\d+))?", place, str(error))
        raise DataError(message.replace(_DROP, "")) from None


def _columns(head: pl.DataFrame, files: Files, chosen: Any, others: list[Any]) -> Columns:
    """The columns that the reader chose, if they are those of a plain log."""
    id, time, mark = chosen.get("id"), chosen.get("time"), chosen.get("mark") or None
    if id not in head.columns:
        raise DataError(f"{files.name} needs a column of subjects to be shared out. Name its `id`.")
    typed = time in head.columns and (
        head.schema[time].is_numeric() or head.schema[time] in (pl.Date, pl.Datetime)
    )
    if not typed or chosen.get("status"):
        raise DataError(
            f"To be scanned, {files.name} needs a row for each event and one column of numbers or "
            "dates for its time. Read it with read_events, and write it with write_events."
        )
    names = [name for name in (id, time, mark, *others) if isinstance(name, str) and name in head]
    return Columns(id, time, mark, pl.Schema({name: head.schema[name] for name in names}))
