import warnings
from dataclasses import replace
from datetime import datetime

import matplotlib
import numpy as np
import polars as pl
import pytest
from matplotlib import dates

from tests.contract.case import Case, all_cases
from tests.report.reading import Page, drawn_texts, flaws
from tppx import EventData, PoissonAllocation, RobustClustering, WeightedTPP
from tppx.baselines import BinnedKMeans, ConstantRate
from tppx.data import Clock, Schema
from tppx.report import figures
from tppx.report.finding import finding
from tppx.report.results import Results
from tppx.simulate.allocation import allocation_scenario

pytestmark = pytest.mark.filterwarnings("error")

# A case for each set of tables, with the figures that it must give.
EXPECTED = {
    "robust": {"intensity", "raster", "outliers", "selection", "qq"},
    "gp4cw": {"intensity", "ratio", "cumulative"},
    "kernel_smoother": {"intensity", "cumulative"},
    "frechet": {"raster"},
    "wtpp_mixture": {"timeline", "intensity", "raster", "qq", "convergence"},
    "wtpp_hawkes": {"intensity", "marks", "excitation", "qq"},
    "mmmpp": {"intensity", "marks", "raster", "covariance"},
    "blends": {"intensity", "components", "shares"},
}
BRIEF = {"max_iter": 3, "random_state": 0}
BLENDS = allocation_scenario(n_sequences=30, random_state=0).data
CASES = all_cases() | {"blends": Case(PoissonAllocation(5, **BRIEF), lambda: BLENDS)}


def fitted(model, data):
    """The fit may warn here; the report may not."""
    with warnings.catch_warnings(action="ignore"):
        return model.fit(data)


@pytest.mark.parametrize("name", EXPECTED)
def test_each_kind_of_model_gets_its_figures_with_no_text_cut_or_overlapping(name):
    case = CASES[name]
    data = case.make_data()
    model = fitted(case.build(), data)
    drawn = figures(model.tables(), model.schema_, data)
    assert set(drawn) >= EXPECTED[name]
    assert {name: found for name, figure in drawn.items() if (found := flaws(figure))} == {}
    assert "The model gave" not in finding(Results(model.tables(), model.schema_))[0]


