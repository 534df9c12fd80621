"""Whether to believe the fit: the choice of clusters, goodness of fit, and convergence."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.ticker import MaxNLocator

from tppx.report.canvas import (
    BLUE,
    GREY,
    INK,
    MUTED,
    RED,
    SMALL,
    Chart,
    heading,
    logarithmic,
    name_axes,
    panels,
)
from tppx.report.results import Results, split
from tppx.report.words import label, number

# Tied events have gaps of 0, which a logarithmic axis cannot show.
_SMALLEST_GAP = 1e-8


def selection(results: Results) -> Chart | None:
    """The criterion for each number of clusters."""
    table = results.table("selection", "n_clusters criterion chosen")
    if table is None or len(table := table.filter(pl.col("criterion").is_finite())) < 2:
        return None
    table = table.sort("n_clusters").with_columns(pl.col("criterion") - pl.min("criterion"))
    figure, (axes,) = panels(height=2)
    axes.plot(table["n_clusters"], table["criterion"], "o-", color=BLUE, markersize=5)
    for point in table.filter("chosen").select("n_clusters", "criterion").rows():
        axes.plot(*point, "o", color=RED, markersize=9)
        axes.annotate(
            "chosen", point, (0, 9), textcoords="offset points", ha="center", size=SMALL, color=INK
        )
    axes.margins(y=0.1)
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    name_axes([axes], "Number of clusters", "Criterion, above its best")
    caption = (
        "The criterion weighs misfit against complexity, and lower is better. Where the curve is "
        "flat, the neighbouring numbers describe the data about as well."
    )
    return Chart("The number of clusters", caption, figure)


def qq(results: Results) -> Chart | None:
    """Rescaled gaps against the quantiles that the model implies."""
    if (table := results.table("qq", "scope expected observed lower upper")) is None:
        return None
    tests = results.table("goodness_of_fit", "scope ks_statistic")
    distances = {} if tests is None else dict(tests.select("scope", "ks_statistic").rows())
    table = table.with_columns(pl.col("observed").clip(_SMALLEST_GAP))
    scopes, gaps = split(table, "scope"), table.select("observed", "lower", "upper").to_numpy()
    figure, axes = panels(len(scopes))
    for each, (scope, points) in zip(axes, scopes.items(), strict=True):
        expected = points["expected"].to_numpy()
        each.fill_between(expected, points["lower"], points["upper"], color=GREY, alpha=0.5, lw=0)
        each.plot(expected, expected, color=MUTED, linewidth=1, linestyle="--")
        each.plot(expected, points["observed"], "o", color=BLUE, markersize=2.5)
        each.set(xscale="log", yscale="log", ylim=(gaps.min() / 2, gaps.max() * 2))
        logarithmic(each.xaxis)
        logarithmic(each.yaxis)
        distance = f"KS distance {number(distances[scope], 2)}" if scope in distances else ""
        heading(each, "All gaps" if scope == "all" else f"Gaps {label(scope)}", distance)
    name_axes(axes, "Gap that the model expects", "Gap observed")
    caption = (
        "The gaps between events, measured in expected events. If the model is right, the points "
        "follow the dashed line, mostly within the grey 95% band. Points below it at the left are "
        "bursts, and points above it at the right are silences."
    )
    if (table["observed"] == _SMALLEST_GAP).any():
        caption += f" Gaps below {_SMALLEST_GAP:g} are drawn at that level."
    return Chart("How well the model fits", caption, figure)


def convergence(results: Results) -> Chart | None:
    """The objective and the change, by iteration."""
    table = results.table("history", "iteration objective change")
    if table is None or len(table) < 3:
        return None
    figure, axes = panels(2, height=1.8)
    change = table["change"].to_numpy()
    moved = np.isfinite(change) & (change > 0)
    style: dict[str, Any] = {
        "color": BLUE,
        "marker": "o" if len(table) < 40 else "",
        "markersize": 3,
    }
    axes[0].plot(table["iteration"], table["objective"], **style)
    axes[0].yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axes[1].plot(table["iteration"].filter(moved), change[moved], **style)
    if moved.any():
        axes[1].set_yscale("log")
        logarithmic(axes[1].yaxis)
    for each, name in zip(axes, ("Objective", "Change"), strict=True):
        each.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        heading(each, name)
    name_axes(axes, "Iteration")
    caption = (
        "The fit ends when an iteration's change is below the tolerance. The objective should "
        "level off, but need not rise all the way in a fit that reweighs or samples."
    )
    return Chart("Convergence", caption, figure)


CHARTS = {"selection": selection, "qq": qq, "convergence": convergence}
