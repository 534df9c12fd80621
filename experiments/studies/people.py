"""Do the bands and the effects' intervals hold when subjects are unlike and events come in clumps?

With ``--data``, a folder that holds commits.csv.gz and bikes.csv.gz, also: do two random halves of
a real log agree?
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.ndimage import gaussian_filter1d

from experiments.common import show, study_parser
from tppx import CoxProcess, DataWarning, EventData, PanelData, read_events
from tppx.data import censor
from tppx.simulate import cox_scenario, sample_poisson
from tppx.simulate.cox import CoxSimulation

END = 60.0
EFFECTS = {"arm=treated": -0.5, "age": 0.03}
MODELS: dict[str, dict[str, Any]] = {
    "default": {},
    "subject_weights=True": {"subject_weights": True},
    "evidence=events": {"evidence": "events"},
}


def people(seed: int, n_subjects: int = 60, covariates: bool = False) -> CoxSimulation:
    """Subjects with their own levels, shapes and follow-up, whose events come in sessions of 4.

    Their mean rate is a curve of synthetic set B, times the effects if there are covariates.
    """
    rng = np.random.default_rng(seed)
    truth = cox_scenario("B", n_subjects=1, random_state=seed)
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
    return replace(truth, data=events, events=events)


def kinds(events: EventData, seed: int) -> dict[str, EventData | PanelData]:
    """The events, and their counts between ten random visits."""
    counts = replace(censor(events, 10, random_state=seed), covariates=events.covariates)
    return {"events": events, "counts": counts}


def bands(seed: int) -> Iterator[dict[str, Any]]:
    """How much of the population's curve each band covers."""
    truth = people(seed)
    for kind, data in kinds(truth.events, seed).items():
        for name, options in MODELS.items():
            tables = CoxProcess(**options, n_draws=2, random_state=seed).fit(data).tables()
            yield {"data": kind, "model": name, **truth.evaluate(tables)}


def intervals(seed: int) -> Iterator[dict[str, Any]]:
    """Whether each effect's interval holds its true value."""
    for kind, data in kinds(people(seed, 100, covariates=True).events, seed).items():
        effects = CoxProcess(n_draws=2, random_state=seed).fit(data).tables()["effects"]
        for name, lower, upper in effects.select("covariate", "lower", "upper").rows():
            yield {"data": kind, "covariate": name, "coverage": lower <= EFFECTS[name] <= upper}


def agreement(data: EventData, seed: int, **options: Any) -> float:
    """The share of times at which two halves differ by no more than their bands allow."""
    halves = np.array_split(np.random.default_rng(seed).permutation(len(data)), 2)
    models = (CoxProcess(**options, n_draws=2, random_state=seed).fit(data[h]) for h in halves)
    assert data.period is not None
    first, second = (model.intensity(np.linspace(0, data.period, 336)) for model in models)
    ours, theirs = ((table["upper"] - table["lower"]).to_numpy() / 2 for table in (first, second))
    gaps = (first["mean"] - second["mean"]).abs().to_numpy()
    return float(np.mean(gaps <= np.hypot(ours, theirs)))


def halves(folder: Path, splits: int) -> Iterator[dict[str, Any]]:
    """The mean agreement on each real log."""
    for log, id_column in (("commits", "author"), ("bikes", "station")):
        for period in ("1d", "1w"):
            data = read_events(folder / f"{log}.csv.gz", id=id_column, period=period)
            shares = [agreement(data, seed) for seed in range(splits)]
            yield {"log": log, "period": period, "agreement": np.mean(shares)}


def main() -> None:
    """Parse the command line and run."""
    parser = study_parser(__doc__, seeds=50)
    parser.add_argument("--splits", type=int, default=10, help="random halvings of each log")
    options = parser.parse_args()
    # The model's own band warns that it is too narrow, which is what is being measured.
    warnings.simplefilter("ignore", DataWarning)
    error = (pl.col("coverage").std() / options.seeds**0.5).alias("standard error")
    for study, key in ((bands, "model"), (intervals, "covariate")):
        table = pl.DataFrame([row for seed in range(options.seeds) for row in study(seed)])
        summary = table.group_by("data", key, maintain_order=True).agg(pl.all().mean(), error)
        show(f"Coverage of 90% {study.__name__}, {options.seeds} seeds", summary)
    if options.data is not None:
        show("Agreement of two halves", pl.DataFrame(halves(options.data, options.splits)))


if __name__ == "__main__":
    main()
