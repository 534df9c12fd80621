"""Subjects who are unlike each other, and whose events come in sessions."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.ndimage import gaussian_filter1d

from tppx import CoxProcess, EventData
from tppx.data import censor
from tppx.simulate import cox_scenario, sample_poisson
from tppx.simulate.cox import CoxSimulation

END = 60.0
EFFECTS = {"arm=treated": -0.5, "age": 0.03}


def people(
    random_state: int,
    n_subjects: int = 60,
    covariates: bool = False,
    n_intervals: int | None = None,
) -> CoxSimulation:
    """Subjects with their own levels, shapes and follow-up, whose events come in sessions of 4.

    Their mean rate is a curve of synthetic set B, times the effects if there are covariates.
    With ``n_intervals``, only their counts between random visits are seen.
    """
    rng = np.random.default_rng(random_state)
    truth = cox_scenario("B", n_subjects=1, random_state=random_state)
    noise = gaussian_filter1d(rng.standard_normal((n_subjects, 600)), 30, mode="wrap")
    own = np.exp(0.6 * noise * np.sqrt(60 * np.sqrt(np.pi)) - 0.6**2 / 2)
    level, frame = rng.gamma(2, 1 / 2, n_subjects), None
    if covariates:
        treated, age = rng.random(n_subjects) < 0.5, rng.normal(60, 10, n_subjects)
        level *= np.exp(np.array(list(EFFECTS.values())) @ [treated, age - 60])
        frame = pl.DataFrame({"arm": np.where(treated, "treated", "control"), "age": age})
    rates = own * truth.rates[0, 2::5] / 4
    starts = sample_poisson(
        rates, end=END, component=np.arange(n_subjects), scale=level, random_state=rng
    )
    ends, sequences = np.minimum(rng.uniform(END / 2, 2 * END, n_subjects), END), []
    for row, end in enumerate(ends):
        times = starts.sequence(row).repeat(rng.geometric(1 / 4, starts.event_counts[row]))
        times = np.abs(times + rng.normal(0, 0.15, len(times)))
        times = END - np.abs(END - times)
        sequences.append(times[times < end])
    events = replace(EventData.from_sequences(sequences, end=ends), covariates=frame)
    data = events if n_intervals is None else censor(events, n_intervals, random_state=random_state)
    return replace(truth, data=data, events=events)


def effects_covered(model: CoxProcess) -> dict[str, float]:
    """Whether each effect's interval holds its true value."""
    rows = model.tables()["effects"].select("covariate", "lower", "upper").rows()
    covered = {name: lower <= EFFECTS[name] <= upper for name, lower, upper in rows}
    return {"category_covered": covered["arm=treated"], "number_covered": covered["age"]}
