"""The studies of robust clustering: the paper's tables, groups, stability and real labels."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from sklearn.exceptions import ConvergenceWarning

from experiments.common import show, study_parser
from experiments.pieces import pieces
from experiments.robust_real import (
    PAPER,
    ROBUST,
    STANDARD,
    agreement,
    paper_criteria,
    read_logs,
    real_log,
    sampled_days,
)
from tppx import DataWarning, RobustClustering
from tppx.baselines import BinnedKMeans
from tppx.data import load_flights
from tppx.metrics import adjusted_rand_index
from tppx.simulate import robust_scenario
from tppx.simulate.robust import continuum_scenario

_TABLE_1 = Path(__file__).with_name("published") / "robust_table1.csv"
_FAMILIES = ("poisson", "frailty", "renewal", "hawkes")
_FEATURES = ("counts", "shares", "roots", "gaps", "volume")
_ABLATIONS = {"paper": PAPER, "random_start": ROBUST, "no_influence": STANDARD}
_UNRESAMPLED = partial(RobustClustering, n_resamples=0)
METHODS: dict[str, Callable[..., Any]] = {
    **{name: partial(_UNRESAMPLED, family=name) for name in _FAMILIES},
    **{name: partial(_UNRESAMPLED, family="poisson", **x) for name, x in _ABLATIONS.items()},
    **{f"kmeans_{name}": partial(BinnedKMeans, features=name) for name in _FEATURES},
}
_KMEANS = [name for name in METHODS if name.startswith("kmeans")]
# The length of a piece in hours, and the least number of events of its owner.
_PIECES = {"bikes": (168, 1500), "commits": (8 * 168, 400)}


def fitted(method: str, data: Any, size: Any, seed: int, shifts: int = 0) -> Any:
    """A method's fit. k-means knows nothing of shifts."""
    options = {} if method in _KMEANS else {"shifts": shifts}
    return METHODS[method](size, random_state=seed, **options).fit(data)


def table_1(options: Namespace) -> None:
    """Purity in every cell of the paper's Table 1, and how well its outliers are found."""
    cell, rows = ["shifts", "type", "L", "K"], []
    published = pl.read_csv(_TABLE_1, comment_prefix="#", new_columns=[*cell, "purity"])
    wanted = published.filter(
        pl.col("shifts").is_in(options.shifts), pl.col("K").is_in(options.sizes)
    )
    methods = options.methods or ["poisson", "frailty", *_ABLATIONS, *_KMEANS]
    for row, seed in product(wanted.to_dicts(), range(options.seeds)):
        truth = robust_scenario(
            outlier_type=row["type"],
            n_periods=row["L"],
            shifted=row["shifts"] > 0,
            random_state=seed,
        )
        rows.append(row | {"method": "published"})
        for name in methods:
            model = fitted(name, truth.data, row["K"], seed, row["shifts"])
            rows.append(row | {"method": name} | truth.evaluate(model.tables()))
    scores = pl.DataFrame(rows, infer_schema_length=None)
    for index in cell, ["shifts"]:
        purity = scores.pivot("method", index=index, values="purity", aggregate_function="mean")
        show("Purity over the inliers", purity)
    if "outlier_auc" in scores:
        flags = pl.mean("outlier_auc", "outliers_flagged", "inliers_flagged")
        plain = scores.filter(shifts=0, K=4).drop_nulls("outlier_auc").sort("method", "type", "L")
        show(
            "Outliers, with no shift and K = 4",
            plain.group_by("method", "type", "L", maintain_order=True).agg(flags),
        )


def breakdown(options: Namespace) -> None:
    """Purity when a third of the sequences are outliers."""
    rows = []
    for kind, seed in product((1, 2, 3), range(options.seeds)):
        truth = robust_scenario(outlier_type=kind, n_outliers=120, random_state=seed)
        for name in options.methods or ["poisson", "frailty", *_KMEANS]:
            scores = truth.evaluate(fitted(name, truth.data, 4, seed).tables())
            rows.append({"type": kind, "method": name, "purity": scores["purity"]})
    table = pl.DataFrame(rows).pivot("method", index="type", aggregate_function="mean")
    show("Purity with a third of outliers, at L = 2", table)


