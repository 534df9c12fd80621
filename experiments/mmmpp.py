"""MM-MPP: Table 1 of Yin et al. beside k-means, and the accuracy of the method's parts.

Seeds are 0, 1, 2, ... `--only` runs some of the parts.
"""

import math
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import torch
from sklearn.exceptions import ConvergenceWarning

from experiments.common import show, study_parser, sweep
from tppx import EventData, MultilevelClustering, read_events
from tppx.baselines import BinnedKMeans, DirichletHawkesMixture, FrechetKMedoids
from tppx.data import load_flights
from tppx.metrics import clustering_consistency
from tppx.simulate import equal_means_scenario, multilevel_scenario
from tppx.simulate.multilevel import MultilevelSimulation

DAYS = (1, 20, 100)
METHODS = {
    "mmmpp": MultilevelClustering,
    "kmeans": BinnedKMeans,
    "frechet": FrechetKMedoids,
    "dirichlet_hawkes": DirichletHawkesMixture,
}


def purities(simulation: MultilevelSimulation, seed: int, *names: str) -> dict[str, float]:
    """The purity of some methods, each told the true number of clusters."""
    models = {name: METHODS[name](len(simulation.means), random_state=seed) for name in names}
    return {
        name: simulation.evaluate(model.fit(simulation.data).tables())["purity"]
        for name, model in models.items()
    }


def table1(seeds: range) -> pl.DataFrame:
    """Table 1 at full size, 500 rows a cluster: mean purity."""
    return sweep("mmmpp_table1", seeds, "purity")


def baselines(seeds: range) -> pl.DataFrame:
    """The paper's baselines, at 50 rows a cluster: mean purity."""
    records = []
    for days, clusters, seed in product(DAYS, (2, 5), seeds):
        sizes = {"n_clusters": clusters, "n_days": days, "n_per_cluster": 50}
        simulation = multilevel_scenario(**sizes, random_state=seed)
        records.append({"days": days, "clusters": clusters} | purities(simulation, seed, *METHODS))
    return _means(records, "days", "clusters")


def equal_means(seeds: range) -> pl.DataFrame:
    """Two clusters with equal means: purity."""
    scores = [purities(equal_means_scenario(random_state=s), s, "mmmpp", "kmeans") for s in seeds]
    return pl.DataFrame(scores).describe().filter(pl.col("statistic").is_in(["mean", "min", "max"]))


def sampling(seeds: range) -> pl.DataFrame:
    """The median effective sample size, with 3 clusters of 500 rows: mean over the seeds."""
    records = []
    for days, seed in product(DAYS, seeds):
        data = multilevel_scenario(n_days=days, random_state=seed).data
        model = MultilevelClustering(3, random_state=seed).fit(data)
        record = {"days": days, "importance, of 64": model.metrics_["effective_samples"]}
        prior = model.set_params(e_step="prior").tables(data)["assignments"]
        records.append(record | {"prior, of 10,000": prior["effective_samples"].median()})
    return _means(records, "days")


def quadrature(seeds: range) -> pl.DataFrame:
    """A row's log-likelihood against quadrature over two scores: the largest gap, in 1e-3 nats."""
    axis = torch.linspace(-8, 8, 321, dtype=torch.float64)
    scores = torch.cartesian_prod(axis, axis).T
    log_prior = (-scores.square().sum(dim=0) / 2).log_softmax(dim=0)
    records = []
    for days, seed in product(DAYS, seeds):
        sizes = {"n_clusters": 1, "n_per_cluster": 20, "n_days": days, "n_marks": 2}
        data = multilevel_scenario(**sizes, random_state=seed).data
        estimator = MultilevelClustering(1, max_rank=2, shrinkage=0, random_state=seed).fit(data)
        model = estimator.model_
        rows, curves = (
            model.summarize(data.batch()),
            model.mean.view(-1, 1) + model.loadings @ scores,
        )
        terms = rows.counts.flatten(1) @ curves[0] - rows.exposure.repeat(1, 2) @ curves[0].exp()
        exact = (terms + log_prior).logsumexp(dim=1) - rows.n_events * math.log(model.grid.length)
        record = {"days": float(days)}
        for e_step in "importance", "laplace", "prior":
            estimator.set_params(e_step=e_step)
            gaps = [estimator.score(data.subset([i])) - x for i, x in enumerate(exact.tolist())]
            record[e_step] = 1000 * max(map(abs, gaps))
        records.append(record)
    return pl.DataFrame(records).group_by(pl.col("days").cast(int), maintain_order=True).max()


