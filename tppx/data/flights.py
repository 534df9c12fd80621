"""The bundled data set."""

from dataclasses import replace
from pathlib import Path

from tppx.data.events import EventData
from tppx.data.reading import read_events

_ABOUT = (
    "Data: departures from New York in February 2013, at the scheduled time plus the delay; "
    "cancelled flights are left out (nycflights13, CC0)"
)


def load_flights(
    id: str = "route", mark: str | None = None, period: str | float | None = "1d"
) -> EventData:
    """The 23,698 flights that left New York's three airports in February 2013.

    A flight's time is its scheduled departure plus its delay, on the local clock, to the minute.
    The 1,261 cancelled flights are left out. The data is from the US Bureau of Transportation
    Statistics, by way of Hadley Wickham's ``nycflights13`` and Michael Chow's port of it (CC0).

    Args:
        id: What makes a sequence: ``"route"``, ``"origin"``, ``"destination"``, ``"carrier"`` or
            ``"aircraft"``.
        mark: Another of those columns, as the kind of each event.
        period: A duration such as ``"1d"`` or ``"1w"``, or ``None`` for no cycle.
    """
    events = read_events(
        Path(__file__).with_name("flights.parquet"),
        id=id,
        mark=mark or False,
        period=period,
        start="2013-02-01",
        end="2013-03-01",
        timezone="America/New_York",
    )
    return replace(events, notes=(_ABOUT, *events.notes))
