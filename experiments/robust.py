"""Rebuild Table 1 of Zhang, Fang and Yu; then outlier detection, "auto", and a real log."""

import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.stats import spearmanr
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import roc_auc_score

from experiments.common import show, study_parser
from tppx import DataWarning, EventData, RobustClustering, read_events
from tppx.baselines import BinnedKMeans
from tppx.metrics import l1_error, likelihood_wins
from tppx.simulate import robust_scenario

# Table 1, "Robust & Initialization", by outlier type and L: K = 4, 5, 6, then the same with shifts.
TABLE_1 = {
    (1, 1): (0.9026, 0.9758, 0.9797, 0.6420, 0.6678, 0.6910),
    (1, 2): (0.9240, 0.9916, 0.9988, 0.7313, 0.7728, 0.7910),
    (1, 4): (0.9150, 0.9925, 1.0000, 0.7610, 0.8130, 0.8147),
    (2, 1): (0.9520, 0.9796, 0.9791, 0.6544, 0.6838, 0.6939),
    (2, 2): (0.9264, 0.9838, 0.9988, 0.7431, 0.7681, 0.8141),
    (2, 4): (0.9225, 0.9850, 1.0000, 0.7969, 0.8026, 0.8233),
    (3, 1): (0.9161, 0.9753, 0.9783, 0.6420, 0.6418, 0.6853),
    (3, 2): (0.9592, 0.9928, 0.9984, 0.6366, 0.7167, 0.7695),
    (3, 4): (0.9574, 0.9900, 1.0000, 0.6735, 0.7356, 0.8083),
}
_AS_PUBLISHED = {"published": True, "n_init": 1}
VARIANTS: dict[str, dict[str, Any]] = {
    "tppx": {},
    "paper's algorithm": _AS_PUBLISHED,
    "random start": {**_AS_PUBLISHED, "init": "random"},
    "and no influence": {**_AS_PUBLISHED, "init": "random", "influence": "none"},
}


def table_1(n_seeds: int) -> pl.DataFrame:
    """Scores of every method, cell and seed."""
    rows = []
    for shifted, (kind, days), seed in product((False, True), TABLE_1, range(n_seeds)):
        truth = robust_scenario(
            outlier_type=kind, n_periods=days, shifted=shifted, random_state=seed
        )
        for size in (4, 5, 6):
            cell = {"shifts": 24 * shifted, "type": kind, "L": days, "K": size}
            common: dict[str, Any] = {"shifts": 24 * shifted, "random_state": seed}
            models: dict[str, Any] = {
                name: RobustClustering(size, family="poisson", **common, **options)
                for name, options in VARIANTS.items()
            }
            models["k-means"] = BinnedKMeans(size, random_state=seed)
            published = TABLE_1[kind, days][3 * shifted + size - 4]
            rows.append({**cell, "method": "published", "purity": published})
            for name, model in models.items():
                rows.append(
                    {**cell, "method": name, **truth.evaluate(model.fit(truth.data).tables())}
                )
    return pl.DataFrame(rows, infer_schema_length=None)


def choice_of_k(n_seeds: int) -> pl.DataFrame:
    """How often "auto" finds the four classes, at L = 2."""
    rows = []
    for family, n_outliers in product(("poisson", "frailty"), (0, 60)):
        chosen = [
            RobustClustering("auto", family=family, random_state=seed)
            .fit(robust_scenario(n_outliers=n_outliers, random_state=seed).data)
            .n_clusters_
            for seed in range(n_seeds)
        ]
        rows.append({"family": family, "type 1 outliers": n_outliers, "chosen": str(chosen)})
    return pl.DataFrame(rows)


def with_bots(data: EventData, same_time: bool, seed: int) -> EventData:
    """Add 5% of subjects that fire at one time of day, each as often as some real subject."""
    rng = np.random.default_rng(seed)
    n_bots = round(0.05 * len(data))
    hours = rng.uniform(0, 24, 1 if same_time else n_bots) * np.ones(n_bots)
    start, end = data.start.min(), data.end.max()
    bots = [
        start + 24 * rng.integers(int((end - start) / 24), size=count) + hour
        for hour, count in zip(hours, rng.choice(data.event_counts, n_bots), strict=True)
    ]
    people = [data.sequence(row) for row in range(len(data))]
    events = EventData.from_sequences(people + bots, start=start, end=end, period=24.0)
    return replace(events, labels=np.arange(len(events)) >= len(data))


def real_log(path: Path, seed: int) -> dict[str, float]:
    """Whether clusters and scores are free of volume, and whether added bots stand out."""
    data = read_events(path, period="1d")
    table = RobustClustering(4, random_state=seed).fit(data).tables()["assignments"]
    log_count = pl.col("n_events").log()
    scores = {
        "variance of log count explained": table.select(
            log_count.mean().over("cluster").var() / log_count.var()
        ).item(),
        "rank correlation of score and count": spearmanr(table["outlier_score"], table["n_events"])[
            0
        ],
        "share flagged": table["is_outlier"].mean(),
        "L1 error": l1_error(table),
    }
    for name, same_time in ("own", False), ("shared", True):
        events = with_bots(data, same_time, seed)
        found = RobustClustering(4, random_state=seed).fit(events).tables()["assignments"]
        scores[f"AUC, bots at their {name} time"] = roc_auc_score(
            events.labels, found["outlier_score"]
        )
    plain = RobustClustering(4, random_state=seed, **VARIANTS["and no influence"]).fit(data)
    rival, inliers = plain.tables()["assignments"], ~table["is_outlier"]
    scores["L1 error of plain EM"] = l1_error(rival, inliers)
    scores["inliers likelier than under plain EM"] = likelihood_wins(table, rival, inliers)
    return scores


def main() -> None:
    """Print the tables."""
    options = study_parser(__doc__).parse_args()
    # The ablations are meant to do badly.
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.simplefilter("ignore", DataWarning)

    scores = table_1(options.seeds)
    cell = ["shifts", "type", "L", "K"]
    purity = scores.pivot("method", index=cell, values="purity", aggregate_function="mean")
    show("Purity over the inliers", purity)
    detection = (
        scores.filter(method="tppx", shifts=0, K=4)
        .group_by("type", "L", maintain_order=True)
        .agg(pl.mean("outlier_auc", "outliers_flagged", "inliers_flagged"))
    )
    show("Outliers, with no shift and K = 4", detection)
    show('n_clusters="auto"', choice_of_k(options.seeds))
    if options.data:
        runs = pl.DataFrame(
            real_log(options.data / "commits.csv.gz", s) for s in range(options.seeds)
        )
        value = pl.col("value")
        summary = runs.unpivot(variable_name="score").group_by("score", maintain_order=True)
        show("Commit times", summary.agg(mean=value.mean(), min=value.min(), max=value.max()))


if __name__ == "__main__":
    main()
