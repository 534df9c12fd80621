"""Subjects as blends: how much each pattern is used, and by whom."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from tppx.data import EventData, PanelData
from tppx.report.canvas import (
    GREY,
    INK,
    MUTED,
    SMALL,
    Chart,
    colour_key,
    heading,
    legend,
    name_axes,
    over_time,
    panels,
)
from tppx.report.results import Results
from tppx.report.words import count, cut_note, label, percent, subject_name
from tppx.training.tables import id_column

_MOST_BARS, _MOST_COLUMNS, _MOST_NAMED = 24, 600, 40
_MOST_BLENDS, _MOST_TICKS = 6, 400


def components(results: Results) -> Chart | None:
    """The share of the events that each pattern explains."""
    if (table := results.patterns) is None:
        return None
    shown = table.sort("event_share", descending=True, maintain_order=True).head(_MOST_BARS)
    keys, shares = shown["component"].to_list(), shown["event_share"].to_list()
    drawn = results.components
    figure, (axes,) = panels(height=2)
    colours = [drawn[key].colour if key in drawn else GREY for key in keys]
    bars = axes.bar(range(len(keys)), shares, color=colours, width=0.7)
    axes.bar_label(bars, [percent(share) for share in shares], padding=2, fontsize=SMALL, color=INK)
    axes.set_xticks(range(len(keys)), [label(key, 6) for key in keys])
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.margins(x=0.01, y=0.15)
    axes.grid(False, axis="x")
    name_axes([axes], "Pattern", "Share of events")
    caption = f"Of the {len(table)} patterns on offer, the data uses {len(results.sizes)}."
    caption += cut_note(len(shown), len(table), "largest")
    return Chart("How much each pattern is used", caption, figure)


def shares(results: Results) -> Chart | None:
    """The share matrix, with subjects sorted by their main pattern."""
    table = results.table("allocation", "id component share")
    if table is None or not results.components:
        return None
    keys = list(results.components)
    ids = table["id"].unique(maintain_order=True)
    drawn = table.filter(pl.col("component").is_in(keys))
    matrix = np.zeros((len(keys), len(ids)))
    cells = _positions(drawn["component"], pl.Series(keys)), _positions(drawn["id"], ids)
    matrix[cells] = drawn["share"]
    order = np.lexsort((-matrix.max(axis=0), matrix.argmax(axis=0)))
    first = np.unique(np.linspace(0, len(ids), _MOST_COLUMNS, endpoint=False).astype(int))
    means = np.add.reduceat(matrix[:, order], first, axis=1) / np.diff(first, append=len(ids))

    named = len(ids) <= _MOST_NAMED
    figure, (axes,) = panels(height=max(1.8, 0.35 * len(keys)) + 0.8 * named)
    extent = (0, len(ids), len(keys) - 0.5, -0.5)
    image = axes.imshow(
        means, "Blues", aspect="auto", interpolation="nearest", vmin=0, vmax=1, extent=extent
    )
    axes.hlines(np.arange(1, len(keys)) - 0.5, 0, len(ids), color="white", linewidth=2)
    axes.set_yticks(
        range(len(keys)), [each.name for each in results.components.values()], color=INK
    )
    if named:
        names = [label(name, 14) for name in ids[order]]
        axes.set_xticks(
            np.arange(len(ids)) + 0.5, names, rotation=90 * (len(ids) * max(map(len, names)) > 60)
        )
    colour_key(image, [axes], "Share of the subject").formatter = PercentFormatter(1)
    name_axes([axes], "Subjects, by their main pattern")
    caption = "A column is a subject. One dark cell is a pure type; several pale ones are a blend."
    if len(ids) > _MOST_COLUMNS:
        caption += f" Neighbours are averaged, to fit {len(ids):,} subjects in the width."
    return Chart("Each subject's blend", caption + results.components_note, figure)


def _positions(values: pl.Series, among: pl.Series) -> np.ndarray:
    return values.replace_strict(among, pl.Series(np.arange(len(among)))).to_numpy()


def blends(results: Results) -> Chart | None:
    """Some subjects' own curves, stacked from their patterns, over their events."""
    shares = results.table("allocation", "id component share")
    subjects = results.table("subjects", "id n_events volume component")
    data, time = results.data, results.time
    if shares is None or subjects is None or data is None:
        return None
    located = pl.DataFrame({"id": id_column(data)}).with_row_index("row").join(subjects, on="id")
    # The busiest subject of each main pattern comes first, then the second busiest of each.
    busiest = located.sort("n_events", "row", descending=[True, False])
    turn = pl.int_range(pl.len()).over("component")
    shown = busiest.sort(turn, maintain_order=True).head(_MOST_BLENDS).to_dicts()
    figure, axes = panels(len(shown))
    for each, subject in zip(axes, shown, strict=True):
        total = np.zeros(1)
        for key, share in shares.filter(id=subject["id"]).select("component", "share").rows():
            if (curve := results.curve(key)) is None or not curve["mean"].max():
                continue
            at, shape = time.position(curve["time"]), curve["mean"].to_numpy()
            rate = subject["volume"] * share * time.per_unit / (time.end - time.start)
            below, total = total, total + rate * shape / shape.mean()
            colour = results.components[key].colour if key in results.components else GREY
            each.fill_between(at, below, total, color=colour, alpha=0.6, linewidth=0)
        each.plot(at, total, color=INK, linewidth=1)
        _draw_own(each, results, data.subset([subject["row"]]))
        each.set_ylim(-0.12 * each.get_ylim()[1])
        heading(each, subject_name(subject["id"], 18), count(subject["n_events"], "event"))
    over_time(axes, time, f"Events per {time.unit}")
    legend(figure, [each.entry for each in results.components.values()])
    caption = "The line is a subject's own rate, and the colours are the patterns that make it. "
    caption += "Ticks are its events." if isinstance(data, EventData) else "Bars are its counts."
    caption += cut_note(len(shown), len(located), "busiest, pattern by pattern,")
    return Chart("Subjects' own curves", caption, figure)


def _draw_own(axes: Axes, results: Results, one: EventData | PanelData) -> None:
    """One subject's events as ticks under the axis, or its counts as rates over their intervals."""
    time = results.time
    if isinstance(one, EventData):
        times = np.random.default_rng(0).permutation(one.times)[:_MOST_TICKS]
        at, under = time.position(time.fold(times)), axes.get_xaxis_transform()
        axes.plot(at, np.full(len(at), 0.05), "|", color=INK, alpha=0.5, transform=under)
        return
    some = np.random.default_rng(0).permutation(len(one.count))[:_MOST_TICKS]
    start, length = time.fold(one.start[some]), (one.end - one.start)[some]
    rates = one.count[some] / length * time.per_unit
    axes.hlines(rates, time.position(start), time.position(start + length), color=MUTED)


CHARTS = {"components": components, "shares": shares, "blends": blends}
