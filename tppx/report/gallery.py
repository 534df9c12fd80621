"""Every figure that a set of tables allows."""

from collections.abc import Callable, Mapping

import polars as pl
from matplotlib.figure import Figure

from tppx.data import EventData, PanelData, Schema
from tppx.report.canvas import INK, Chart
from tppx.report.charts import (
    allocation,
    anomalies,
    checks,
    curves,
    dependence,
    forecasts,
    subjects,
)
from tppx.report.fonts import keep_literal
from tppx.report.guard import optional
from tppx.report.results import Results

# In the order of the page. Each gives `None` unless the tables that it needs are there.
_CHARTS: dict[str, Callable[[Results], Chart | None]] = {
    **forecasts.CHARTS,
    **anomalies.CHARTS,
    **curves.CHARTS,
    **subjects.CHARTS,
    **allocation.CHARTS,
    **dependence.CHARTS,
    **checks.CHARTS,
    **forecasts.LAST_CHARTS,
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
    charts = _draw(Results(tables, schema, data), _add_title)
    return {name: chart.figure for name, chart in charts.items()}


def laid_out(results: Results) -> dict[str, Chart]:
    """The charts for the page and TensorBoard, by name."""
    return _draw(results, _fix_layout)


def _draw(results: Results, finish: Callable[[Chart], None]) -> dict[str, Chart]:
    charts = {}
    for name, function in _CHARTS.items():
        with optional(f"the figure {name!r}"):
            if chart := function(results):
                keep_literal(chart.figure)
                finish(chart)
                charts[name] = chart
    return charts


def _add_title(chart: Chart) -> None:
    figure = chart.figure
    figure.set_figheight(figure.get_figheight() + 0.3)
    figure.suptitle(chart.title, x=0.005, ha="left", size=12, weight="bold", color=INK)
    for legend in figure.legends:
        # Matplotlib puts the title and the legend in one row. A blank line moves the legend down.
        legend.set_title(" ")
        legend.get_title().set_fontsize(14)


def _fix_layout(chart: Chart) -> None:
    """Every rendering would otherwise work the layout out anew."""
    if engine := chart.figure.get_layout_engine():
        engine.execute(chart.figure)
    chart.figure.set_layout_engine(None)
