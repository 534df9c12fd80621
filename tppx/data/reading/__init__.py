"""From files and frames to `EventData` and `PanelData`."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from tppx.data.clock import Clock
from tppx.data.events import EventData
from tppx.data.panel import PanelData


def _frame(source: Any) -> pl.DataFrame:
    if isinstance(source, pl.DataFrame):
        return source
    if hasattr(source, "iloc"):
        return pl.from_pandas(source)
    if str(source).endswith(".parquet"):
        return pl.read_parquet(source)
    return pl.read_csv(source, infer_schema=False)


def _codes(column: pl.Series) -> Any:
    return np.unique(np.array(column.cast(pl.String).to_list()), return_inverse=True)


def read_events(
    source: Any,
    *,
    id: str | None = None,
    time: str | None = None,
    mark: str | None = None,
    label: str | None = None,
    period: Any = None,
    start: Any = None,
    end: Any = None,
    window: str = "shared",
    timezone: str | None = None,
    time_format: str | None = None,
) -> EventData:
    """Read an event log, with a row for each event."""
    frame = _frame(source)
    id, time = id or frame.columns[0], time or frame.columns[1]
    column, clock = frame[time], Clock()
    options = {"id": id, "time": time, "mark": mark, "period": period, "window": window}
    if column.dtype == pl.String and column.cast(pl.Float64, strict=False).null_count():
        column = column.str.replace(r"(Z|[+-]\d\d:\d\d)$", "").str.to_datetime(time_format)
    if column.dtype.is_temporal():
        first = datetime.combine(column.dt.date().sort()[0], datetime.min.time())
        origin = first - timedelta(days=first.weekday())
        clock = Clock(origin, timezone)
        column = (column - origin).dt.total_microseconds() / 3.6e9
        start, end = (
            None if x is None else (datetime.fromisoformat(x) - origin) / timedelta(hours=1)
            for x in (start, end)
        )
    if isinstance(period, str):
        period = float(period[:-1]) * {"h": 1, "d": 24, "w": 168}[period[-1]]
    times = column.cast(pl.Float64).to_numpy()
    if start is None:
        start = times.min() // period * period if period else times.min()
    if end is None:
        end = (times.max() // period + 1) * period if period else times.max()
    ids, codes = _codes(frame[id])
    names, marks = _codes(frame[mark]) if mark else ((), None)
    order = np.lexsort((times, codes))
    offsets = np.concatenate([[0], np.bincount(codes).cumsum()])
    return EventData(
        ids=ids,
        offsets=offsets,
        times=times[order],
        marks=None if marks is None else marks[order],
        mark_names=tuple(map(str, names)),
        labels=np.array(frame[label].to_list())[order[offsets[:-1]]] if label else None,
        start=np.full(len(ids), float(start)),
        end=np.full(len(ids), float(end)),
        period=period,
        clock=clock,
        notes=(f"Columns: id = {id!r}, time = {time!r}", f"Unit: {clock.unit}"),
        read_options=options,
    )


def read_panel(
    source: Any,
    *,
    id: str | None = None,
    start: str | None = None,
    end: str | None = None,
    count: str | None = None,
    group: str | None = None,
) -> PanelData:
    """Read counts between visits, with a row for each interval."""
    frame = _frame(source)
    id, start, end, count = id or "id", start or "start", end or "end", count or "count"
    ids, codes = _codes(frame[id])
    starts, ends, counts = (frame[x].cast(pl.Float64).to_numpy() for x in (start, end, count))
    order = np.lexsort((starts, codes))
    offsets = np.concatenate([[0], np.bincount(codes).cumsum()])
    return PanelData(
        ids=ids,
        offsets=offsets,
        start=starts[order],
        end=ends[order],
        count=counts[order].astype(np.int64),
        labels=np.array(frame[group].to_list())[order[offsets[:-1]]] if group else None,
        read_options={"id": id, "start": start, "end": end, "count": count, "group": group},
    )
