from itertools import product

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tppx import EventData
from tppx.anomalies.runs import best_runs
from tppx.anomalies.stretches import as_found, find_stretches
from tppx.anomalies.survey import Survey
from tppx.anomalies.tables import survey_tables
from tppx.intensity.rescaling import RescaledGaps


def at_unit_rate(data):
    edges = [np.r_[data.start[i], data.sequence(i), data.end[i]] for i in range(len(data))]
    censored = np.concatenate([np.arange(len(row) - 1) == len(row) - 2 for row in edges])
    return RescaledGaps(np.concatenate([np.diff(row) for row in edges]), censored, scaled=False)


def tables(data, false_alarms=0.05):
    gaps = at_unit_rate(data)
    found = as_found(gaps, find_stretches(gaps, false_alarms))
    return survey_tables(Survey.of(data, 0, false_alarms, exact=found, alone=True))


def anomalies(data, false_alarms=0.05):
    return tables(data, false_alarms)["anomalies"]


@given(st.lists(st.tuples(st.floats(-2, 2), st.booleans()), min_size=1, max_size=8))
def test_the_runs_are_the_best_of_all_choices(elements):
    evidence, first = map(np.array, zip(*elements, strict=True))
    first[0] = True

    def worth(inside):
        return evidence @ inside - (inside & (first | ~np.roll(inside, 1))).sum()

    best = max(worth(np.array(choice)) for choice in product([False, True], repeat=len(first)))
    found = best_runs(torch.tensor(evidence), torch.tensor(first)).numpy()
    assert worth(found) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(("length", "false_alarms"), [(30, 0.05), (500, 0.05), (500, 0.5)])
def test_false_alarms_come_a_little_below_the_stated_rate(length, false_alarms):
    rng = np.random.default_rng(0)
    times = [rng.uniform(0, length, n) for n in rng.poisson(length, 1000)]
    rate = anomalies(EventData.from_sequences(times, end=length), false_alarms).height / 1000
    assert false_alarms / 4 < rate <= false_alarms


def test_stretches_have_their_edges_and_counts():
    steady = np.arange(1.0, 201)
    stray = np.r_[steady[(steady <= 50) | (steady >= 120)], 80, 81]
    burst = np.r_[steady, np.linspace(100.1, 100.9, 30)]
    late = steady[steady >= 40]
    data = EventData.from_sequences([stray, burst, [], late], end=[200, 200, 30, 200])
    table = anomalies(data)
    assert table.select("id", "kind", "start", "end", "observed", "expected").rows() == [
        (1, "commission", 100, 101, 32, pytest.approx(1)),
        (0, "omission", 50, 120, 2, 70),
        (3, "omission", 0, 40, 0, 40),
        (2, "omission", 0, 30, 0, 30),
    ]
    timeline = tables(data)["timeline"].group_by("id", maintain_order=True).sum()
    assert timeline.select("id", "count").rows() == [(1, 230), (0, 133), (3, 161), (2, 0)]


def test_habitual_clumps_raise_the_threshold(monkeypatch):
    rng = np.random.default_rng(0)
    times = [rng.gamma(0.5, 2, 500).cumsum() for _ in range(40)]
    data = EventData.from_sequences(times, end=[row[-1] for row in times])
    assert find_stretches(at_unit_rate(data), 0.05).dispersion > 1.5
    allowing = anomalies(data).height
    monkeypatch.setattr("tppx.anomalies.stretches.dispersion_of", lambda sample: 1.0)
    assert allowing < anomalies(data).height / 5
