"""Goodness of fit by time rescaling: under the true intensity, the gaps' integrals are Exp(1)."""

from collections.abc import Mapping

import numpy as np
import polars as pl
import torch
from numpy.typing import ArrayLike, NDArray
from scipy.stats import beta, kstwo, kstwobign
from torch import Tensor

_QQ_POINTS = 200
_BAND = (0.025, 0.975)
# The exact tail is a sum over the sample's size. From here on, its limit is within 1% of it.
_LARGE_SAMPLE = 50_000


def join_censored(gaps: ArrayLike, censored: ArrayLike) -> NDArray[np.float64]:
    """Lay sequences end to end in rescaled time: each censored gap joins the gap after it.

    Leaving censored gaps out would make the others look short, badly so in short sequences.
    """
    ended = ~np.asarray(censored, dtype=bool)
    joined = np.bincount(ended.cumsum() - ended, np.asarray(gaps), ended.sum() + 1)
    return joined[:-1].astype(np.float64, copy=False)


def ks_statistic(gaps: ArrayLike) -> float:
    """The Kolmogorov-Smirnov distance of rescaled gaps from Exp(1)."""
    return _distance(torch.from_numpy(np.sort(np.asarray(gaps, np.float64))))


def rescaling_tables(
    samples: Mapping[str, NDArray[np.float64]], device: torch.device | str = "cpu"
) -> dict[str, pl.DataFrame]:
    """The ``goodness_of_fit`` and ``qq`` tables of named samples of rescaled gaps.

    An empty sample has no rows. The p-value takes the intensity as known rather than fitted.
    The gaps are sorted and tested on the device, and only the tables' rows come back.
    """
    tests, points = [], [_qq("", torch.ones(1, device="cpu").double()).clear()]
    for scope, sample in samples.items():
        if len(sample):
            gaps = _sorted(sample, torch.device(device))
            distance = _distance(gaps)
            tests.append((scope, len(gaps), distance, _p_value(distance, len(gaps))))
            points.append(_qq(scope, gaps))
    columns = {"scope": str, "n_gaps": int, "ks_statistic": float, "p_value": float}
    return {"goodness_of_fit": pl.DataFrame(tests, columns, orient="row"), "qq": pl.concat(points)}


def _p_value(distance: float, size: int) -> float:
    if size < _LARGE_SAMPLE:
        return float(kstwo.sf(distance, size))
    return float(kstwobign.sf(distance * size**0.5 + 1 / (6 * size**0.5)))


def _sorted(sample: NDArray[np.float64], device: torch.device) -> Tensor:
    if device.type == "cpu":
        # NumPy's sort is several times faster there.
        return torch.from_numpy(np.sort(sample))
    return torch.from_numpy(sample).to(device).sort().values


def _distance(gaps: Tensor) -> float:
    """The KS statistic of sorted gaps."""
    steps = torch.arange(len(gaps), dtype=gaps.dtype, device=gaps.device) / len(gaps)
    excess = -(-gaps).expm1() - steps
    return float(excess.max().maximum(1 / len(gaps) - excess.min()))


def _qq(scope: str, gaps: Tensor) -> pl.DataFrame:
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
            "observed": gaps[torch.from_numpy(ranks).to(gaps.device)].numpy(force=True),
            "lower": lower,
            "upper": upper,
        }
    )
