"""How busy a log's subjects were at some times, among those who were there."""

import numpy as np

from tppx.anomalies.spans import Flags, Floats, Ints, Spans, ratio, running

# So many events at the usual rate are added, since a few others' silence is no holiday.
_USUAL = 10.0


def liveliness(spans: Spans, away: Flags, begin: Ints, stop: Ints) -> Floats:
    """The share of their usual events, at most 1, that subjects had during some ranges of spans.

    Args:
        spans: All subjects'.
        away: ``[S]`` the spans before an arrival or after a departure, which do not count.
        begin: Where each range begins.
        stop: Where it stops. None is empty.
    """
    if not len(begin):
        return np.ones(0)
    start, end, there = spans.start[begin], spans.end[stop - 1], spans.without(away)
    edges = np.unique(np.concatenate([start, end, [spans.start.min(), spans.end.max()]]))
    rates = ratio(there.totals(there.count), there.totals(there.exposure))
    (counts,), _ = there.binned(edges, np.zeros(len(spans), np.int64))
    due = spans.spread(edges, rates[spans.owner] * there.exposure)
    places = np.searchsorted(edges, [start, end])
    observed, expected = (np.diff(running(x)[places], axis=0)[0] for x in (counts, due))
    return ((observed + _USUAL) / (expected + _USUAL)).clip(0, 1)
