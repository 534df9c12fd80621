"""The covariates' effects, and their covariance from the spread between subjects."""

import torch
from torch import Tensor

from tppx.cox.averaged.information import exposure
from tppx.cox.averaged.levels import Levels
from tppx.cox.averaged.units import Scatter, Units
from tppx.training.cohort import Cohort

# With so many degrees of freedom, Student's law is the normal one.
_KNOWN = 1e9


def effects_and_covariance(
    cohort: Cohort, levels: Levels, units: Units, scatters: list[Scatter], robust: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """``[P]`` effects, their covariance, and the degrees of freedom of each one's variance.

    Without ``robust``, the covariance is the model's own, and is taken as known.

    Smoothing the curve would bias the effects if those at risk change over time. So the effects
    take one more Newton step, in which each subject is compared with those at risk at its time.
    """
    centred = levels.design - levels.typical[levels.group]
    information = centred.mT @ (levels.information[:, None] * centred)
    scores = units.pool(levels.residual[:, None] * centred)
    if levels.shape is None:
        # The curve takes up whatever the change in who is watched could explain.
        watched = exposure(cohort, levels.height)
        drift = torch.stack([_mean(cohort, levels, column, watched) for column in centred.mT], -1)
        taken = []
        for scatter, mean in zip(scatters, drift, strict=True):
            information = information - mean.mT @ (scatter.expected.sum(0)[:, None] * mean)
            taken.append((scatter.events - scatter.expected) @ mean)
        scores = scores - torch.cat(taken)
    inverse = torch.linalg.inv_ex(information).inverse
    effects = levels.effects + inverse @ scores.sum(0)
    if not robust:
        return effects, inverse, torch.full_like(effects, _KNOWN)
    # A subject's residual lacks the share of its variance that the fit has taken up. That share is
    # put back at the average dispersion, or a rare category would look certain.
    own = levels.information * (centred @ inverse * centred).sum(1)
    leverage = (own + levels.information / levels.pool(levels.information)[levels.group]).clamp(
        max=1
    )
    dispersion = levels.residual.square().sum() / (levels.information * (1 - leverage)).sum()
    hidden = dispersion * leverage * levels.information
    covariance = inverse @ (scores.mT @ scores + centred.mT @ (hidden[:, None] * centred)) @ inverse
    # Satterthwaite's: a variance that a few subjects give most of is itself uncertain.
    parts = (scores @ inverse).square()
    freedom = 2 * covariance.diagonal().square() / (parts - parts.mean(0)).square().sum(0)
    most = max(len(scores) - len(effects) - len(levels.intercept), 1)
    return effects, covariance, freedom.nan_to_num(most).clamp(max=most)


def _mean(cohort: Cohort, levels: Levels, column: Tensor, watched: Tensor) -> Tensor:
    """``[K, G]`` the mean of ``[N]`` values over the subjects at risk."""
    least = column.min()
    total = exposure(cohort, levels.height * (column - least))
    return (total / watched + least).where(watched > 1e-9 * watched.amax(1, keepdim=True), 0)