@pytest.mark.parametrize(
    "model",
    [
        RobustClustering(1, n_init=1, **BRIEF),
        WeightedTPP(**BRIEF),
        BinnedKMeans(1, **BRIEF),
        ConstantRate(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_one_subject_with_tied_events_late_in_time_gets_a_page(model):
    data = EventData.from_sequences([[1e9 + 1] * 5], start=1e9, end=1e9 + 10)
    page = Page.of(fitted(model, data).tables(), data)
    assert "intensity" in page.ids
    assert not any("nan" in text.split() for text in page.texts)


def test_plot_needs_the_data_for_events_only_and_leaves_matplotlib_as_it_was(clustered):
    _, data = clustered()
    model, before = BinnedKMeans(3, random_state=0).fit(data), dict(matplotlib.rcParams.copy())
    assert list(model.plot()) == ["intensity", "marks"]
    assert list(model.plot(data)) == ["intensity", "marks", "raster"]
    Page.of(model.tables(), data)
    assert all(figure.canvas.manager is None for figure in model.plot().values())
    assert dict(matplotlib.rcParams.copy()) == before


def test_a_cluster_s_curve_is_the_sum_of_its_marks(clustered):
    tables, data = clustered()
    for cluster, axes in enumerate(figures(tables, data.schema)["intensity"].axes):
        hours, rates = axes.lines[0].get_data()
        assert rates == pytest.approx(
            3 * np.exp(5 * np.cos((hours - 6 - 3 * cluster) * np.pi / 12) - 5)
        )


def test_the_raster_finds_subjects_by_id_and_undoes_their_shifts(clustered):
    tables, data = clustered()
    tables["assignments"] = tables["assignments"].with_columns(shift=2.0).reverse()
    (axes,) = figures(tables, data.schema, data)["raster"].axes
    assert [len(line.get_xdata()) for line in axes.lines] == [40, 40, 30, 10]
    for line, peak in zip(axes.lines, (6, 9, 12, 12), strict=True):
        assert np.abs(line.get_xdata() - (peak - 2)).max() <= 1


def test_an_odd_subject_s_cluster_is_scaled_to_the_time_that_it_was_watched(clustered):
    tables, data = clustered()
    morning = data.times.copy()
    morning[-10:] = np.linspace(1, 11, 10)
    data = replace(data, times=morning, end=np.append(data.end[:-1], 12))
    axes = figures(tables, data.schema, data)["outliers"].axes[0]
    assert axes.get_title("left") == "Subject 11"
    hours, expected = axes.lines[0].get_data()
    assert expected[hours > 12].max() == 0
    assert expected.mean() == pytest.approx(axes.patches[0].get_data().values.mean())


def test_anomalies_are_shaded_at_their_dates():
    days = [datetime(2024, 1, day) for day in range(1, 12)]
    tables = {
        "timeline": pl.DataFrame({"id": "a", "start": days[:-1], "end": days[1:], "count": 4}),
        "anomalies": pl.DataFrame(
            [("a", "omission", days[2], days[4], 0, 8.0)],
            ["id", "kind", "start", "end", "observed", "expected"],
            orient="row",
        ),
    }
    figure = figures(tables, Schema(0, 240, 24, Clock(days[0])))["timeline"]
    shaded = figure.axes[0].collections[0].get_paths()[0].vertices[:, 0]
    assert [shaded.min(), shaded.max()] == list(dates.date2num([days[2], days[4]]))
    assert "03 Jan" in dict(drawn_texts(figure))


def test_the_share_matrix_is_sorted_by_main_pattern_and_leaves_out_unused_ones():
    shares = [[0.2, 0.0, 0.8], [0.6, 0.0, 0.4], [0.9, 0.0, 0.1]]
    tables = {
        "components": pl.DataFrame(
            {"component": [0, 1, 2], "event_share": [0.6, 0, 0.4], "in_use": [True, False, True]}
        ),
        "allocation": pl.DataFrame(
            {"id": list("aaabbbccc"), "component": [0, 1, 2] * 3, "share": np.ravel(shares)}
        ),
    }
    axes = figures(tables, Schema(0, 1))["shares"].axes[0]
    assert axes.images[0].get_array().tolist() == [[0.9, 0.6, 0.2], [0.1, 0.4, 0.8]]
    assert [text.get_text() for text in axes.get_xticklabels()] == ["c", "b", "a"]


def test_excitation_has_the_trigger_in_rows_and_the_busiest_mark_first(clustered):
    tables, data = clustered(n_clusters=1)
    tables["excitation"] = pl.DataFrame(
        {"component": 0, "source": list("aabb"), "target": list("abab"), "excitation": [1, 2, 3, 4]}
    )
    axes = figures(tables, data.schema)["excitation"].axes[0]
    assert [text.get_text() for text in axes.get_yticklabels()] == ["b", "a"]
    assert axes.images[0].get_array().tolist() == [[4, 3], [2, 1]]


def test_many_clusters_and_marks_leave_room_for_every_text(clustered):
    marks = [f"kind of event {i}" for i in range(11)]
    tables, data = clustered(n_subjects=300, n_clusters=14, marks=marks)
    pairs = {"source": marks, "target": marks[::-1]}
    tables["excitation"] = pl.DataFrame({"component": 0, **pairs, "excitation": 0.5})
    drawn = figures(tables, data.schema, data)
    assert [flaws(figure) for figure in drawn.values()] == [[]] * 5


def test_a_table_that_makes_no_sense_costs_one_figure_and_warns(clustered):
    tables, data = clustered()
    tables["selection"] = pl.DataFrame({"n_clusters": [1, 2], "criterion": "low", "chosen": True})
    tables["qq"] = pl.DataFrame({"something": ["else"]})
    with pytest.warns(UserWarning, match="leaves out the figure 'selection'"):
        assert list(figures(tables, data.schema)) == ["intensity", "marks"]
