"""Rates over time: by component, by mark, against each other, and added up."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from tppx.report.canvas import GREY, MUTED, Chart, heading, legend, logarithmic, over_time, panels
from tppx.report.charts.patients import effects, visits
from tppx.report.peaks import peaks
from tppx.report.results import Component, Results, split
from tppx.report.words import count, cut_note, label, number, percent

_MOST_MARKS, _MOST_RATIOS, _EXAMPLES = 9, 6, 3


def intensity(results: Results) -> Chart | None:
    """A panel for each component: its curve and band, over the crude rate if there is one."""
    curves = [
        (component, curve)
        for component in results.components.values()
        if (curve := results.curve(component.key)) is not None
    ]
    if not curves:
        return None
    observed, time = results.table("observed", "component start end rate"), results.time
    figure, axes = panels(len(curves))
    for each, (component, curve) in zip(axes, curves, strict=True):
        _draw_curve(each, results, component, curve).set_linestyle("-")
        if observed is not None:
            _draw_crude(each, results, observed.filter(pl.col("component") == component.key))
        elif not _has_band(curve):
            at = time.position(curve["time"])
            each.fill_between(at, curve["mean"], color=component.colour, alpha=0.12, linewidth=0)
        heading(each, component.name, _size(results, component))
    # Groups are compared by their level, and clusters and patterns by their shape.
    together = results.noun == "group"
    tops = np.array([each.get_ylim()[1] for each in axes])
    for each, top in zip(axes, tops, strict=True):
        each.set_ylim(0, tops.max() if together else top)
    over_time(axes, time, f"Events per subject per {time.unit}")

    caption = "The line is the fitted rate of events."
    if results.patterns is not None:
        caption += " Its 90% band takes the subjects' blends as known, and so is too narrow."
    elif any(_has_band(curve) for _, curve in curves):
        caption += " At each time, the shaded band holds the true rate with 90% probability."
    if observed is not None:
        caption += " Grey bars are the data: events divided by the time that subjects were watched."
    if len(curves) > 1 and not together:
        caption += " Each panel has its own scale."
    title = f"The rate of each {results.noun}" if len(curves) > 1 else "The rate of events"
    return Chart(title, caption + results.components_note, figure, _cluster_rows(results))


def marks(results: Results) -> Chart | None:
    """A panel for each mark, with a curve for each component."""
    table = results.table("intensity", "component mark time mean")
    if table is None or len(results.marks) < 2:
        return None
    shown, time = results.marks[:_MOST_MARKS], results.time
    figure, axes = panels(len(shown))
    for each, mark in zip(axes, shown, strict=True):
        for key, curve in split(table.filter(pl.col("mark") == mark), "component").items():
            if component := results.components.get(key):
                rates = curve["mean"] * time.per_unit
                each.plot(time.position(curve["time"]), rates, **component.line)
        each.set_ylim(bottom=0)
        heading(each, label(mark, 28))
    over_time(axes, time, f"Events per subject per {time.unit}")
    if len(results.components) > 1:
        legend(figure, [each.entry for each in results.components.values()])
    caption = "The fitted rate of each kind of event. Each panel has its own scale."
    caption += cut_note(len(shown), len(results.marks), "busiest marks") + results.components_note
    return Chart("The rate of each mark", caption, figure)


def ratio(results: Results) -> Chart | None:
    """Each group's rate over the reference group's."""
    if (table := results.table("ratio", "component reference time median lower upper")) is None:
        return None
    groups = split(table, "component")
    shown = [each for each in results.components.values() if each.key in groups][:_MOST_RATIOS]
    reference = results.name(table["reference"][0])
    figure, axes = panels(len(shown), columns=min(2, len(shown)))
    for each, component in zip(axes, shown, strict=True):
        _draw_curve(each, results, component, groups[component.key].rename({"median": "mean"}))
        each.axhline(1, color=MUTED, linewidth=1, linestyle="--")
        each.set_yscale("log")
        logarithmic(each.yaxis)
        heading(each, f"{component.name} ÷ {reference}")
    over_time(axes, results.time, "Ratio of the rates")
    caption = (
        f"Below the dashed line, a group has fewer events than {reference}. The 90% band holds for "
        "each time on its own; whether the groups differ at all is for the permutation test to say."
    )
    caption += cut_note(len(shown), len(groups), "first groups")
    return Chart("How the groups compare", caption, figure, _comparison_rows(results))


def cumulative(results: Results) -> Chart | None:
    """The expected events of a subject so far, all groups in one panel."""
    if (table := results.table("cumulative", "component time mean lower upper")) is None:
        return None
    figure, (axes,) = panels()
    for key, curve in split(table, "component").items():
        if component := results.components.get(key):
            _draw_curve(axes, results, component, curve)
    axes.set_ylim(bottom=0)
    over_time([axes], results.time, "Events per subject so far")
    if len(results.components) > 1:
        legend(figure, [each.entry for each in results.components.values()])
    caption = f"The events that a subject can expect since the start of the {results.time.span}"
    caption += ", with a 90% band for that mean." if _has_band(table) else "."
    return Chart("Events added up", caption + results.components_note, figure)


def _has_band(curve: pl.DataFrame) -> bool:
    return curve["lower"].null_count() < len(curve)


def _draw_curve(axes: Axes, results: Results, component: Component, curve: pl.DataFrame) -> Line2D:
    at = results.time.position(curve["time"])
    if _has_band(curve):
        band = curve["lower"].to_numpy(), curve["upper"].to_numpy()
        axes.fill_between(at, *band, color=component.colour, alpha=0.25, linewidth=0)
    return axes.plot(at, curve["mean"], **component.line)[0]


def _draw_crude(axes: Axes, results: Results, bins: pl.DataFrame) -> None:
    if len(bins):
        edges = results.time.position([*bins["start"], bins["end"][-1]])
        rates = bins["rate"].fill_null(0) * results.time.per_unit
        axes.stairs(rates, edges, fill=True, color=GREY, alpha=0.45, linewidth=0, zorder=0.9)


def _size(results: Results, component: Component) -> str:
    if results.noun == "pattern":
        return f"{percent(component.size)} of events"
    return count(int(component.size), "subject") if any(results.sizes.values()) else ""


def _cluster_rows(results: Results) -> list[dict[str, str]]:
    if results.assignments is None or len(results.sizes) < 2:
        return []
    rows = []
    for key, component in results.components.items():
        members = results.assignments.filter(pl.col("cluster") == key, ~pl.col("is_outlier"))
        row = {"Cluster": label(key), "Subjects": f"{component.size:,}"}
        if "n_events" in members:
            row["Median events"] = number(results.median_events.get(key))
            members = members.sort("n_events", descending=True, maintain_order=True)
        row["Highest peak"] = "".join(map(results.time.moment, peaks(results, key)[:1])) or "none"
        row["For example"] = ", ".join(label(name, 24) for name in members["id"][:_EXAMPLES])
        rows.append(row)
    return rows


def _comparison_rows(results: Results) -> list[dict[str, str]]:
    table = results.table("comparison", "component ratio lower upper p_value p_level p_shape")
    return [
        {
            "Group": results.name(row["component"]),
            "Ratio of events": number(row["ratio"], 2),
            "90% band": f"{number(row['lower'], 2)} to {number(row['upper'], 2)}",
            "p, any difference": number(row["p_value"], 2),
            "p, in level": number(row["p_level"], 2),
            "p, in shape": number(row["p_shape"], 2),
        }
        for row in ([] if table is None else table.to_dicts())
        if row["component"] in results.components
    ]


CHARTS = {
    "intensity": intensity,
    "marks": marks,
    "ratio": ratio,
    "effects": effects,
    "cumulative": cumulative,
    "visits": visits,
}
