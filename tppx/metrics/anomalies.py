"""How well reported stretches match known ones."""

import math

import polars as pl


def stretch_scores(true: pl.DataFrame, found: pl.DataFrame) -> dict[str, float]:
    """Compare two tables of ``id, kind, start, end``. Stretches match if they overlap.

    Returns:
        ``precision`` and ``recall``, where there is something to divide by; ``n_false``, the found
        stretches that match none; and ``overlap``, the median intersection over union of matches.
    """
    keys = ["id", "kind", "start", "end"]
    starts, ends = ("start", "start_right"), ("end", "end_right")
    common = pl.min_horizontal(ends) - pl.max_horizontal(starts)
    union = pl.max_horizontal(ends) - pl.min_horizontal(starts)
    pairs = (
        true.select(keys)
        .with_row_index("true")
        .join(found.select(keys).with_row_index("found"), on=["id", "kind"])
        .filter(pl.max_horizontal(starts) <= pl.min_horizontal(ends))
    )
    right = pairs["found"].n_unique()
    scores = {
        "precision": right / found.height if found.height else math.nan,
        "recall": pairs["true"].n_unique() / true.height if true.height else math.nan,
        "n_false": float(found.height - right),
        "overlap": pairs.select((common / union).median()).item() if right else math.nan,
    }
    return {name: value for name, value in scores.items() if not math.isnan(value)}
