"""The subjects' own events: all of them by cluster, and the oddest beside their cluster."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
import torch
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import NDArray

from tppx.intensity.grid import Grid
from tppx.report.canvas import GREY, INK, MUTED, Chart, heading, legend, over_time, panels
from tppx.report.charts import structure
from tppx.report.members import folded_events, located
from tppx.report.results import Results
from tppx.report.words import count, label, number, subject_name

# The raster has about as many rows and ticks as the eye can tell apart.
_ROWS, _TICKS_PER_ROW = 240, 200
# The least share of its height that a cluster gets, so that there is room for its name.
_LEAST_SHARE, _GAP = 0.075, 0.012
_ODDEST, _BINS = 6, 48


def raster(results: Results) -> Chart | None:
    """A row of ticks for each subject, sorted by cluster and then by volume."""
    if (members := located(results)) is None:
        return None
    if len(results.sizes) == 1 and "timeline" in results.tables:
        return None
    inliers = members.filter(~pl.col("is_outlier"))
    blocks = [
        (each.name, each.colour, inliers.filter(pl.col("cluster") == key))
        for key, each in results.components.items()
    ]
    blocks.append(("Outliers", MUTED, members.filter("is_outlier")))
    blocks = [block for block in blocks if len(block[2])]
    sizes = np.array([len(rows) for *_, rows in blocks])
    shares = (sizes / sizes.sum()).clip(min=_LEAST_SHARE)
    tops = np.cumsum(shares + _GAP) - shares
    height = np.clip(sizes.sum() / 12, 2, 4.2) * shares.sum()

    figure, (axes,) = panels(height=height)
    rng, n_shown = np.random.default_rng(0), 0
    for (_, colour, rows), top, share in zip(blocks, tops, shares, strict=True):
        n_rows = min(len(rows), round(share * _ROWS))
        chosen = rows.sort("n_events", descending=True, maintain_order=True)[
            np.linspace(0, len(rows) - 1, n_rows).round().astype(int)
        ]
        events = list(_thinned(results, chosen, rng))
        levels = top + share * (np.arange(n_rows) + 0.5) / n_rows
        axes.plot(
            results.time.position(np.concatenate(events)),
            levels.repeat([len(times) for times in events]),
            "|",
            color=colour,
            markersize=np.clip(60 * height * share / shares.sum() / n_rows, 2.2, 8),
            markeredgewidth=1.1,
            alpha=0.75,
            rasterized=True,
        )
        n_shown += n_rows
    axes.set_yticks(tops + shares / 2, [name for name, *_ in blocks], color=INK)
    axes.set_ylim(tops[-1] + shares[-1] + _GAP, 0)
    axes.grid(False, axis="y")
    over_time([axes], results.time)

    caption = "A row is a subject, the busiest first, and a tick is an event."
    caption += _axis_note(results, members)
    if n_shown < sizes.sum():
        caption += f" An even sample of {n_shown:,} of the {sizes.sum():,} subjects is drawn."
    if (members["n_events"] > _TICKS_PER_ROW).any():
        caption += f" A row shows at most {_TICKS_PER_ROW} events, drawn at random."
    return Chart("The events themselves", caption + results.components_note, figure)


def outliers(results: Results) -> Chart | None:
    """The subjects with the highest outlier scores, each against its nearest cluster."""
    if (members := located(results)) is None or "outlier_score" not in members:
        return None
    ranked = members.drop_nulls("outlier_score").sort("outlier_score", descending=True)
    oddest = ranked.head(_ODDEST).to_dicts()
    figure, axes = panels(len(oddest))
    for each, row, events in zip(
        axes, oddest, folded_events(results, ranked.head(_ODDEST)), strict=True
    ):
        _draw_against_cluster(each, results, row, events)
        near = f"near {results.name(row['cluster'])}" if len(results.sizes) > 1 else ""
        heading(each, subject_name(row["id"], 18), near)
    over_time(axes, results.time, "Events")
    nearest = {row["cluster"] for row in oddest}
    lines = [each.entry for key, each in results.components.items() if key in nearest]
    legend(figure, [(Patch(color=GREY), "The subject's events"), *lines])
    rows = [
        {
            "Subject": label(row["id"]),
            "Outlier score": number(row["outlier_score"]),
            "Flagged": "yes" if row["is_outlier"] else "no",
            "Nearest cluster": label(row["cluster"]),
            "Events": f"{row['n_events']:,}",
            "Median in that cluster": number(results.median_events.get(row["cluster"])),
        }
        | ({"Why": label(row["reason"] or "", 120)} if "reason" in row else {})
        for row in oddest
    ]
    caption = (
        f"The {count(len(oddest), 'subject')} with the highest outlier score. The cluster's curve "
        "is scaled to the subject's number of events, so the panels compare shape, and the table "
        "compares volume."
    )
    return Chart("The oddest subjects", caption + _axis_note(results, members), figure, rows)


def _thinned(
    results: Results, subjects: pl.DataFrame, rng: np.random.Generator
) -> Iterator[NDArray[np.float64]]:
    for times in folded_events(results, subjects):
        many = len(times) > _TICKS_PER_ROW
        yield rng.choice(times, _TICKS_PER_ROW, replace=False) if many else times


def _draw_against_cluster(
    axes: Axes, results: Results, subject: dict[str, Any], events: NDArray[np.float64]
) -> None:
    assert results.data is not None
    time = results.time
    window = np.array([results.data.start[subject["row"]], results.data.end[subject["row"]]])
    edges = np.linspace(time.start, time.end, _BINS + 1)
    counts = np.histogram(events, edges)[0]
    axes.stairs(counts, time.position(edges), fill=True, color=GREY, linewidth=0)
    if (curve := results.curve(subject["cluster"])) is not None:
        # A window may cover a part of the axis more often than the rest, or not at all.
        clock = time.clock if time.period and time.clock.uneven else None
        grid = Grid(time.start, time.end - time.start, time.period is not None, 5 * _BINS, clock)
        start, end = torch.from_numpy(window - subject["shift"])
        at = grid.origin + grid.length * grid.centres(start).numpy()
        rates = np.interp(at, curve["time"], curve["mean"]) * grid.exposure(start, end).numpy()
        expected = 5 * rates * counts.sum() / (rates.sum() or 1)
        component = results.components.get(subject["cluster"])
        axes.plot(time.position(at), expected, **(component.line if component else {"color": INK}))
    axes.set_ylim(0, max(1, axes.get_ylim()[1]))


def _axis_note(results: Results, members: pl.DataFrame) -> str:
    if results.time.period is None:
        assert results.data is not None
        window, time = results.data.schema, results.time
        beyond = window.start < time.start or window.end > time.end
        return " Events outside the window of the training data are not drawn." if beyond else ""
    shifted = ", and each subject's own shift is taken out" if members["shift"].ne(0).any() else ""
    return f" All {results.time.span}s are laid over each other{shifted}."


CHARTS = {**structure.CHARTS, "raster": raster, "outliers": outliers}
