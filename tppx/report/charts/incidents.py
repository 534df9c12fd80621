"""The log as a whole: its incidents on a timeline, who was active when, and lasting changes."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tppx.report.canvas import (
    BLUE,
    FAINT,
    GREY,
    INK,
    MUTED,
    RED,
    SMALL,
    Chart,
    colour_key,
    heading,
    legend,
    name_axes,
    panels,
)
from tppx.report.results import Results, split
from tppx.report.time_axis import TimeAxis, time_axis
from tppx.report.words import cut_note, label, number, subject_name

INCIDENTS = "kind start end n_subjects observed expected"
CHANGES = "id time kind before after"
DIRECTIONS = {"omission": "drop", "commission": "surge"}
_COLOURS = {"omission": BLUE, "commission": RED}
_MOST_ROWS, _MOST_SHADED, _MOST_CHANGED, _MOST_NAMED = 10, 300, 4, 30
# The heat map's colours reach this many doublings. Counts are steadied by adding this many events.
_DOUBLINGS, _STEADYING = 3, 2.0


def overview(results: Results) -> Chart | None:
    """All subjects' events against their expected level, with the incidents shaded."""
    bins = results.table("overview", "start end observed expected")
    if bins is None:
        return None
    incidents, time = results.table("incidents", INCIDENTS), whole_window(results)
    figure, (axes,) = panels()
    edges = _edges(time, bins)
    axes.stairs(bins["observed"], edges, fill=True, color=GREY, linewidth=0, zorder=2)
    axes.stairs(bins["expected"], edges, baseline=None, color=INK, linewidth=0.7, zorder=3)
    entries = [(Patch(color=GREY), "Events"), (Line2D([], [], color=INK, lw=1), "Expected")]
    time.apply(axes, 9)
    axes.set_xlim(edges[0], edges[-1])
    axes.set_ylim(0, 1.12 * max(1, *bins["observed"], *bins["expected"]))
    width = (bins["end"] - bins["start"]).sort()[len(bins) // 2]
    name_axes([axes], _axis_name(results), f"Events in {length(time, width)}")
    caption = "All subjects together. The line is what the rhythm and the level nearby would give."
    rows = []
    if incidents is not None:
        shade(axes, time, incidents.head(_MOST_SHADED))
        _number(axes, time, incidents.head(_MOST_ROWS))
        entries += swatches(DIRECTIONS)
        caption += " An incident is a stretch that many subjects share."
        caption += cut_note(_MOST_ROWS, incidents.height, "strongest")
        rows = [
            {
                "": str(place),
                "Kind": DIRECTIONS.get(row["kind"], label(row["kind"])),
                "From": stamp(time, row["start"]),
                "Lasting": length(time, row["end"] - row["start"]),
                "Subjects": number(row["n_subjects"]),
                "Events": number(row["observed"]),
                "Expected": number(row["expected"]),
            }
            for place, row in enumerate(incidents.head(_MOST_ROWS).to_dicts(), 1)
        ]
    legend(figure, entries)
    return Chart("Incidents" if rows else "The whole log", caption, figure, rows)


def activity(results: Results) -> Chart | None:
    """A heat map of subjects by time: events over those expected."""
    bins = results.table("activity", "id start end observed expected")
    if bins is None or len(subjects := split(bins, "id")) < 2:
        return None
    time, size = whole_window(results), len(subjects)
    seen, due = (bins[x].to_numpy().reshape(size, -1) for x in ("observed", "expected"))
    doublings = np.log2((seen + _STEADYING) / (due + _STEADYING))
    figure, (axes,) = panels(height=min(1 + 0.14 * size, 5))
    colours = LinearSegmentedColormap.from_list("", [BLUE, "white", RED]).with_extremes(bad=FAINT)
    image = axes.pcolormesh(
        _edges(time, next(iter(subjects.values()))),
        np.arange(size + 1) - 0.5,
        np.ma.masked_where(seen + due == 0, doublings),
        cmap=colours,
        norm=Normalize(-_DOUBLINGS, _DOUBLINGS),
        rasterized=True,
    )
    time.apply(axes, 9)
    axes.set_xlim(*np.asarray(image.get_coordinates())[0, [0, -1], 0])
    axes.invert_yaxis()
    step = -(-size // _MOST_NAMED)
    axes.set_yticks(range(0, size, step), [label(x, 18) for x in list(subjects)[::step]])
    name_axes([axes], _axis_name(results), "Subject, the busiest first")
    key = colour_key(image, [axes], "Events over expected")
    key.set_ticks([-3, -1, 0, 1, 3], labels=["1/8", "1/2", "1", "2", "8"])
    total = size if results.assignments is None else len(results.assignments)
    caption = (
        "Each subject against its own mean rate and rhythm. A stripe down the map is shared, and a "
        "streak along it is one subject's. Grey is before its first event, or after its last."
    )
    caption += cut_note(size, total, "most affected and busiest subjects")
    return Chart("Subjects over time", caption, figure)


def changes(results: Results) -> Chart | None:
    """The subjects with the strongest lasting changes, and a list of those."""
    table = results.table("changes", CHANGES)
    bins = results.table("activity", "id start end observed")
    if table is None or bins is None:
        return None
    time, subjects = whole_window(results), split(bins, "id")
    shown = [x for x in table["id"].unique(maintain_order=True) if x in subjects][:_MOST_CHANGED]
    if not shown:
        return None
    figure, axes = panels(len(shown), columns=1, height=1.1 if len(shown) > 2 else 2)
    for each, subject in zip(axes, shown, strict=True):
        steps, own = subjects[subject], table.filter(pl.col("id") == subject).sort("time")
        edges = _edges(time, steps)
        each.stairs(steps["observed"], edges, fill=True, color=GREY, linewidth=0, zorder=2)
        for moment in time.position(own["time"]):
            each.axvline(moment, color=INK, linewidth=1.2, linestyle="--", zorder=3)
        time.apply(each, 9)
        each.set_xlim(edges[0], edges[-1])
        heading(each, subject_name(subject, 60), ", ".join(map(change_name, own.to_dicts()[:5])))
    name_axes(axes, _axis_name(results), "Events per bin")
    rows = [
        {
            "Subject": label(row["id"]),
            "Change": change_name(row),
            "At": stamp(time, row["time"]),
            "Before": pace(results, row["before"]),
            "After": pace(results, row["after"]),
        }
        for row in table.head(_MOST_ROWS).to_dicts()
    ]
    caption = "Dashed lines mark arrivals, departures and steps in the level, which do not end."
    caption += cut_note(len(rows), table.height, "strongest changes")
    return Chart("Lasting changes", caption, figure, rows)


def change_name(row: dict[str, float | str]) -> str:
    """``arrival``, ``departure``, ``rise`` or ``fall``."""
    if row["kind"] != "level":
        return label(row["kind"])
    return "rise" if float(row["after"]) > float(row["before"]) else "fall"


def pace(results: Results, rate: float) -> str:
    """A rate per time unit, in words: ``4.3 a day``."""
    if results.schema.clock.origin is None:
        return number(rate, 2)
    return f"{number(24 * rate, 2)} a day" if rate else "0"


def whole_window(results: Results) -> TimeAxis:
    """The time axis across the data's window, whatever its period."""
    window = results.schema if results.data is None else results.data.schema
    return time_axis(replace(window, period=None), results.time.grain)


def stamp(time: TimeAxis, when: datetime | float) -> str:
    """When a stretch starts or ends."""
    if isinstance(when, datetime):
        return f"{when.day} {when:%b %Y}" + ("" if time.grain else f" {when:%H:%M}")
    return time.moment(when)


def length(time: TimeAxis, elapsed: timedelta | float) -> str:
    """How long a stretch lasts."""
    size = elapsed / timedelta(hours=1) if isinstance(elapsed, timedelta) else elapsed
    # With dates alone, what starts and ends on one date took that day.
    return time.duration(size or time.grain) if size > 0 or time.grain else "an instant"


def shade(axes: Axes, time: TimeAxis, stretches: pl.DataFrame) -> None:
    """Colour the stretches' time by their kind."""
    for kind, found in split(stretches, "kind").items():
        start, end = time.position(found["start"]), time.position(found["end"])
        # The outline keeps a stretch in sight even if it lasts an instant.
        axes.broken_barh(
            list(zip(start, end - start, strict=True)),
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=_COLOURS.get(kind, MUTED),
            alpha=0.3,
            linewidth=2.5 if kind == "commission" else 1.5,
        )


def swatches(names: dict[str, str]) -> list[tuple[Patch, str]]:
    """The legend of `shade`, from a name for each kind."""
    return [(Patch(color=_COLOURS[kind], alpha=0.3), name.title()) for kind, name in names.items()]


def _number(axes: Axes, time: TimeAxis, incidents: pl.DataFrame) -> None:
    middles = (time.position(incidents["start"]) + time.position(incidents["end"])) / 2
    room, above = 0.015 * np.ptp(axes.get_xlim()), axes.get_xaxis_transform()
    taken: list[float] = []
    for place, middle in enumerate(middles, 1):
        if all(abs(middle - other) > room for other in taken):
            taken.append(middle)
            axes.text(
                middle,
                1.01,
                str(place),
                size=SMALL,
                color=INK,
                transform=above,
                ha="center",
                va="bottom",
            )


def _edges(time: TimeAxis, bins: pl.DataFrame) -> np.ndarray:
    return np.append(time.position(bins["start"]), time.position(bins["end"])[-1])


def _axis_name(results: Results) -> str:
    return "Time" if results.schema.clock.origin is None else "Date"
