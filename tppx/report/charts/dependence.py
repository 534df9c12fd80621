"""What goes with what: covariance between times and marks, and events that trigger events."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from numpy.typing import NDArray

from tppx.report.canvas import Chart, colour_key, heading, name_axes, panels
from tppx.report.results import Results, split
from tppx.report.time_axis import TimeAxis
from tppx.report.words import cut_note, label, number

_MOST_SURFACES, _SURFACE_MARKS, _MOST_MATRICES, _MATRIX_MARKS = 7, 3, 4, 10
# The log rate varies wildly at hours with next to no events, which must not set the colour scale.
_IN_SCALE = 0.97


def covariance(results: Results) -> Chart | None:
    """A surface for each cluster and each shared level, with a block for each pair of marks."""
    columns = "level component mark other_mark time other_time covariance"
    if (table := results.table("covariance", columns)) is None:
        return None
    marks, span = results.marks[:_SURFACE_MARKS], results.time.span
    if marks:
        table = table.filter(pl.col("mark").is_in(marks), pl.col("other_mark").is_in(marks))
        table = table.cast(dict.fromkeys(("mark", "other_mark"), pl.Enum(marks)))
    table = table.sort("mark", "time", "other_mark", "other_time")
    own = split(table.drop_nulls("component"), "component")
    clusters = [each for each in results.components.values() if each.key in own][:_MOST_SURFACES]
    names = {"day": f"Between {span}s", "residual": "Residual"}
    shared = split(table.filter(pl.col("component").is_null()), "level")
    surfaces = [(each.name, own[each.key]) for each in clusters]
    surfaces += [(names.get(level, label(level)), shared[level]) for level in sorted(shared)]

    figure, axes = panels(len(surfaces), columns=3, height=2.55)
    for each, (name, surface) in zip(axes, surfaces, strict=True):
        side = round(len(surface) ** 0.5)
        values = surface["covariance"].to_numpy().reshape(side, side)
        limit, blocks = float(np.quantile(np.abs(values), _IN_SCALE)), max(1, len(marks))
        image = each.imshow(
            values / (limit or 1),
            "RdBu_r",
            vmin=-1,
            vmax=1,
            aspect="auto",
            interpolation="nearest",
            extent=(0, blocks, blocks, 0),
        )
        _label_blocks(each, results.time, marks)
        heading(each, name, f"scale ±{number(limit, 2)}")
    key = colour_key(image, axes, "Covariance, over the panel's scale")
    key.set_ticks([-1, 0, 1])
    name_axes(axes, results.time.name)
    caption = (
        "The covariance of the log rate between two times. Red: more events at one go with more "
        "at the other. Blue: with fewer. A cluster's panel shows how its subjects differ."
    )
    if shared:
        caption += (
            f" The last panels show how {span}s differ for everyone, and what is left for one "
            f"subject in one {span}."
        )
    if len(marks) > 1:
        caption += (
            f" Each block spans the {span} both ways, for one pair of marks; the columns have the "
            "marks in the order of the rows."
        )
    caption += cut_note(len(marks), len(results.marks), "busiest marks")
    caption += cut_note(len(clusters), len(own), "first clusters")
    return Chart("What varies together", caption, figure)


def excitation(results: Results) -> Chart | None:
    """For each component, the events of each mark that an event of each mark triggers."""
    table = results.table("excitation", "component source target excitation")
    if table is None or len(results.marks) < 2:
        return None
    marks, own = results.marks[:_MATRIX_MARKS], split(table, "component")
    shown = [each for each in results.components.values() if each.key in own][:_MOST_MATRICES]
    matrices = [_matrix(own[each.key], marks) for each in shown]
    largest, names = float(np.max(matrices)) or 1, [label(mark, 14) for mark in marks]
    figure, axes = panels(len(shown), columns=2, height=max(2.4, 1.2 + 0.25 * len(marks)))
    for each, component, matrix in zip(axes, shown, matrices, strict=True):
        image = each.imshow(
            matrix, "Blues", vmin=0, vmax=largest, aspect="auto", interpolation="nearest"
        )
        each.set_xticks(range(len(marks)), names)
        if len(marks) * max(map(len, names)) > 36:
            each.tick_params(axis="x", labelrotation=40, labelrotation_mode="xtick")
        each.set_yticks(range(len(marks)), names)
        heading(each, component.name)
    colour_key(image, axes, "Events triggered")
    name_axes(axes, "Mark of the triggered events", "Mark of the trigger")
    caption = "How many events of each mark follow directly, on average, from one event."
    caption += cut_note(len(marks), len(results.marks), "busiest marks")
    caption += cut_note(len(shown), len(own), f"first {results.noun}s")
    return Chart("Which events trigger which", caption, figure)


def _label_blocks(axes: Axes, time: TimeAxis, marks: list[str]) -> None:
    blocks = max(1, len(marks))
    phases = [0.25, 0.75] if blocks > 1 else [0, 0.25, 0.5, 0.75]
    ticks = [block + phase for block in range(blocks) for phase in phases]
    times = [time.tick(time.start + phase * (time.end - time.start)) for phase in phases] * blocks
    axes.set_xticks(ticks, times, fontsize=7 if blocks > 2 else None)
    if blocks == 1:
        axes.set_yticks(ticks, times)
        return
    names = [label(mark, 9) for mark in marks]
    axes.set_yticks(np.arange(blocks) + 0.5, names, rotation=90, va="center")
    axes.hlines(range(1, blocks), 0, blocks, color="white", linewidth=2)
    axes.vlines(range(1, blocks), 0, blocks, color="white", linewidth=2)


def _matrix(table: pl.DataFrame, marks: list[str]) -> NDArray[np.float64]:
    drawn = table.filter(pl.col("source").is_in(marks), pl.col("target").is_in(marks))
    matrix = np.zeros((len(marks), len(marks)))
    for source, target, value in drawn.select("source", "target", "excitation").rows():
        matrix[marks.index(source), marks.index(target)] = value
    return matrix


CHARTS = {"covariance": covariance, "excitation": excitation}
