"""The two criteria of Zhang, Fang and Yu (section 6), for data with no known classes."""

import polars as pl

from tppx.data import DataError


def l1_error(assignments: pl.DataFrame, inliers: pl.Series | None = None) -> float:
    """How far subjects' own curves lie from their clusters', on average (eq. 6.24).

    Args:
        assignments: That table of a `RobustClustering`.
        inliers: The subjects to average over; by default those that the table does not flag.
    """
    kept = ~assignments["is_outlier"] if inliers is None else inliers
    return float(assignments["l1_error"].filter(kept).to_numpy().mean())


def likelihood_wins(
    first: pl.DataFrame, second: pl.DataFrame, inliers: pl.Series | None = None
) -> float:
    """The share of subjects likelier in their cluster of one fit than of another (eq. 6.25, 6.26).

    Args:
        first: The ``assignments`` table of a `RobustClustering`.
        second: That of another, on the same data.
        inliers: The subjects to count; by default all.
    """
    if not first["id"].equals(second["id"]):
        raise DataError("The two tables must list the same subjects, in the same order.")
    wins = first["log_likelihood"] > second["log_likelihood"]
    return float((wins if inliers is None else wins.filter(inliers)).to_numpy().mean())
