"""Which clusters are distinct: those with a valley between them, where few subjects lie.

A mixture will cut a continuum into slices, and the more data it has, the more slices. But along the
line from one slice to the next, the subjects' density has a single peak.
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp
from scipy.stats import binom

Array = NDArray[np.float64]

# The chance of seeing a valley between two slices, at most.
_LEVEL = 0.05
# A valley's density is at most this share of the lower peak's. With enough subjects, any ripple
# would be significant.
_DEPTH = 0.8
# The stretch between two clusters' inner quartiles is cut in so many parts, and any run of three or
# more may be the valley: it lies nearer to the smaller or tighter cluster.
_PARTS = 8
_RUNS = np.array([(a, b) for a, b in combinations(range(_PARTS + 1), 2) if b - a >= 3]).T


def valley_p_value(left: Array, right: Array) -> float:
    """The p-value of a single peak, for two sets of points on a line, against a valley between.

    With a single peak, the density of a stretch is at least that of some stretch on one side of it.
    So the points between the two sets are compared with those in the middle half of each.
    """
    if min(len(left), len(right)) < 2:
        return 1.0
    points = np.sort(np.concatenate([left, right]))
    peaks = np.quantile(left, [0.25, 0.75]), np.quantile(right, [0.25, 0.75])
    if peaks[0][1] >= peaks[1][0]:
        return 1.0
    low, high = np.linspace(peaks[0][1], peaks[1][0], _PARTS + 1)[_RUNS]
    between = points.searchsorted(high, "left") - points.searchsorted(low, "right")
    room, worst = _DEPTH * (high - low), np.zeros(len(low))
    for first, last in peaks:
        # One point only marks the place of the peak.
        inside = points.searchsorted(last, "right") - points.searchsorted(first, "left") - 1
        chance = binom.cdf(between, between + max(inside, 0), room / (room + last - first))
        worst = np.maximum(worst, chance)
    return float(worst.min())


def group_clusters(fits: Array, sizes: Array, cluster: NDArray[np.int64]) -> NDArray[np.int64]:
    """The ``[K]`` group of each cluster, numbered by decreasing size.

    The nearest two groups with no valley between them are joined, until there are no such two. The
    line between two groups is their log-likelihood ratio per event.

    Args:
        fits: ``[N, K]`` log-likelihood of each subject under each cluster.
        sizes: ``[N]`` its number of events.
        cluster: ``[N]`` its cluster.
    """
    members = np.bincount(cluster, minlength=fits.shape[1])
    groups: list[tuple[int, ...]] = [(k,) for k in range(fits.shape[1])]
    per_event = {group: fits[:, group[0]] / sizes for group in groups}
    inside = {group: cluster == group[0] for group in groups}
    tested: dict[tuple[tuple[int, ...], ...], float] = {}

    def distance(first: tuple[int, ...], second: tuple[int, ...]) -> float:
        """Infinite across a valley. A group without members is joined last, so it is no bridge."""
        line = per_event[second] - per_event[first]
        left, right = line[inside[first]], line[inside[second]]
        if valley_p_value(left, right) < _LEVEL:
            return np.inf
        if not (len(left) and len(right)):
            return np.finfo(float).max
        return float(np.median(right) - np.median(left))

    while pairs := list(combinations(groups, 2)):
        tested |= {pair: distance(*pair) for pair in pairs if pair not in tested}
        first, second = min(pairs, key=tested.__getitem__)
        if tested[first, second] == np.inf:
            break
        joined = first + second
        shares = (members[list(joined)] + 1) / (members[list(joined)] + 1).sum()
        per_event[joined] = logsumexp(fits[:, joined] / sizes[:, None], axis=1, b=shares)
        inside[joined] = inside[first] | inside[second]
        groups = [group for group in groups if group not in (first, second)] + [joined]

    groups.sort(key=lambda group: (-members[list(group)].sum(), min(group)))
    numbers = np.empty(len(members), np.int64)
    for number, group in enumerate(groups):
        numbers[list(group)] = number
    return numbers