def recovery(seeds: range) -> pl.DataFrame:
    """Root mean square errors against the truth, with 2 clusters: mean over the seeds."""
    records = []
    for (rows, days), seed in product([(50, 5), (150, 20), (500, 100)], seeds):
        sizes = {"n_clusters": 2, "n_per_cluster": rows, "n_days": days}
        simulation = multilevel_scenario(**sizes, random_state=seed)
        model = MultilevelClustering(2, random_state=seed).fit(simulation.data)
        scores = simulation.evaluate(model.tables())
        errors = {k.removesuffix("_error"): v for k, v in scores.items() if k.endswith("_error")}
        records.append({"rows a cluster": rows, "days": days} | errors)
    return _means(records, "rows a cluster", "days")


def auto(seeds: range) -> pl.DataFrame:
    """The number of clusters that BIC chooses, for 3 clusters of 500 rows over 20 days."""
    chosen = [
        MultilevelClustering("auto", random_state=seed)
        .fit(multilevel_scenario(random_state=seed).data)
        .n_clusters_
        for seed in seeds
    ]
    return pl.Series("chosen", chosen).value_counts(name="seeds").sort("chosen")


def flights(seeds: range) -> pl.DataFrame:
    """Consistency of 4 clusters of flight destinations, with a trial for each seed."""
    return _consistency(load_flights(id="destination", mark="origin"), seeds)


def bikes(seeds: range, folder: Path) -> pl.DataFrame:
    """Table 3 on 4 clusters of bike stations by days, marked by rider, with a trial a seed."""
    data = read_events(folder / "bikes.csv.gz", id="station", mark="rider", period="1d")
    return _consistency(data, seeds)


def _consistency(data: EventData, seeds: range) -> pl.DataFrame:
    """Each method's consistency, and the share of the variance of log volume that it explains."""
    records, volume = [], np.log1p(data.event_counts)
    scaled = {"mmmpp, row_scale": partial(MultilevelClustering, row_scale=True)}
    for name, method in (scaled | METHODS).items():
        model, options = method(4, random_state=0), {"n_trials": max(2, len(seeds))}
        plain, adjusted = (
            clustering_consistency(model, data, adjusted=flag, random_state=0, **options)
            for flag in (False, True)
        )
        labels = model.fit(data).labels_
        means = np.bincount(labels, volume) / np.bincount(labels).clip(min=1)
        scores = {"consistency": plain, "adjusted": adjusted}
        records.append({"method": name, **scores, "volume": means[labels].var() / volume.var()})
    return pl.DataFrame(records)


def _means(records: list[dict[str, Any]], *keys: str) -> pl.DataFrame:
    return pl.DataFrame(records).group_by(keys, maintain_order=True).mean()


PARTS: dict[str, Callable[[range], pl.DataFrame]] = {
    part.__name__: part
    for part in (table1, baselines, equal_means, sampling, quadrature, recovery, auto, flights)
}


def main() -> None:
    """Run the chosen parts."""
    parser = study_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=[*PARTS, "bikes"], default=list(PARTS))
    options = parser.parse_args()
    warnings.simplefilter("once", ConvergenceWarning)
    if "bikes" in options.only and options.data is None:
        parser.error("bikes needs --data, the folder that holds bikes.csv.gz")
    seeds = range(options.seeds)
    for name in options.only:
        part = PARTS.get(name, bikes)
        table = PARTS[name](seeds) if name in PARTS else bikes(seeds, options.data)
        show(f"{part.__doc__} Seeds: {options.seeds}.", table, decimals=4)


if __name__ == "__main__":
    main()
