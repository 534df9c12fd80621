"""Small logs, and their search."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from tppx import EventData, PanelData
from tppx.anomalies.survey import Survey
from tppx.anomalies.tables import survey_tables
from tppx.data import Clock

DATED = Clock(datetime(2024, 1, 1))


def search(data, norm=None):
    return survey_tables(Survey.of(data, 0, 0.05, norm))


def sequences(data):
    return [data.sequence(row) for row in range(len(data))]


def rebuilt(data, times):
    return EventData.from_sequences(times, start=data.start, end=data.end, period=data.period)


def silenced(times, start, end):
    return times[(times < start) | (times > end)]


def between(data, start, end):
    """A later export: it has no row for a subject without events."""
    times = [row[(row >= start) & (row < end)] for row in sequences(data)]
    part = EventData.from_sequences(times, start=start, end=end, period=data.period)
    return replace(part, clock=data.clock).subset(part.event_counts > 0)


def counted(data, tick):
    edges = np.arange(data.start[0], data.end[0] + tick / 2, tick)
    return PanelData(
        ids=data.ids,
        offsets=np.arange(len(data) + 1) * (len(edges) - 1),
        start=np.tile(edges[:-1], len(data)),
        end=np.tile(edges[1:], len(data)),
        count=np.concatenate([np.histogram(row, edges)[0] for row in sequences(data)]),
        period=data.period,
        clock=data.clock,
    )
