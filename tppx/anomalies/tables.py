"""The tables that say where events were missing, and where there were too many."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.anomalies.stretches import Stretches, deviance
from tppx.data import EventData
from tppx.intensity.rescaling import RescaledGaps
from tppx.training.tables import id_column

_TIMELINE_SEQUENCES, _TIMELINE_BINS = 8, 400


def anomalies_table(data: EventData, gaps: RescaledGaps, stretches: Stretches) -> pl.DataFrame:
    """``row, id, kind, start, end, observed, expected, score``, strongest first.

    An omission lies between two events; a commission runs from its first event to its last.
    """
    kinds, first = stretches.kinds, np.roll(gaps.censored, 1)
    (begin,) = np.nonzero(first | (kinds != np.roll(kinds, 1)))
    stop = np.append(begin[1:], len(kinds))
    expected = np.add.reduceat(gaps.lengths, begin)
    begin, stop, expected = (x[kinds[begin] != 0] for x in (begin, stop, expected))

    rows = first.cumsum()[begin] - 1
    from_event, to_event = ~first[begin], ~gaps.censored[stop - 1]
    commission, inner = kinds[begin] > 0, stop - begin - 1
    # Gaps outnumber events by one for each sequence before. The spare time is never chosen.
    times = np.append(data.times, np.nan)
    opening = np.where(commission, times[begin - rows], data.start[rows])
    start = np.where(from_event, times[begin - rows - 1], opening)
    end = np.where(to_event, times[stop - rows - 1], data.end[rows])
    table = pl.DataFrame(
        {
            "row": rows,
            "id": id_column(data)[rows],
            "kind": pl.Series(np.where(commission, "commission", "omission"), dtype=pl.String),
            "start": data.clock.in_user_terms(start),
            "end": data.clock.in_user_terms(end),
            "observed": inner + commission * (from_event.astype(int) + to_event),
            "expected": expected,
            "score": deviance(inner + to_event, expected) / stretches.dispersion,
        }
    )
    # Rounding keeps equal stretches in the order of the data.
    return table.sort(pl.col("score").round_sig_figs(7), descending=True, maintain_order=True)


def timeline_table(data: EventData, anomalies: pl.DataFrame) -> pl.DataFrame:
    """``id, start, end, count``: binned events of the sequences with the strongest anomalies."""
    rows = anomalies["row"].unique(maintain_order=True)[:_TIMELINE_SEQUENCES].to_numpy()
    edges = [_bin_edges(data.start[row], data.end[row], data.period) for row in rows]
    counts = [np.histogram(data.sequence(row), at)[0] for row, at in zip(rows, edges, strict=True)]
    return pl.DataFrame(
        {
            "id": id_column(data)[np.repeat(rows, [len(row) for row in counts]).astype(np.int64)],
            "start": data.clock.in_user_terms(np.concatenate([[], *(at[:-1] for at in edges)])),
            "end": data.clock.in_user_terms(np.concatenate([[], *(at[1:] for at in edges)])),
            "count": np.concatenate([[], *counts]).astype(np.int64),
        }
    )


def _bin_edges(start: float, end: float, period: float | None) -> NDArray[np.float64]:
    """Bins near a period long become whole periods, which would otherwise beat with the rhythm."""
    width = (end - start) / _TIMELINE_BINS
    if period is not None and width > period / 4:
        width = np.ceil(width / period) * period
        return np.append(np.arange(start, end - 1e-6 * width, width), end)
    return np.linspace(start, end, _TIMELINE_BINS + 1)
