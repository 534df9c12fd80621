"""The real logs of the studies."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from tppx import DataError, EventData, read_events
from tppx.data import load_flights


@cache
def read_log(folder: str, name: str, period: str = "1d", marked: bool = False) -> EventData:
    """``bikes``, ``commits`` or ``cdnow`` from the folder, or the bundled ``flights``.

    With ``marked``, the bikes are marked by rider, and the flights to each place by airport.
    """
    if name == "flights":
        subject, mark = ("destination", "origin") if marked else ("route", None)
        return load_flights(id=subject, mark=mark, period=period)
    file = Path(folder, f"{name}.csv.gz").expanduser()
    if name == "bikes":
        return read_events(file, id="station", mark="rider" if marked else False, period=period)
    if name == "commits":
        return read_events(file, period=period)
    if name != "cdnow":
        raise DataError(f"There is no log {name!r}. Choose from: bikes, cdnow, commits, flights.")
    # By Fader and Hardie's protocol: a purchase a day at most, and windows from the first.
    data = read_events(file, id="customer", time="date", mark=False)
    days = [np.unique(data.sequence(row)) for row in range(len(data))]
    start = [each[0] for each in days]
    return replace(EventData.from_sequences(days, start=start, end=data.end), clock=data.clock)