def groups(options: Namespace) -> None:
    """How many clusters "auto" finds, and how many distinct groups they form."""
    populations = {
        "no groups": lambda seed: continuum_scenario(random_state=seed),
        "four classes": lambda seed: robust_scenario(n_outliers=0, random_state=seed).data,
        "and type 1 outliers": lambda seed: robust_scenario(random_state=seed).data,
    }
    rows = []
    for (name, draw), family in product(populations.items(), options.methods or _FAMILIES[:2]):
        found = [fitted(family, draw(seed), "auto", seed).metrics_ for seed in range(options.seeds)]
        counts = {key: " ".join(str(x[key]) for x in found) for key in ("n_clusters", "n_distinct")}
        rows.append({"population": name, "family": family, **counts})
    show('n_clusters="auto", seed by seed', pl.DataFrame(rows))


def labels(options: Namespace) -> None:
    """Whose piece is whose: the adjusted Rand index against the pieces' owners."""
    rows = []
    for (log, data), seed in product(read_logs(options.data).items(), range(options.seeds)):
        cut = pieces(data, *_PIECES[log], seed=seed)
        for name in options.methods or ["renewal", "frailty", *_KMEANS]:
            score = adjusted_rand_index(np.asarray(cut.labels), fitted(name, cut, 5, seed).labels_)
            rows.append({"method": name, "log": log, "ari": score})
    show(
        "Whose piece is whose",
        pl.DataFrame(rows).pivot("log", index="method", aggregate_function="mean"),
    )


def seeds(options: Namespace) -> None:
    """Whether seeds agree, and whether the clusters on which they do not are called unstable."""
    logs = read_logs(options.data) | {"flights": load_flights()}
    rows = [{"log": name, **agreement(data, options.seeds)} for name, data in logs.items()]
    show("Seeds at K = 4", pl.DataFrame(rows))


def bots(options: Namespace) -> None:
    """Whether the commits' clusters are free of volume, and added bots stand out."""
    runs = pl.DataFrame(real_log(options.data / "commits.csv.gz", s) for s in range(options.seeds))
    value = pl.col("value")
    summary = runs.unpivot(variable_name="score").group_by("score", maintain_order=True)
    show("Commit times", summary.agg(mean=value.mean(), min=value.min(), max=value.max()))


def tables_2_3(options: Namespace) -> None:
    """The paper's real-data designs: IPTV's on the bikes, and Last.fm's on the commits."""
    for log, data in read_logs(options.data).items():
        rows, shifts = [], 0 if log == "bikes" else 24
        for seed in range(options.seeds):
            days = sampled_days(data, log == "bikes", seed)
            rows += [
                {"K": size, **paper_criteria(days, size, shifts, seed)} for size in range(3, 9)
            ]
        show(f"The {log}", pl.DataFrame(rows).group_by("K", maintain_order=True).mean())


_SIMULATED, _REAL = (table_1, breakdown, groups), (labels, seeds, bots, tables_2_3)


def main() -> None:
    """Print the tables."""
    parser, studies = study_parser(__doc__), {f.__name__: f for f in (*_SIMULATED, *_REAL)}
    parser.add_argument("--only", nargs="+", choices=studies, help="these studies alone")
    parser.add_argument("--methods", nargs="+", choices=METHODS, help="these methods alone")
    parser.add_argument("--sizes", nargs="+", type=int, default=[4, 5, 6], help="Table 1's K")
    parser.add_argument("--shifts", nargs="+", type=int, default=[0, 24], help="Table 1's shifts")
    options = parser.parse_args()
    possible = [name for name, study in studies.items() if options.data or study in _SIMULATED]
    if needy := set(options.only or ()) - set(possible):
        parser.error(f"{' and '.join(sorted(needy))}: give the folder of real logs as --data")
    # The ablations are meant to do badly.
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.simplefilter("ignore", DataWarning)
    for name in options.only or possible:
        studies[name](options)


if __name__ == "__main__":
    main()
