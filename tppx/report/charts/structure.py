"""What sets clusters apart beside their curves: where the subjects lie, and their gaps."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.lines import Line2D

from tppx.report.canvas import INK, Chart, legend, name_axes, panels
from tppx.report.gaps import gap_laws
from tppx.report.results import Results
from tppx.report.words import cut_note, number

_MOST_POINTS = 5000
# The map reaches this share of the inliers' range beyond them.
_MARGIN = 0.12
_DURATIONS = {
    "0.1 s": 0.1 / 3600,
    "1 s": 1 / 3600,
    "10 s": 10 / 3600,
    "1 min": 1 / 60,
    "10 min": 1 / 6,
    "1 hour": 1,
    "6 hours": 6,
    "1 day": 24,
    "1 week": 168,
    "1 month": 730,
    "1 year": 8766,
}


def subject_map(results: Results) -> Chart | None:
    """A point for each subject, so that valleys between clusters show, or their absence."""
    places, members = results.table("map", "id x y"), results.assignments
    if places is None or members is None or len(places) != len(members):
        return None
    everyone = members.with_columns(places["x"], places["y"])
    shown = everyone.gather_every(1 + (len(everyone) - 1) // _MOST_POINTS)
    inliers, odd = shown.filter(~pl.col("is_outlier")), shown.filter("is_outlier")
    figure, (axes,) = panels(height=4.4)
    size, entries = np.clip(60 / len(shown) ** 0.45, 1.8, 6), []
    for key, each in results.components.items():
        rows = inliers.filter(pl.col("cluster") == key)
        style: dict[str, Any] = {
            "color": each.colour,
            "marker": "o" if each.line["linestyle"] == "-" else "^",
        }
        axes.plot(rows["x"], rows["y"], lw=0, ms=size, mew=0, alpha=0.8, rasterized=True, **style)
        entries.append((Line2D([], [], lw=0, **style), each.name))
    reach = (inliers if len(inliers) > 1 else shown).select("x", "y").to_numpy()
    margin = _MARGIN * np.ptp(reach, axis=0).clip(min=1e-9)
    x, y = odd.select("x", "y").to_numpy().clip(reach.min(0) - margin, reach.max(0) + margin).T
    if len(odd):
        axes.plot(x, y, "x", color=INK, ms=max(size, 3), mew=0.8, rasterized=True)
        entries.append((Line2D([], [], lw=0, marker="x", color=INK), "Outliers"))
    legend(figure, entries)
    on_a_line = len(results.sizes) == 2
    name_axes([axes], "First direction", "Outlier score" if on_a_line else "Second direction")
    caption = (
        "Subjects lie close together if the same clusters fit them: the directions are principal "
        "components of their log-likelihoods per event. Distinct groups are separate clouds, and "
        "slices of a continuum are parts of one cloud. Outliers beyond the edge are drawn on it."
    )
    caption += cut_note(len(shown), len(everyone), "evenly sampled subjects")
    return Chart("A map of the subjects", caption + results.components_note, figure, _rows(results))


def gaps(results: Results) -> Chart | None:
    """How long each component waits from one event to the next."""
    if not (laws := gap_laws(results)):
        return None
    figure, (axes,) = panels()
    for key, law in laws.items():
        axes.plot((law.edges[1:] + law.edges[:-1]) / 2, law.density, **results.components[key].line)
    low, high = next(iter(laws.values())).edges[[0, -1]]
    ticks = {name: np.log10(hours) for name, hours in _DURATIONS.items()}
    ticks = {name: at for name, at in ticks.items() if low <= at <= high}
    if results.schema.clock.origin is None or len(ticks) < 3:
        places = np.linspace(low, high, 7)[1:-1]
        ticks = {results.time.duration(float(f"{10**at:.2g}")): at for at in places}
    axes.set_xticks(list(ticks.values()), list(ticks))
    axes.set_ylim(bottom=0)
    name_axes([axes], "Time to the next event", "Share of gaps per factor of ten")
    if len(laws) > 1:
        legend(figure, [results.components[key].entry for key in laws])
    caption = (
        "The fitted lengths of a typical subject's gaps, on a logarithmic axis. Two humps mean "
        "sessions: gaps within them on the left, and between them on the right."
    )
    return Chart("Gaps between events", caption + results.components_note, figure)


def _rows(results: Results) -> list[dict[str, str]]:
    if (table := results.table("clusters", "cluster stability group")) is None:
        return []
    return [
        {
            "Cluster": str(row["cluster"]),
            "Subjects, outliers aside": f"{results.sizes[row['cluster']]:,}",
            "Stability": number(row["stability"], 2),
            "Group": str(row["group"]),
        }
        for row in table.iter_rows(named=True)
        if row["cluster"] in results.components
    ]


CHARTS = {"gaps": gaps, "map": subject_map}
