"""How well reported stretches match known ones."""

import math

import polars as pl


def stretch_scores(true: pl.DataFrame, found: pl.DataFrame) -> dict[str, float]:
    """Compare two tables of ``id, kind, start, end``. Stretches match if they overlap.

    Returns:
        ``precision`` and ``recall``, where there is something to divide by; ``n_false``, the found
        stretches that match none; and ``overlap``, the median intersection over union of matches.
    """
    pairs = _pairs(true, found)
    right = pairs["found"].n_unique()
    scores = {
        "precision": right / found.height if found.height else math.nan,
        "recall": pairs["true"].n_unique() / true.height if true.height else math.nan,
        "n_false": float(found.height - right),
        "overlap": pairs.select(pl.median("overlap")).item() if right else math.nan,
    }
    return {name: value for name, value in scores.items() if not math.isnan(value)}


def average_precision(true: pl.DataFrame, found: pl.DataFrame, overlap: float = 0.3) -> float:
    """How early the true stretches come in a ranked table; both have ``id, kind, start, end``.

    A row is a hit if it is the first whose intersection over union with a true stretch of its
    subject and kind is ``overlap`` or more. The precision at each hit is averaged over all true
    stretches, so one that is never found counts as 0.
    """
    hits = _pairs(true, found).filter(pl.col("overlap") >= overlap)
    ranks = hits.group_by("true").agg(pl.col("found").min())["found"].unique().sort()
    return sum(hit / (rank + 1) for hit, rank in enumerate(ranks, 1)) / max(1, true.height)


def _pairs(true: pl.DataFrame, found: pl.DataFrame) -> pl.DataFrame:
    """``true, found, overlap``: the rows that touch, and their intersection over union."""
    keys = ["id", "kind", "start", "end"]
    starts, ends = ("start", "start_right"), ("end", "end_right")
    common = pl.min_horizontal(ends) - pl.max_horizontal(starts)
    union = pl.max_horizontal(ends) - pl.min_horizontal(starts)
    return (
        true.select(keys)
        .with_row_index("true")
        .join(found.select(keys).with_row_index("found"), on=["id", "kind"])
        .filter(pl.max_horizontal(starts) <= pl.min_horizontal(ends))
        .select("true", "found", overlap=common / union)
    )
