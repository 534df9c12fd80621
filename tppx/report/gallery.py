"""Every figure that a set of tables allows."""

import warnings
from collections.abc import Callable, Mapping

import polars as pl
from matplotlib.figure import Figure

from tppx.data import EventData, PanelData, Schema
from tppx.report.canvas import INK, Chart
from tppx.report.charts import allocation, anomalies, checks, curves, dependence, subjects
from tppx.report.fonts import keep_literal
from tppx.report.results import Results

# In the order of the page. Each gives `None` unless the tables that it needs are there.
_CHARTS: dict[str, Callable[[Results], Chart | None]] = {
    "timeline": anomalies.timeline,
    "intensity": curves.intensity,
    "marks": curves.marks,
    "ratio": curves.ratio,
    "cumulative": curves.cumulative,
    "raster": subjects.raster,
    "outliers": subjects.outliers,
    "components": allocation.components,
    "shares": allocation.shares,
    "covariance": dependence.covariance,
    "excitation": dependence.excitation,
    "selection": checks.selection,
    "qq": checks.qq,
    "convergence": checks.convergence,
}


def figures(
    tables: Mapping[str, pl.DataFrame], schema: Schema, data: EventData | PanelData | None = None
) -> dict[str, Figure]:
    """The figures of the report, by name. They belong to no pyplot window.

    Args:
        tables: What an estimator's ``tables`` returned. The tables and columns that are there
            decide which figures are drawn.
        schema: The estimator's ``schema_``, which gives the axes their clock, dates and marks.
        data: The data that the tables describe, for the ``raster`` and ``outliers`` figures.
    """
    charts = _draw(Results(tables, schema, data))
    for chart in charts.values():
        chart.figure.set_figheight(chart.figure.get_figheight() + 0.3)
        chart.figure.suptitle(chart.title, x=0.005, ha="left", fontweight="bold", color=INK)
    return {name: chart.figure for name, chart in charts.items()}


def laid_out(results: Results) -> dict[str, Chart]:
    """The charts with their layout fixed, which every rendering would otherwise work out anew."""
    charts = _draw(results)
    for chart in charts.values():
        if engine := chart.figure.get_layout_engine():
            engine.execute(chart.figure)
        chart.figure.set_layout_engine(None)
    return charts


def _draw(results: Results) -> dict[str, Chart]:
    """The charts, by name. One that cannot be drawn is left out with a warning."""
    charts = {}
    for name, function in _CHARTS.items():
        try:
            chart = function(results)
        except Exception as error:
            # Tables may come from anyone's estimator, and a figure must not cost a finished fit.
            warnings.warn(f"The figure {name!r} could not be drawn: {error!r}", stacklevel=2)
            continue
        if chart is not None:
            keep_literal(chart.figure)
            charts[name] = chart
    return charts
