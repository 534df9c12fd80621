"""The accuracy of MM-MPP's E-step, and any clusterer's consistency."""

import copy
import math
from typing import Any

import torch

from experiments.studies.common import like, volume_explained
from tppx import EventData, MultilevelClustering
from tppx.metrics import clustering_consistency


def prior_samples(model: MultilevelClustering, data: EventData) -> dict[str, Any]:
    """The median effective size of the published sampler's draws, under the same fit."""
    table = copy.copy(model).set_params(e_step="prior").tables(data)["assignments"]
    return {"effective_prior_samples": table["effective_samples"].median()}


def quadrature_gaps(model: MultilevelClustering, data: EventData) -> dict[str, float]:
    """Each E-step's largest error in a row's log-likelihood, for one cluster of rank 2."""
    axis = torch.linspace(-8, 8, 321, dtype=torch.float64)
    scores = torch.cartesian_prod(axis, axis).T
    log_prior = (-scores.square().sum(dim=0) / 2).log_softmax(dim=0)
    fitted = copy.deepcopy(model.model_).cpu()
    rows, curves = (
        fitted.summarize(data.batch()),
        fitted.mean.view(-1, 1) + fitted.loadings @ scores,
    )
    exposure = rows.exposure.repeat(1, data.schema.n_marks)
    terms = rows.counts.flatten(1) @ curves[0] - exposure @ curves[0].exp()
    exact = (terms + log_prior).logsumexp(dim=1) - rows.n_events * math.log(fitted.grid.length)
    gaps = {}
    for e_step in "importance", "laplace", "prior":
        judge = copy.copy(model).set_params(e_step=e_step)
        errors = (judge.score(data.subset([row])) - x for row, x in enumerate(exact.tolist()))
        gaps[f"gap_{e_step}"] = max(map(abs, errors))
    return gaps


def consistency(model: Any, data: EventData, n_trials: int) -> dict[str, float]:
    """The paper's criterion, its adjusted form, and how far the clusters go by volume."""
    scores = {
        name: clustering_consistency(
            like(model), data, n_trials=n_trials, adjusted=adjusted, random_state=model.seed_
        )
        for name, adjusted in (("consistency", False), ("adjusted_consistency", True))
    }
    return scores | {"volume_explained": volume_explained(model, data)}
