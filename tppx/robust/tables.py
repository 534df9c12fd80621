"""The tables that take a look of their own at some of the subjects."""

from operator import itemgetter

import numpy as np
import polars as pl
from numpy.typing import NDArray
from torch import Tensor

from tppx.data import EventData, Schema
from tppx.data.batches import map_tensors
from tppx.intensity.rescaling import rescale
from tppx.metrics.rescaling import rescaling_tables
from tppx.robust.days import day_grid, has_dates_alone
from tppx.robust.model import RobustMixture, Summary
from tppx.robust.reasons import Oddity, in_counts, in_gaps
from tppx.robust.verdict import Verdict
from tppx.robust.wording import in_words
from tppx.training import Shard
from tppx.training.randomness import Draws
from tppx.training.tables import to_numpy

# Enough gaps to see a misfit of a few thousandths; fewer where each costs more.
_RESCALED_GAPS, _RESCALED_WITH_MEMORY = 200_000, 50_000
# Outliers are explained so many at a time, since every stretch of every mark is tried.
_AT_ONCE = 256


def reasons(
    model: RobustMixture, schema: Schema, shard: Shard[Summary], verdict: Verdict, odd: Tensor
) -> pl.DataFrame:
    """``odd_in, reason`` for every subject; null but for the ``[N]`` odd ones."""
    family, (rows,) = model.family, to_numpy(odd).nonzero()
    kinds: list[str | None] = [None] * len(odd)
    phrases = kinds.copy()
    clusters, shifts = verdict.clusters.argmax(dim=1)[odd], verdict.shift[odd]
    deviances = verdict.deviance[odd]
    by_days = len(rows) > 0 and has_dates_alone(shard.data)
    days = day_grid(family.rhythm.grid, schema.clock) if by_days else None

    def note(places: NDArray[np.intp], oddity: Oddity) -> None:
        words = in_words(oddity, schema, days or family.rhythm.grid, by_days)
        for row, cell in zip(places, words, strict=True):
            kinds[row], phrases[row] = cell

    for batch in shard.data.subset(rows).batches(_AT_ONCE) if len(rows) else ():
        places, batch = rows[to_numpy(batch.index)], batch.to(odd.device)
        under = clusters[batch.index], shifts[batch.index]
        oddity: Oddity = in_counts(model, batch, *under, days)
        note(places, oddity)
        # Gaps cost by the event, and cannot give most of a deviance that the counts already do.
        (unclear,) = (2 * oddity.deviance < deviances[batch.index]).nonzero(as_tuple=True)
        if family.has_memory and len(unclear):
            oddity, batch, under = map_tensors(itemgetter(unclear), (oddity, batch, under))
            note(places[to_numpy(unclear)], oddity.or_else(in_gaps(family, batch, *under)))
    columns = {"odd_in": kinds, "reason": phrases}
    return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))


def goodness_of_fit(
    model: RobustMixture, data: EventData, verdict: Verdict, inlier: Tensor, seed: int
) -> dict[str, pl.DataFrame]:
    """Time rescaling, on as many randomly chosen sequences as it takes to see any misfit."""
    rows = Draws(seed, 2).permutation(len(data))
    most = _RESCALED_WITH_MEMORY if model.family.has_memory else _RESCALED_GAPS
    rows = rows[: len(data._first_holding(rows.numpy(), most, extra=1))]
    cluster, shift = verdict.clusters[rows].argmax(dim=1), verdict.shift[rows]
    sample = data.subset(rows.numpy())
    gaps = rescale(model.family, sample, cluster, shift, seed)
    kept = to_numpy(inlier[rows]).repeat(sample.event_counts + 1)
    return rescaling_tables({"all": gaps.sample(), "without outliers": gaps.sample(kept)})
