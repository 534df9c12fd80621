"""Goodness of fit by time rescaling: under the true intensity, the gaps' integrals are Exp(1)."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from scipy.stats import beta, kstwo

_QQ_POINTS = 200
_BAND = (0.025, 0.975)


def join_censored(gaps: ArrayLike, censored: ArrayLike) -> NDArray[np.float64]:
    """Lay sequences end to end in rescaled time: each censored gap joins the gap after it.

    Leaving censored gaps out would make the others look short, badly so in short sequences.
    """
    ended = ~np.asarray(censored, dtype=bool)
    joined = np.bincount(ended.cumsum() - ended, np.asarray(gaps), ended.sum() + 1)
    return joined[:-1].astype(np.float64, copy=False)


def ks_statistic(gaps: ArrayLike) -> float:
    """The Kolmogorov-Smirnov distance of rescaled gaps from Exp(1)."""
    uniform = -np.expm1(-np.sort(gaps))
    excess = uniform - np.arange(len(uniform)) / len(uniform)
    return float(max(excess.max(), 1 / len(uniform) - excess.min()))


def rescaling_tables(samples: Mapping[str, NDArray[np.float64]]) -> dict[str, pl.DataFrame]:
    """The ``goodness_of_fit`` and ``qq`` tables of named samples of rescaled gaps.

    An empty sample has no rows. The p-value takes the intensity as known rather than fitted.
    """
    tests, points = [], [_qq("", np.ones(1)).clear()]
    for scope, sample in samples.items():
        if len(sample):
            gaps = np.sort(sample)
            distance = ks_statistic(gaps)
            tests.append((scope, len(gaps), distance, float(kstwo.sf(distance, len(gaps)))))
            points.append(_qq(scope, gaps))
    columns = {"scope": str, "n_gaps": int, "ks_statistic": float, "p_value": float}
    return {"goodness_of_fit": pl.DataFrame(tests, columns, orient="row"), "qq": pl.concat(points)}


def _qq(scope: str, gaps: NDArray[np.float64]) -> pl.DataFrame:
    """Order statistics of sorted gaps, with their median and pointwise 95% band under Exp(1)."""
    size = len(gaps)
    # Even steps in the log-odds reach both tails, which is where bursts and silences show.
    odds = np.geomspace(1 / (2 * size), 2 * size, _QQ_POINTS)
    ranks = np.unique((size * odds / (1 + odds)).astype(np.int64))
    chances = np.array([0.5, *_BAND])[:, None]
    expected, lower, upper = -np.log1p(-beta.ppf(chances, ranks + 1, size - ranks))
    return pl.DataFrame(
        {
            "scope": scope,
            "expected": expected,
            "observed": gaps[ranks],
            "lower": lower,
            "upper": upper,
        }
    )
