"""Table 3.4 of Ding (2018): two-way test log-likelihoods on three clinical trials.

The folder given as ``--data`` holds nausea.csv, bladder.csv and skin.csv.
"""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from experiments.common import show, study_parser
from tppx import DataWarning, PanelData, read_panel
from tppx.baselines import ConstantRate, LocalEM
from tppx.cox import CoxProcess

N_INDUCING = 18
VARIATIONAL: dict[str, Any] = {"kernel": "rbf", "inference": "variational"}
# For each set: its file, count and group; then the published GP4C and GP4CW figures.
SETS = {
    "Na-A": ("nausea", "count", "treatment", -1205.5, -417.8),
    "Na-B": ("nausea", "count", "placebo", -844.0, -307.1),
    "Bl-A": ("bladder", "count", "treatment", -378.6, -206.3),
    "Bl-B": ("bladder", "count", "placebo", -664.1, -461.4),
    "Sk-A": ("skin", "basal", "treatment", -519.1, -366.4),
    "Sk-B": ("skin", "squamous", "treatment", -375.8, -210.9),
    "Sk-C": ("skin", "basal", "placebo", -728.4, -498.2),
    "Sk-D": ("skin", "squamous", "placebo", -400.2, -241.5),
}


def read(folder: Path, file: str, count: str) -> PanelData:
    """Both arms of a trial."""
    return read_panel(folder / f"{file}.csv", count=count, group="group")


def one_way(train: PanelData, test: PanelData, seed: int, n_draws: int) -> dict[str, float]:
    """Every method's test log-likelihood."""
    options: dict[str, Any] = {**VARIATIONAL, "n_draws": n_draws, "random_state": seed}
    weighted = CoxProcess(N_INDUCING, subject_weights=True, **options).fit(train)
    return {
        "GP4C": CoxProcess(N_INDUCING, **options).fit(train).score(test),
        "GP4CW, fitted weights": weighted.score(test, fit_weights=True),
        "GP4CW, integrated": weighted.score(test),
        "LocalEM": LocalEM(random_state=seed).fit(train).score(test),
        "constant": ConstantRate().fit(train).score(test),
    }


def against_fixed(train: PanelData, test: PanelData, seed: int, n_draws: int) -> dict[str, float]:
    """The default fit's test log-likelihood, and the variational one's with 30 and 3 points."""
    fits: dict[str, dict[str, Any]] = {
        f"{m} points": VARIATIONAL | {"n_inducing": m} for m in (30, 3)
    }
    scores = {}
    for weights, suffix in ((False, ""), (True, ", weights")):
        for name, options in {"default": {}, **fits}.items():
            model = CoxProcess(
                **options, subject_weights=weights, n_draws=n_draws, random_state=seed
            )
            scores[name + suffix] = model.fit(train).score(test)
    return scores


def two_way(
    folder: Path,
    name: str,
    seeds: int,
    n_draws: int,
    study: Callable[..., dict[str, float]] = one_way,
) -> Iterator[dict[str, Any]]:
    """Train on each random half of the subjects, and add the scores of the other."""
    file, count, arm, gp4c, gp4cw = SETS[name]
    trial = read(folder, file, count)
    data = trial.subset(trial.labels == arm)
    for seed in range(seeds):
        halves = np.array_split(np.random.default_rng(seed).permutation(len(data)), 2)
        first, second = map(data.subset, halves)
        there, back = study(first, second, seed, n_draws), study(second, first, seed, n_draws)
        scores = {method: there[method] + back[method] for method in there}
        yield {"set": name, "published GP4C": gp4c, "published GP4CW": gp4cw, **scores}


def arms(folder: Path) -> Iterator[pl.DataFrame]:
    """Treatment against placebo, on all the subjects of each trial."""
    for file, count in dict.fromkeys(row[:2] for row in SETS.values()):
        model = CoxProcess(subject_weights=True, random_state=0)
        comparison = model.fit(read(folder, file, count)).tables()["comparison"]
        yield comparison.select(pl.lit(f"{file}, {count}").alias("trial"), pl.selectors.float())


def main() -> None:
    """Parse the command line and run."""
    parser = study_parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--draws", type=int, default=50, help="curves behind each score")
    parser.add_argument(
        "--defaults", action="store_true", help="the default fit against fixed ones"
    )
    options = parser.parse_args()
    if options.data is None:
        parser.error("--data is needed")
    # Every set is overdispersed, and a half is often watched for less long than the other.
    warnings.simplefilter("ignore", DataWarning)
    study = against_fixed if options.defaults else one_way
    rows = [
        r
        for n in options.sets
        for r in two_way(options.data, n, options.seeds, options.draws, study)
    ]
    table = pl.DataFrame(rows).group_by("set", maintain_order=True)
    show(f"Two-way test log-likelihood, mean of {options.seeds} splits", table.mean(), 1)
    show("Its standard deviation", table.agg(pl.exclude("^published.*$").std()), 1)
    show("Treatment over placebo, with subject weights", pl.concat(arms(options.data)))


if __name__ == "__main__":
    main()
