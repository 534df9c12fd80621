"""The figures in ``metrics.json`` that do not come from the model."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from tppx.data import EventData, PanelData
from tppx.metrics import adjusted_rand_index, purity
from tppx.simulate import Simulation
from tppx.training import Estimator


def score_run(
    model: Estimator[Any],
    tables: Mapping[str, pl.DataFrame],
    data: EventData | PanelData,
    truth: Simulation[Any] | None,
) -> dict[str, float]:
    """The size and likelihood of the data, and agreement with whatever truth is known."""
    metrics = {"n_subjects": len(data), "n_events": data.n_events}
    scores = {"log_likelihood": model.score(data)}
    if data.labels is not None and "assignments" in tables:
        classes, clusters = data.labels.astype(str), tables["assignments"]["cluster"]
        scores |= {
            "purity": purity(classes, clusters),
            "ari": adjusted_rand_index(classes, clusters),
        }
    if truth:
        # The truth is that of all the subjects, of whom some may have been held out.
        scores |= truth.evaluate(tables if data is truth.data else model.tables(truth.data))
    return {**metrics, **scores}


def chosen_metric(name: str, metrics: Mapping[str, Any]) -> str:
    """The entry that ``metric=name`` means. Test data chooses only if there is nothing else."""
    if name != "auto":
        return name
    unseen = ("validation_log_likelihood", "heldout_log_likelihood")
    return next((each for each in unseen if each in metrics), "log_likelihood")
