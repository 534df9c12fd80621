"""How well fitted component curves match known ones, and how much each is used."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from sklearn.metrics.pairwise import cosine_similarity


def match_curves(
    truth: ArrayLike, fitted: ArrayLike
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Pair ``[K, T]`` true curves one to one with ``[L, T]`` fitted ones, for the most cosine.

    Returns:
        The partner of each true curve, and their cosine; -1 and 0 where ``L < K`` leaves none.
    """
    cosines = cosine_similarity(np.asarray(truth), np.asarray(fitted))
    rows, columns = linear_sum_assignment(cosines, maximize=True)
    partner, cosine = np.full(len(cosines), -1), np.zeros(len(cosines))
    partner[rows], cosine[rows] = columns, cosines[rows, columns]
    return partner, cosine


def expected_responsibility(allocation: pl.DataFrame) -> NDArray[np.float64]:
    """NER: the mean share of each component in an ``allocation`` table, in component order."""
    means = allocation.group_by("component").agg(pl.col("share").mean())
    return means.sort("component")["share"].to_numpy()
