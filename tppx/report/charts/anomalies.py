"""Silences and bursts, on the events that they were found in."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from tppx.report.canvas import MUTED, Chart, heading, legend, name_axes, panels
from tppx.report.charts import incidents
from tppx.report.results import Results, split
from tppx.report.words import count, cut_note, label, number, subject_name

KINDS = {"omission": "silence", "commission": "burst"}
COLUMNS = "id kind start end observed expected"
_MOST_SUBJECTS, _MOST_SHADED, _MOST_ROWS = 5, 300, 8


def timeline(results: Results) -> Chart | None:
    """The binned events of the subjects with the strongest anomalies, which are shaded."""
    anomalies = results.table("anomalies", COLUMNS)
    bins = results.table("timeline", "id start end count")
    if anomalies is None or bins is None:
        return None
    shown = list(split(bins, "id").items())[:_MOST_SUBJECTS]
    time = incidents.whole_window(results)
    figure, axes = panels(len(shown), columns=1, height=1.2 if len(shown) > 2 else 2)
    for each, (subject, steps) in zip(axes, shown, strict=True):
        found = anomalies.filter(pl.col("id") == subject)
        edges = np.append(time.position(steps["start"]), time.position(steps["end"])[-1])
        each.stairs(steps["count"], edges, fill=True, color=MUTED, linewidth=0, zorder=2)
        incidents.shade(each, time, found.head(_MOST_SHADED))
        time.apply(each, 9)
        each.set_xlim(edges[0], edges[-1])
        _make_room_for_bursts(each, steps["count"].to_numpy())
        heading(each, subject_name(subject, 60), tally(found))
    name_axes(axes, "Time" if results.schema.clock.origin is None else "Date", "Events per bin")
    legend(figure, incidents.swatches(KINDS))
    caption = (
        "Shaded stretches have far fewer events than expected, or far more. The "
        "scale is a square root, so that bursts do not flatten the rest."
    )
    caption += cut_note(len(shown), anomalies["id"].n_unique(), "most affected subjects")
    caption += " The table lists the strongest stretches."
    rows = [
        {
            "Subject": label(row["id"]),
            "Kind": KINDS.get(row["kind"], label(row["kind"])),
            "From": incidents.stamp(time, row["start"]),
            "Lasting": incidents.length(time, row["end"] - row["start"]),
            "Events": number(row["observed"]),
            "Expected": number(row["expected"]),
        }
        for row in anomalies.head(_MOST_ROWS).to_dicts()
    ]
    return Chart("Silences and bursts", caption, figure, rows)


def tally(anomalies: pl.DataFrame) -> str:
    """``3 silences and 1 burst``."""
    sizes = {name: int((anomalies["kind"] == kind).sum()) for kind, name in KINDS.items()}
    return " and ".join(count(size, name) for name, size in sizes.items() if size)


def _make_room_for_bursts(axes: Axes, counts: np.ndarray) -> None:
    top = max(1, int(counts.max()))
    axes.set_yscale("function", functions=(lambda y: np.sqrt(np.abs(y)) * np.sign(y), np.square))
    axes.set_ylim(0, 1.15 * top)
    axes.set_yticks(sorted({0, top // 4, top}))


CHARTS = {
    "incidents": incidents.overview,
    "activity": incidents.activity,
    "timeline": timeline,
    "changes": incidents.changes,
}
