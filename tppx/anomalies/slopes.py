"""Telling a stretch from a part of a steep rise or fall."""

import numpy as np

from tppx.anomalies.edges import LASTING
from tppx.anomalies.found import Found
from tppx.anomalies.spans import Flags, Spans, ratio, running

# A side is as long as its stretch, but expects at least so many events.
_SIDE_EVENTS = 16
# Where the window's edge leaves less than this share of that, a side is too short to outdo it.
_LEAST_SIDE = 0.25


def on_a_slope(found: Found, spans: Spans, ignored: Flags) -> Flags:
    """``[F]`` the stretches that the time just before or just after them continues, or outdoes.

    A search takes a level as flat, so the foot of a ramp looks like a silence and its top like a
    burst.

    Args:
        found: The stretches.
        spans: Exposed by their rhythm alone, and not by any levels.
        ignored: ``[S]`` the spans that are no part of a side, as the stretches are not.
    """
    calm, owner = spans.without(ignored | found.mask(len(ignored))), spans.owner[found.begin]
    events, exposure = running(calm.count), running(calm.exposure)
    length = found.sums(spans.exposure)
    own = ratio(found.sums(spans.count), length)
    reach = length * ratio(np.full(len(found), _SIDE_EVENTS), found.expected).clip(min=1)
    first, last = exposure[spans.offsets[owner]], exposure[spans.offsets[owner + 1]]
    at, outdone = exposure[found.begin], np.zeros(len(found), bool)
    long = length > LASTING * spans.totals(spans.exposure)[owner]
    halfway = (own + ratio(found.expected, length)) / 2
    for far in np.maximum(at - reach, first), np.minimum(at + reach, last):
        side = np.abs(far - at)
        rate = ratio(np.abs(np.interp(far, exposure, events) - events[found.begin]), side)
        # What is long and so near an edge has two ends only if that little time is ordinary.
        unended = long & (found.kind * (rate - halfway) > 0)
        outdone |= np.where(side > _LEAST_SIDE * reach, found.kind * (rate - own) > 0, unended)
    return outdone
