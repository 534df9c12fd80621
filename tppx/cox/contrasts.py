"""Each group against the reference group: the ratio of their rates, and the tests."""

import math

import polars as pl
import torch
from torch import Tensor

from tppx.cox.comparison import Tallies
from tppx.cox.model import SquaredRate
from tppx.training.cohort import Cohort
from tppx.training.curves import LEVEL, central, median
from tppx.training.randomness import Draws

_COLUMNS = "component reference ratio lower upper p_value p_level p_shape p_posterior"


def ratio_curves(draws: Tensor, base: int) -> Tensor:
    """``[3, K, T]`` the median and band of ``[S, K, T]`` rates over those of group ``base``."""
    ratios = draws / draws[:, base, None]
    return torch.cat([median(ratios)[None], central(ratios, LEVEL)])


def comparison_table(
    model: SquaredRate, cohort: Cohort, draws: Tensor, base: int, n_permutations: int
) -> pl.DataFrame:
    """The ``comparison`` table, from ``[S, K, G]`` draws of the rates."""
    tallies, rows = Tallies.of(cohort), []
    for group, name in enumerate(model.groups):
        if group == base:
            continue
        # As in the log-rank test, a time counts as far as both groups are watched then.
        ours, theirs = cohort.exposure[group], cohort.exposure[base]
        both = (ours * theirs / (ours + theirs)).nan_to_num()
        ratios = draws[:, group] @ both / (draws[:, base] @ both)
        first, second = cohort.group == group, cohort.group == base
        tests = [math.nan] * 4
        if first.any() and second.any():
            tests = tallies.test(first, second, n_permutations, Draws(model.seed, 1)).tolist()
            tests.append(
                posterior_test((draws[:, group].sqrt() - draws[:, base].sqrt()) * both.sqrt())
            )
        figures = torch.cat([median(ratios)[None], central(ratios, LEVEL)]).tolist()
        rows.append([name, model.groups[base], *figures, *tests])
    return pl.DataFrame(rows, _COLUMNS.split(), orient="row").fill_nan(None)


def posterior_test(difference: Tensor) -> float:
    """The posterior mass beyond the credible ball that just holds zero.

    This is the test of ``g = 0`` that Ding (2018) proposes in section 5.2.1, where ``g`` is the
    difference of the roots of two rates. An ellipsoid would give as much say to the many wiggles
    that the data knows nothing of, and hardly ever reject.

    Args:
        difference: ``[S, G]`` draws of ``g``, each time scaled by how much it should count.
    """
    mean = difference.mean(0)
    beyond = (difference - mean).square().sum(1) >= mean.square().sum()
    return (1 + int(beyond.sum())) / (1 + len(difference))
