"""Containers for event logs and panel counts, their padded batches, and their readers."""

from tppx.data.batches import EventBatch, PanelBatch, Tensors
from tppx.data.censoring import censor
from tppx.data.clock import Clock
from tppx.data.errors import DataError, DataWarning
from tppx.data.events import EventData
from tppx.data.flights import load_flights
from tppx.data.panel import PanelData
from tppx.data.reading import read_counts, read_events, read_panel
from tppx.data.scanning.events import scan_events
from tppx.data.schema import Schema
from tppx.data.splitting import split_events
from tppx.data.tick import from_tick
from tppx.data.writing import write_easytpp, write_events, write_panel

__all__ = [
    "Clock",
    "DataError",
    "DataWarning",
    "EventBatch",
    "EventData",
    "PanelBatch",
    "PanelData",
    "Schema",
    "Tensors",
    "censor",
    "from_tick",
    "load_flights",
    "read_counts",
    "read_events",
    "read_panel",
    "scan_events",
    "split_events",
    "write_easytpp",
    "write_events",
    "write_panel",
]
