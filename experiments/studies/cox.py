"""The synthetic sets and clinical trials of Ding (2018, section 3.5), and halves of real logs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experiments.studies.common import like
from tppx import CoxProcess, EventData, PanelData, read_panel
from tppx.data import censor
from tppx.simulate import cox_scenario, sample_poisson
from tppx.simulate.cox import CoxSimulation

_N_TEST = 50
# Each set's file, count and group.
ARMS = {
    "Na-A": ("nausea", "count", "treatment"),
    "Na-B": ("nausea", "count", "placebo"),
    "Bl-A": ("bladder", "count", "treatment"),
    "Bl-B": ("bladder", "count", "placebo"),
    "Sk-A": ("skin", "basal", "treatment"),
    "Sk-B": ("skin", "squamous", "treatment"),
    "Sk-C": ("skin", "basal", "placebo"),
    "Sk-D": ("skin", "squamous", "placebo"),
}


@dataclass(frozen=True, eq=False)
class Synthetic(CoxSimulation):
    """Training subjects, and the panel counts of others."""

    test: EventData | PanelData


def synthetic(
    name: str, n_subjects: int, n_intervals: int | None, rounded: float, random_state: int
) -> Synthetic:
    """A set whose test subjects are the same whatever the training subjects' number and visits."""
    truth = cox_scenario(name, n_subjects=_N_TEST, random_state=random_state)
    rng = np.random.default_rng([random_state, 1])
    end = truth.events.end[0]
    events = sample_poisson(truth.rates, end=end, component=[0] * n_subjects, random_state=rng)
    if n_intervals is None:
        return Synthetic(events, events, truth.rates, truth.data)
    visits = rng.uniform(0, end, (n_subjects, n_intervals - 1))
    visits = np.where(rng.random(visits.shape) < rounded, np.floor(visits), visits)
    return Synthetic(censor(events, visits), events, truth.rates, truth.data)


def on_test_counts(model: Any, truth: Synthetic) -> dict[str, float]:
    """The log-likelihood of the test subjects' panel counts."""
    return {"test_log_likelihood": model.score(truth.test)}


def trial(folder: str | Path, file: str, count: str) -> PanelData:
    """Both arms of a trial."""
    return read_panel(Path(folder, f"{file}.csv").expanduser(), count=count, group="group")


def arm(folder: str, name: str) -> PanelData:
    """One of the thesis' eight sets."""
    file, count, group = ARMS[name]
    both = trial(folder, file, count)
    return both.subset(both.labels == group)


def two_way(model: Any, data: PanelData, test: PanelData) -> dict[str, float]:
    """Each half's log-likelihood under a fit to the other, added up."""
    ways = (model, test), (like(model).fit(test), data)
    scores = {"two_way": sum(fit.score(half) for fit, half in ways)}
    if getattr(model, "subject_weights", False):
        scores["two_way_fitted_weights"] = sum(fit.score(x, fit_weights=True) for fit, x in ways)
    return scores


def agreement(model: CoxProcess, test: EventData) -> dict[str, float]:
    """The share of times at which two halves differ by no more than their bands allow."""
    assert test.period is not None
    times = np.linspace(0, test.period, 336)
    first, second = (fit.intensity(times) for fit in (model, like(model).fit(test)))
    ours, theirs = ((table["upper"] - table["lower"]).to_numpy() / 2 for table in (first, second))
    gaps = (first["mean"] - second["mean"]).abs().to_numpy()
    return {"agreement": float(np.mean(gaps <= np.hypot(ours, theirs)))}
