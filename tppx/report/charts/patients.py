"""The figures of a trial: what covariates do to the rate, and each subject's visits and counts."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from tppx.data import PanelData
from tppx.report.canvas import (
    BLUE,
    FAINT,
    INK,
    MUTED,
    Chart,
    colour_key,
    heading,
    logarithmic,
    name_axes,
    over_time,
    panels,
)
from tppx.report.results import Results
from tppx.report.words import count, cut_note, label, number

_MOST_EFFECTS, _MOST_GROUPS, _MOST_ROWS, _MOST_INTERVALS = 30, 4, 80, 400
# A ratio beyond e to this power is drawn at it.
_LARGEST_LOG = 30


def effects(results: Results) -> Chart | None:
    """A forest plot of the covariates' rate ratios."""
    table = results.table("effects", "covariate estimate lower upper p_value")
    if table is None:
        return None
    shown = table if len(table) <= _MOST_EFFECTS else table.sort("p_value").head(_MOST_EFFECTS)
    logs = shown.select("estimate", "lower", "upper").to_numpy().T
    ratio, lower, upper = np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
    figure, (axes,) = panels(height=0.6 + 0.3 * len(shown))
    rows = np.arange(len(shown))
    axes.axvline(1, color=MUTED, linewidth=1, linestyle="--")
    axes.hlines(rows, lower, upper, color=BLUE, linewidth=2)
    axes.plot(ratio, rows, "o", color=BLUE)
    axes.set_yticks(rows, [label(name, 32) for name in shown["covariate"]], color=INK)
    axes.set(xscale="log", ylim=(len(shown) - 0.5, -0.5))
    logarithmic(axes.xaxis)
    name_axes([axes], "Ratio of the rates")
    figures = [
        {
            "Covariate": label(name),
            "Ratio of the rates": number(middle),
            "90% interval": f"{number(low)} to {number(high)}",
            "p": number(p, 2),
        }
        for name, middle, low, high, p in zip(
            shown["covariate"], ratio, lower, upper, shown["p_value"], strict=True
        )
    ]
    caption = (
        "The factor on the rate for one unit more of a number, or for a category against the "
        "column's first, with its 90% interval. Left of the dashed line means fewer events. The "
        "rate curves are those of a subject with average covariates."
    )
    caption += cut_note(len(shown), len(table), "clearest")
    return Chart("What the covariates do", caption, figure, figures)


def visits(results: Results) -> Chart | None:
    """A row for each subject, and in it a bar for each interval, dark where it counted many."""
    data = results.data
    if not isinstance(data, PanelData) or data.period is not None:
        return None
    if np.diff(data.offsets).max() > _MOST_INTERVALS:
        return None
    labels = np.zeros(len(data)) if data.labels is None else data.labels
    groups = np.unique(labels)[:_MOST_GROUPS]
    last = data.end[np.maximum(data.offsets[1:] - 1, 0)]
    height = np.clip(max((labels == group).sum() for group in groups) / 14, 1.5, 4.2)
    figure, axes = panels(len(groups), height=height)
    shades, n_shown = LogNorm(0.5, max(2, data.count.max())), 0
    for each, group in zip(axes, groups, strict=True):
        members = np.flatnonzero(labels == group)
        ordered = members[np.argsort(-last[members], kind="stable")]
        n_rows = min(len(ordered), _MOST_ROWS)
        some = data.subset(ordered[np.linspace(0, len(ordered) - 1, n_rows).round().astype(int)])
        level = np.arange(n_rows).repeat(np.diff(some.offsets))
        start, end = results.time.position(some.start), results.time.position(some.end)
        thickness = min(9.0, 46 * height / n_rows)
        ends = np.stack([np.stack([start, level], 1), np.stack([end, level], 1)], 1)
        bars = LineCollection(list(ends), linewidths=thickness, cmap="Blues", norm=shades)
        bars.set_array(np.ma.masked_equal(some.count, 0))
        bars.set_cmap(bars.get_cmap().with_extremes(bad=FAINT))
        each.add_collection(bars)
        each.plot(end, level, "|", color=MUTED, markersize=thickness, markeredgewidth=0.7)
        each.set(ylim=(n_rows, -1), yticks=[])
        name = "All subjects" if data.labels is None else label(group, 24)
        heading(each, name, count(len(members), "subject"))
        n_shown += n_rows
    over_time(axes, results.time)
    key = colour_key(bars, axes, "Events between visits").ax.yaxis
    key.set_major_locator(LogLocator(subs=(1, 2, 5) if data.count.max() < 200 else (1,)))
    key.set_major_formatter(FuncFormatter(lambda value, _: number(value) if value >= 1 else ""))
    key.set_minor_locator(NullLocator())
    caption = (
        "A row is a subject, the longest followed first, and a tick is a visit. A bar is darker "
        "the more events that visit found, and grey if it found none."
    )
    caption += cut_note(n_shown, len(data), "evenly sampled subjects")
    return Chart("Each subject's visits and counts", caption, figure)
