"""Robust clustering on real logs: bots, agreement between seeds, and the paper's Tables 2 and 3."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

from experiments.studies.common import like, volume_explained
from experiments.studies.logs import read_log
from tppx import EventData, RobustClustering
from tppx.metrics import adjusted_rand_index, l1_error, likelihood_wins

# The paper's three methods: its start and influence function, the second alone, and neither.
_PAPER: dict[str, Any] = {"published": True, "n_init": 1}
_METHODS = {
    "paper": _PAPER,
    "random_start": _PAPER | {"init": "random"},
    "plain": _PAPER | {"init": "random", "influence": "none"},
}
# The paper calls a subject an inlier from this weight on.
_INLIER_WEIGHT = 0.1
# A cluster differs between seeds below this mean Jaccard index with the others' likest.
_SAME_CLUSTER = 0.85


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


def volume_and_bots(model: RobustClustering, data: EventData) -> dict[str, float]:
    """Whether clusters and scores are free of volume, and whether added bots stand out."""
    table = model.tables()["assignments"]
    scores = {
        "volume_explained": volume_explained(model, data),
        "score_volume_correlation": spearmanr(table["outlier_score"], table["n_events"])[0],
        "share_flagged": table["is_outlier"].mean(),
    }
    for name, same_time in ("own", False), ("shared", True):
        events = with_bots(data, same_time, model.seed_)
        found = like(model).fit(events).tables()["assignments"]["outlier_score"]
        scores[f"auc_{name}_time"] = roc_auc_score(events.labels, found)
    return scores


def agreement(model: RobustClustering, data: EventData, n_others: int = 3) -> dict[str, float]:
    """How far fits from other seeds agree with this one, and whether its stability tells."""
    seeds = np.random.default_rng(model.seed_).integers(2**31, size=n_others).tolist()
    others = [like(model, n_resamples=0, random_state=seed).fit(data).labels_ for seed in seeds]
    clusters = np.arange(model.n_clusters_)
    ours = (model.labels_[:, None] == clusters)[:, :, None]
    theirs = np.array(others)[:, :, None, None] == clusters
    jaccard = (ours & theirs).sum(1) / (ours | theirs).sum(1).clip(1)
    differs = jaccard.max(2).mean(0) < _SAME_CLUSTER
    stability = model.tables()["clusters"]["stability"].to_numpy()
    kinds = {"stability_differing": differs, "stability_agreeing": ~differs}
    return {
        "ari_between_seeds": np.mean([adjusted_rand_index(model.labels_, x) for x in others]),
        "share_differing": differs.mean(),
    } | {name: stability[kind].mean() for name, kind in kinds.items() if kind.any()}


def sampled_days(folder: str, name: str, random_state: int = 0) -> EventData:
    """The paper's two designs, from each subject's days with events; those with too few drop out.

    The bikes get IPTV's: seven periods that each superpose five of one weekday. Other logs get
    Last.fm's: ten single days.
    """
    data, by_weekday = read_log(folder, name), name == "bikes"
    rng, sequences = np.random.default_rng(random_state), []
    n_periods, n_days = (7, 5) if by_weekday else (10, 1)
    for row in range(len(data)):
        day, hour = np.divmod(data.clock.on_cycle(data.sequence(row)), 24)
        days = rng.permutation(np.unique(day))
        pools = [days[days % 7 == k] if by_weekday else days[k:] for k in range(n_periods)]
        if min(map(len, pools)) >= n_days:
            parts = [24 * k + hour[np.isin(day, pool[:n_days])] for k, pool in enumerate(pools)]
            sequences.append(np.concatenate(parts))
    return EventData.from_sequences(sequences, end=24 * n_periods, period=24.0)


def paper_criteria(model: RobustClustering, data: EventData) -> dict[str, float]:
    """A row of Table 2 or 3, with the job's fit beside the paper's three.

    ``A_over_B`` is the share of the inliers that are likelier under A, and with ``_all``, of all.
    """
    fits = {"default": model} | {k: like(model, **v).fit(data) for k, v in _METHODS.items()}
    tables = {name: fit.tables()["assignments"] for name, fit in fits.items()}
    inliers = tables["paper"]["catoni_weight"] >= _INLIER_WEIGHT
    row = {f"l1_{name}": l1_error(table, inliers) for name, table in tables.items()}
    for ours, theirs in ("default", "plain"), *combinations(_METHODS, 2):
        for suffix, among in ("", inliers), ("_all", inliers | True):
            wins = likelihood_wins(tables[ours], tables[theirs], among)
            row[f"{ours}_over_{theirs}{suffix}"] = wins
    return row
