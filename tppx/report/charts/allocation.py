"""Subjects as blends: how much each pattern is used, and by whom."""

import numpy as np
import polars as pl
from matplotlib.ticker import PercentFormatter

from tppx.report.canvas import GREY, INK, SMALL, Chart, colour_key, name_axes, panels
from tppx.report.results import Results
from tppx.report.words import cut_note, label, percent

_MOST_BARS, _MOST_COLUMNS, _MOST_NAMED = 24, 600, 40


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


CHARTS = {"components": components, "shares": shares}
