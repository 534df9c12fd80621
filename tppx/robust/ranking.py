"""Which of several mixtures is best, when some of the sequences are outliers.

Plain likelihood rewards spending a cluster on a few heavy outliers, or on a knot of bots.
"""

import copy

import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.robust.trend import VolumeTrend

# A sequence costs its deviance, limited to this range of s.d. about the ordinary one.
_FLOOR, _CAP = -2.0, 1.5
# At most this share counts as outliers. If a mixture explains fewer than the rest, its cap rises.
# It is just above the paper's breakdown point of 36% (Corollary 1).
_MOST_OUTLIERS = 0.38
# In choosing the number of clusters, so large a share would let a whole class be written off.
MOST_OUTLIERS_ACROSS_SIZES = 0.25
# A cluster earns its members' gain in full once it holds the small share. If they fit better than
# chance allows, as identical bots do, it needs the large one. Both shrink among many clusters.
_SMALL, _LARGE, _FEW_CLUSTERS = 0.05, 0.15, 5
# A sequence starts to count as far from a cluster at this many times the cap.
_APART = 1.5
# Two quantiles below any outliers, and a normal law's values there. A spread this many times
# theirs is no chance.
_LOW_QUANTILES, _LOW_SCORES, _WIDENED = (0.05, 0.4), (-1.645, -0.253), 1.5


def tightened(trend: VolumeTrend, deviance: Tensor, volume: Tensor) -> VolumeTrend:
    """The trend as the best-fitting of ``[N]`` sequences have it, if that is much the narrower.

    A third of mild outliers widens a trend until they pass for members, and can buy a cluster.
    """
    logs = trend.ratio(deviance.clamp(min=0), volume).log()[volume > 0]
    low, high = logs.quantile(logs.new_tensor(_LOW_QUANTILES))
    spread = (high - low) / (_LOW_SCORES[1] - _LOW_SCORES[0])
    narrower, tight = (spread > 0) & (_WIDENED * spread < trend.spread), copy.deepcopy(trend)
    tight.spread = spread.where(narrower, trend.spread)
    tight.level = trend.level + (high - _LOW_SCORES[1] * spread) * narrower
    return tight


def limited_deviance(
    fits: Tensor,
    log_prior: Tensor,
    trend: VolumeTrend,
    volume: Tensor,
    most_outliers: float = _MOST_OUTLIERS,
) -> Tensor:
    """``[I]`` losses of mixtures, in units of an ordinary sequence's deviance.

    Args:
        fits: ``[N, I, K]`` log-likelihood under each cluster, less that of a perfect fit.
        log_prior: ``[I, K]`` log share of each cluster.
        trend: What deviance is ordinary.
        volume: ``[N]`` effective number of events.
        most_outliers: The largest share that may count as outliers.
    """
    joint = fits + log_prior
    clusters = joint.softmax(dim=2)
    # What it costs to name a sequence's cluster is charged at the end, where outliers pay it too.
    deviance = 2 * ((clusters * log_prior).sum(dim=2) - joint.logsumexp(dim=2))
    ratio = trend.ratio(deviance, volume[:, None])
    floor, cap = (_FLOOR * trend.spread).exp(), (_CAP * trend.spread).exp()
    cap = ratio.quantile(1 - most_outliers, dim=0).maximum(cap)
    members = clusters * (ratio < cap)[..., None]
    shares = members.mean(dim=0)

    crowding = max(1, fits.shape[2] / _FEW_CLUSTERS)
    ordinary = (members * (ratio > floor)[..., None]).mean(dim=0)
    credit = (crowding * ordinary / _SMALL).maximum((crowding * shares / _LARGE) ** 4).clamp(max=1)
    gain = (cap - ratio.maximum(floor)) * (members * credit).sum(dim=2)

    # The cap hides how far a group lies from the rest, so a small one would lose to a chance split
    # of a large one. Its members gain more if they have no second home, unless the cluster is
    # only the middle of a cloud of outliers.
    second = pad(fits, (0, 1), value=-torch.inf).topk(2).values[..., 1]
    apart = (trend.ratio(-2 * second, volume[:, None]) / cap - _APART).clamp(0, 1)
    small = (2 - 2 * shares / _LARGE).clamp(0, 1)
    compact = (shares / clusters.mean(dim=0).clamp(min=1e-12)).square()
    gain = gain + apart * (members * (credit * small * compact)).sum(dim=2)

    outliers = (1 - shares.sum(dim=1, keepdim=True)).clamp(min=0)
    entropy = torch.special.entr(torch.cat([shares, outliers], dim=1)).sum(dim=1)
    return (cap - gain + 2 * entropy / trend.level.exp()).sum(dim=0)
