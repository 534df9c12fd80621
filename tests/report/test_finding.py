import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl
import pytest

import tppx
from tests.anomalies.logs import DATED, counted
from tppx.data import Clock, EventData, Schema
from tppx.report.finding import finding
from tppx.report.results import Results
from tppx.report.topics.shapes import shape
from tppx.report.words import label, number, percent

pytestmark = pytest.mark.filterwarnings("error")
DAILY = Schema(0, 240, 24, Clock(datetime(2024, 1, 1)))
HOURS = np.linspace(0, 24, 97)


def said(schema=DAILY, **tables):
    return finding(Results({name: pl.DataFrame(table) for name, table in tables.items()}, schema))


def curve(rates, **band):
    return {"component": 0, "time": HOURS, "mean": rates, **band}


def test_clusters_are_counted_without_their_outliers(clustered):
    tables, _ = clustered()
    assert said(**tables) == [
        "11 subjects fall into 3 clusters, and 1 fits none.",
        "Cluster 0 has 4 subjects, and peaks around 06:00.",
        "Cluster 1 has 4 subjects, and peaks around 09:00.",
        "Cluster 2 has 3 subjects, and peaks around 12:00.",
        "The oddest subject is 11.",
    ]


def test_the_clusters_beyond_the_largest_are_summed_up(clustered):
    tables, _ = clustered(n_subjects=41, n_clusters=20)
    assert "That leaves 28 subjects in 14 smaller clusters." in said(**tables)


def test_a_choice_at_the_limit_is_pointed_out(clustered):
    tables, _ = clustered()
    for chosen, hinted in (([False, True], True), ([True, False], False)):
        sentences = said(**tables, selection={"n_clusters": [3, 4], "chosen": chosen})
        assert ("there may be more" in sentences[-1]) == hinted


def test_a_peak_at_midnight_is_one_peak():
    assert said(intensity=curve(2 + np.cos(HOURS * np.pi / 12))) == [
        "The rate ranges from 1 to 3 events per subject per hour.",
        "It averages 2, is lowest around 12:00, and peaks around 00:00.",
    ]


def test_no_peak_is_claimed_that_the_band_does_not_support():
    rates = 2 + np.cos(HOURS * np.pi / 12)
    _, sentence = said(intensity=curve(rates, lower=rates - 1.1, upper=rates + 1.1))
    assert sentence == "Its curve runs from 1 to 3, but a flat line fits within its band."


def test_a_curve_with_only_a_dip_is_not_called_flat():
    rates = 2 - 0.4 * np.exp(-((HOURS - 12) ** 2))
    assert said(intensity=curve(rates))[1].endswith("lowest around 12:00, and has no marked peak.")


def test_rates_over_a_long_window_are_per_day():
    sentences = said(Schema(0, 2400, None, DAILY.clock), intensity=curve(0.5))
    assert sentences == ["The rate is constant at 12 events per subject per day."]


@pytest.mark.parametrize(
    ("p_values", "verdict"),
    [([0.03], "have different rates"), ([0.2], "no clear"), ([0.03, 0.9], "no clear")],
)
def test_groups_differ_only_if_the_corrected_test_says_so(p_values, verdict):
    band = {"ratio": 0.5, "lower": 0.4, "upper": 0.6}
    groups = {"component": ["b", "c"][: len(p_values)], "reference": "a"}
    sentences = said(comparison={**groups, **band, "p_value": p_values})
    assert verdict in sentences[0]
    assert sentences[1] == "Group b has 0.5 times the events of a (90% band 0.4 to 0.6)."
    assert ("Trust the test" in sentences[-1]) == (verdict == "no clear")


def test_anomalies_are_dated_and_their_absence_is_said():
    when = {"start": datetime(2024, 1, 3, 13), "end": datetime(2024, 1, 4, 9)}
    table = pl.DataFrame({"id": "a", "kind": "omission", **when, "observed": 1, "expected": 80.0})
    assert said(anomalies=table, assignments={"id": ["a", "b"], "cluster": 0}) == [
        "Found 1 silence in 1 of 2 subjects.",
        "The strongest silence is in subject a, from 3 Jan 2024 13:00 for 20 hours: 1 event, "
        "against 80 expected.",
    ]
    assert said(anomalies=table.clear()) == ["No silence or burst stands out from chance."]


def test_unknown_tables_still_give_a_sentence():
    assert said(mine={"x": [1]}) == ["The model gave 1 table."]


def test_numbers_and_labels_keep_what_tells_them_apart():
    assert [number(x) for x in (12345.6, 0.012345, None)] == ["12,346", "0.0123", "n/a"]
    assert [percent(x) for x in (0, 0.001, 0.999, 1)] == ["0%", "<1%", ">99%", "100%"]
    assert label("account-" + "0" * 50 + "17", 20) == "account-00…000000017"
    assert label("a\x1b[2J\n\u202e") == r"a\x1b[2J\n\u202e"


def shape_among(sequences, rates, period=24):
    data = replace(EventData.from_sequences(sequences, end=1680, period=period), clock=DAILY.clock)
    tables = {
        "assignments": pl.DataFrame({"id": data.ids, "cluster": 0}),
        "intensity": pl.DataFrame(curve(rates) | {"time": HOURS * period / 24}),
    }
    return shape(Results(tables, data.schema, data), 0)


def test_a_peak_without_a_band_needs_the_events_and_the_subjects_behind_it():
    rng = np.random.default_rng(0)
    two_peaks = 0.1 + np.exp(-((HOURS - 8) ** 2) / 2) + 0.9 * np.exp(-((HOURS - 18) ** 2) / 2)

    def around(hour, size):
        return 24 * rng.integers(70, size=size) + rng.normal(hour, 1, size)

    def anytime(size):
        return rng.uniform(0, 1680, size)

    commuters = [np.r_[around(8, 10), around(18, 9), anytime(5)] for _ in range(30)]
    assert shape_among(commuters, two_peaks) == "peaks around 08:00 and 18:00"
    mornings = [np.r_[around(8, 10), anytime(5)] for _ in range(30)]
    assert shape_among([*mornings, around(18, 270)], two_peaks) == "peaks around 08:00"
    level = [anytime(24) for _ in range(30)]
    assert shape_among(level, two_peaks) == "has no peak that stands out from chance"


def test_dates_alone_give_a_peak_no_time_of_day():
    saturdays = [168.0 * np.arange(10) + 120] * 10
    rates = 0.01 + np.exp(-((HOURS - 18.5) ** 2))
    assert shape_among(saturdays, rates, period=168) == "peaks around Saturday"


def test_daily_totals_give_no_time_of_day():
    times = np.random.default_rng(0).uniform(0, 24 * 70, (8, 3000))
    times = [times[0][np.abs(times[0] / 24 - 32) > 2], *times[1:]]
    events = EventData.from_sequences(times, end=24 * 70, period=168)
    data = counted(replace(events, clock=DATED), 24)
    model = tppx.WeightedTPP(random_state=0).fit(data)
    text = " ".join(finding(Results(model.tables(), model.schema_, data)))
    assert "from 31 Jan 2024 for 4 days" in text
    assert not re.search(r"\d\d:\d\d", text)
