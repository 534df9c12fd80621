"""Poisson process allocation: recovered curves, BaNPPA against LPPA, and authors' commit times."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.ndimage import gaussian_filter1d

from experiments.common import show, study_parser
from tppx import EventData, PoissonAllocation, read_events
from tppx.data import split_events
from tppx.simulate import allocation_scenario

Row = dict[str, Any]

# The true number of curves, and the sizes of LPPA that are tried.
CURVES = {"A": 4, "B": 6, "C": 6, "D": 8, "E": 10}
LPPA_SIZES = {"A": (3, 4, 5, 6, 8, 14), "B": (4, 5, 6, 7, 8, 14)}
PARTS = ("recovery", "likelihood", "bound", "commits")


@cache
def default_fit(name: str, n_intervals: int | None, seed: int) -> PoissonAllocation:
    """BaNPPA with its defaults on a synthetic set."""
    simulation = allocation_scenario(name, n_intervals=n_intervals, random_state=seed)
    return PoissonAllocation(random_state=seed).fit(simulation.data)


def recovery(seeds: int) -> pl.DataFrame:
    """How many curves are found, and how like the true ones they are."""
    rows = []
    for name, n_intervals in [("A", None), ("B", None), ("A", 10), *((x, None) for x in "CDE")]:
        for seed in range(seeds):
            model = default_fit(name, n_intervals, seed)
            simulation = allocation_scenario(name, n_intervals=n_intervals, random_state=seed)
            label = name if n_intervals is None else f"{name}, {n_intervals} intervals"
            found = {"set": label, "curves": CURVES[name], "in_use": model.n_in_use_}
            rows.append(found | simulation.evaluate(model.tables()))
    cosine = pl.col("worst_cosine")
    return (
        pl.DataFrame(rows)
        .group_by("set", "curves", maintain_order=True)
        .agg(
            (pl.col("n_notable") == pl.col("curves")).sum().alias("as many with NER > 0.05"),
            (pl.col("in_use") == pl.col("curves")).sum().alias("as many in use"),
            (cosine >= 0.95).sum().alias("all cosines >= 0.95"),
            cosine.min().alias("lowest cosine"),
            pl.col("share_error").mean(),
        )
    )


def likelihoods(seeds: int) -> Iterator[Row]:
    """The test likelihood on a second draw of the same subjects."""
    for name, sizes in LPPA_SIZES.items():
        for seed in range(seeds):
            simulation = allocation_scenario(name, random_state=seed)
            rivals = [("BaNPPA-NC", PoissonAllocation(constrained=False))]
            rivals += [("LPPA", PoissonAllocation(size, "none", False)) for size in sizes]
            fits = [(x, m.set_params(random_state=seed).fit(simulation.data)) for x, m in rivals]
            # LPPA would give a rate of 0 to a subject with no training events.
            seen = simulation.data.event_counts > 0
            train, test = simulation.data.subset(seen), simulation.test.subset(seen)
            for method, model in [("BaNPPA", default_fit(name, None, seed)), *fits]:
                row = {"set": name, "seed": seed, "method": method, "L": model.n_components}
                yield row | {"test": model.score_held_out(train, test)}


def compare(rows: pl.DataFrame) -> pl.DataFrame:
    """Mean test likelihoods, and the gaps to the LPPA that is best on each draw, in percent."""
    best = pl.col("test").filter(pl.col("method") == "LPPA").max().over("set", "seed")
    gap = pl.col("gap")
    return (
        rows.with_columns(gap=100 * (pl.col("test") - best) / best.abs())
        .group_by("set", "method", "L", maintain_order=True)
        .agg(pl.col("test").mean(), gap.mean(), least=gap.min(), most=gap.max())
    )


def bound_steps() -> Iterator[Row]:
    """The smallest rise of the bound in fits with a fixed order of components."""
    variants: dict[str, Row] = {
        "BaNPPA": {},
        "BaNPPA-NC": {"constrained": False},
        "LPPA": {"n_components": 4, "prior": "none", "constrained": False},
    }
    for kind, n_intervals in (("events", None), ("panel counts", 10)):
        data = allocation_scenario(n_intervals=n_intervals, random_state=0).data
        for method, params in variants.items():
            model = PoissonAllocation(reorder=False, random_state=0, **params).fit(data)
            rise = model.tables()["history"]["objective"].diff().min()
            yield {"data": kind, "method": method, "iterations": model.n_iter_, "least rise": rise}


def shared_histogram(train: EventData, test: EventData) -> float:
    """One daily curve scaled per author, smoothed by whatever amount suits the test set best."""
    seen, unseen = (np.histogram(data.times % 24, 288, (0, 24))[0] for data in (train, test))
    curves = (gaussian_filter1d(seen / seen.mean(), s, mode="wrap") for s in (1, 2, 4, 8, 16))
    totals = train.event_counts + 0.5
    levels = test.event_counts @ np.log(totals / (train.end - train.start)) - totals.sum()
    return float(max(unseen @ np.log(curve) for curve in curves) + levels)


def commits(folder: Path, seeds: int) -> Iterator[Row]:
    """The held-out likelihood of half of each author's commits."""
    events = read_events(folder / "commits.csv.gz", period="1d")
    for seed in range(seeds):
        train, test = split_events(events, random_state=seed)
        blends, single = (PoissonAllocation(size, random_state=seed).fit(train) for size in (14, 1))
        scores = {
            "BaNPPA": blends.score_held_out(train, test),
            "one curve": single.score_held_out(train, test),
            "one histogram": shared_histogram(train, test),
        }
        gain = scores["BaNPPA"] - max(scores["one curve"], scores["one histogram"])
        yield {"split": seed, **scores, "gain per event": gain / test.n_events} | {
            "in use": blends.n_in_use_
        }


def main() -> None:
    """Print the tables. The slower comparisons take a third of the seeds."""
    parser = study_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    few = max(1, options.seeds // 3)
    if "recovery" in options.only:
        show(f"Recovery: counts are out of {options.seeds} seeds", recovery(options.seeds))
    if "likelihood" in options.only:
        show(f"Test likelihood, {few} seeds", compare(pl.DataFrame(likelihoods(few))), 2)
    if "bound" in options.only:
        show("The bound on set A, with reorder=False", pl.DataFrame(bound_steps()))
    if "commits" in options.only and options.data is None:
        print("\nGive --data to fit the commit times too.")
    elif "commits" in options.only:
        show("Commit times, held-out half", pl.DataFrame(commits(options.data, few)))


if __name__ == "__main__":
    main()
