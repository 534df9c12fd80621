"""Robust clustering on real logs: bots, agreement between seeds, and the paper's Tables 2 and 3."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

from tppx import EventData, RobustClustering, read_events
from tppx.metrics import adjusted_rand_index, l1_error, likelihood_wins

# The paper's three methods: its start and influence function, the second alone, and neither.
PAPER: dict[str, Any] = {"published": True, "n_init": 1}
ROBUST = {**PAPER, "init": "random"}
STANDARD = {**ROBUST, "influence": "none"}


def read_logs(folder: Path) -> dict[str, EventData]:
    """The bikes and the commits, with a period of a day."""
    bikes = read_events(folder / "bikes.csv.gz", id="station", mark=False, period="1d")
    return {"bikes": bikes, "commits": read_events(folder / "commits.csv.gz", period="1d")}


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
    table = RobustClustering(4, n_resamples=0, random_state=seed).fit(data).tables()["assignments"]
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
        found = (
            RobustClustering(4, n_resamples=0, random_state=seed)
            .fit(events)
            .tables()["assignments"]
        )
        scores[f"AUC, bots at their {name} time"] = roc_auc_score(
            events.labels, found["outlier_score"]
        )
    plain = RobustClustering(4, n_resamples=0, random_state=seed, **STANDARD).fit(data)
    rival, inliers = plain.tables()["assignments"], ~table["is_outlier"]
    scores["L1 error of plain EM"] = l1_error(rival, inliers)
    scores["inliers likelier than under plain EM"] = likelihood_wins(table, rival, inliers)
    return scores


def agreement(data: EventData, n_seeds: int) -> dict[str, float]:
    """How far fits of four clusters from different seeds agree, and whether stability tells."""
    fits = [RobustClustering(4, random_state=seed).fit(data) for seed in range(max(2, n_seeds))]
    stated, found = [], []
    for fit in fits:
        others = [other.labels_[:, None] == np.arange(4) for other in fits if other is not fit]
        for cluster, stability in fit.tables()["clusters"].select("cluster", "stability").rows():
            ours = (fit.labels_ == cluster)[:, None]
            found.append(
                np.mean([((ours & x).sum(0) / (ours | x).sum(0).clip(1)).max() for x in others])
            )
            stated.append(stability)
    differs, stabilities = np.array(found) < 0.85, np.array(stated)
    pairs = combinations(fits, 2)
    return {
        "ARI between seeds": float(
            np.mean([adjusted_rand_index(a.labels_, b.labels_) for a, b in pairs])
        ),
        "share of clusters that differ": differs.mean(),
        "their mean stability": stabilities[differs].mean() if differs.any() else np.nan,
        "their highest": stabilities[differs].max() if differs.any() else np.nan,
        "mean stability of the rest": np.nan if differs.all() else stabilities[~differs].mean(),
    }


def sampled_days(data: EventData, by_weekday: bool, seed: int) -> EventData:
    """The paper's two designs, from each subject's days with events; those with too few drop out.

    For IPTV, seven periods that each superpose five of one weekday; for Last.fm, ten single days.
    """
    rng, sequences = np.random.default_rng(seed), []
    n_periods, n_days = (7, 5) if by_weekday else (10, 1)
    for row in range(len(data)):
        day, hour = np.divmod(data.clock.on_cycle(data.sequence(row)), 24)
        days = rng.permutation(np.unique(day))
        pools = [days[days % 7 == k] if by_weekday else days[k:] for k in range(n_periods)]
        if min(map(len, pools)) >= n_days:
            parts = [24 * k + hour[np.isin(day, pool[:n_days])] for k, pool in enumerate(pools)]
            sequences.append(np.concatenate(parts))
    return EventData.from_sequences(sequences, end=24 * n_periods, period=24.0)


def paper_criteria(data: EventData, size: int, shifts: int, seed: int) -> dict[str, float]:
    """A row of Table 2 or 3, with the default algorithm beside the paper's three."""
    methods = {"tppx": {}, "paper": PAPER, "robust": ROBUST, "standard": STANDARD}
    common: dict[str, Any] = {"family": "poisson", "shifts": shifts, "random_state": seed}
    tables = {
        name: RobustClustering(size, n_resamples=0, **common, **options)
        .fit(data)
        .tables()["assignments"]
        for name, options in methods.items()
    }
    inliers = tables["paper"]["catoni_weight"] >= 0.1
    row = {}
    for first, second in ("tppx", "standard"), *combinations(list(methods)[1:], 2):
        for name, among in ("out", inliers), ("all", inliers | True):
            row[f"{first} > {second}, {name}"] = likelihood_wins(
                tables[first], tables[second], among
            )
    return row | {f"L1 {name}": l1_error(table, inliers) for name, table in tables.items()}
