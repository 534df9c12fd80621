"""What is to come, and how a network learned."""

from dataclasses import replace

import numpy as np
import polars as pl
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tppx.data import EventData
from tppx.report.canvas import (
    BLUE,
    INK,
    MUTED,
    RED,
    Chart,
    heading,
    legend,
    name_axes,
    panels,
)
from tppx.report.results import Results, split
from tppx.report.time_axis import time_axis
from tppx.report.words import cut_note, number, subject_name

_MOST_FANS = 6
# The past that is drawn before a fan, in horizons.
_LOOK_BACK = 2
_MOST_POINTS = 500
_BANDS = {
    "90% of futures": ("lower", "upper", 0.18),
    "50%": ("lower_quartile", "upper_quartile", 0.3),
}


def fan(results: Results) -> Chart | None:
    """The busiest subjects' running counts, and the spread of their futures."""
    table, data = results.table("fan", "id time mean lower upper"), results.data
    if table is None or not isinstance(data, EventData):
        return None
    fans = list(split(table, "id").items())[:_MOST_FANS]
    figure, axes = panels(len(fans), height=2.2)
    for each, (name, steps) in zip(axes, fans, strict=True):
        row, clock = int(np.flatnonzero(data.ids == name)[0]), results.schema.clock
        stamps = steps["time"].to_numpy()
        ahead = clock.times_of(stamps) if clock.origin else stamps - clock.zero
        end = data.end[row]
        start = max(data.start[row], end - _LOOK_BACK * (ahead[-1] - end))
        time = time_axis(replace(results.schema, start=start, end=ahead[-1], period=None))
        past = np.linspace(start, end, _MOST_POINTS)
        counts = np.searchsorted(data.sequence(row), past, side="right")
        each.plot(time.position(past), counts, color=INK, linewidth=1.2)

        places = time.position(np.append(end, ahead))
        totals = {c.name: counts[-1] + np.append(0, c) for c in steps.drop("id", "time")}
        for low, high, opacity in _BANDS.values():
            each.fill_between(places, totals[low], totals[high], color=BLUE, alpha=opacity, lw=0)
        each.plot(places, totals["mean"], color=BLUE, linewidth=1.5)
        time.apply(each, 4 if len(fans) > 1 else 9)
        last = steps.row(-1, named=True)
        spread = f"{last['lower']:,.0f} to {last['upper']:,.0f}"
        heading(each, subject_name(name, 20), f"{number(last['mean'])} more ({spread})")
    name_axes(axes, "Date" if results.schema.clock.origin else "Time", "Events so far")
    lines = [(Line2D([], [], color=INK), "Observed"), (Line2D([], [], color=BLUE), "Mean forecast")]
    bands = [(Patch(color=BLUE, alpha=1.4 * band[2], lw=0), name) for name, band in _BANDS.items()]
    legend(figure, [*lines, *bands])
    caption = (
        "Each line counts a subject's events, and fans out where its window ends. The bands hold "
        "half and nine tenths of the futures that the model simulates. They allow for chance, but "
        "not for errors of the model or for a change in the world."
    )
    return Chart("Forecast", caption + cut_note(len(fans), len(data), "busiest subjects"), figure)


def learning(results: Results) -> Chart | None:
    """The log-likelihood of training and validation data, by epoch."""
    columns = "iteration objective training_log_likelihood validation_log_likelihood"
    if (table := results.table("history", columns)) is None or len(table) < 2:
        return None
    figure, (axes,) = panels(height=2.2)
    entries = []
    for name, colour in ("training", MUTED), ("validation", BLUE):
        (line,) = axes.plot(table["iteration"], table[f"{name}_log_likelihood"], color=colour)
        entries.append((line, name.capitalize()))
    kept = table.filter(pl.col("objective") == pl.col("validation_log_likelihood")).tail(1)
    if len(kept):
        (point,) = axes.plot(kept["iteration"], kept["objective"], "o", color=RED)
        entries.append((point, "Kept"))
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10]))
    name_axes([axes], "Epoch", "Log-likelihood per event")
    legend(figure, entries)
    caption = (
        "The fit keeps the epoch that does best on the validation data, or its start if none beats "
        "that. The two curves are of different events, so compare their slopes, not their heights."
    )
    return Chart("Learning", caption, figure)


CHARTS = {"forecast": fan}
LAST_CHARTS = {"learning": learning}
