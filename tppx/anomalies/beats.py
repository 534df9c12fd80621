"""Heartbeats: in a subject that reports at a fixed pace, a few lost beats are an anomaly."""

import math

import numpy as np
import polars as pl

from tppx.anomalies.found import Found
from tppx.anomalies.spans import Flags, Floats, Ints, Spans, ratio, sums

# A subject is regular if it has this many spans, and this share of them are like its median one:
# rows with the same count, or gaps within this share of its length.
_FEWEST_BEATS, _PUNCTUAL, _ON_TIME = 20, 0.75, 0.3
# Those spans must also fill this share of its time. In evenly spaced batches they do not.
_STEADY_TIME = 0.3
# Before any loss is seen, one lost beat is taken to be followed by another this often.
_ANOTHER = 0.1
# A loss is excused if the rhythm expects less than this share of its beats, as on a night off.
_EXCUSED = 0.25
# A loss is a habit if the subject has over this many half as long, and this share of its spans.
_HABIT, _HABIT_SHARE = 3, 0.005


def lost_beats(spans: Spans, false_alarms: float) -> Found:
    """The losses of regular subjects that are longer than their single losses would explain.

    Args:
        spans: With their times as they were recorded, and exposed by their rhythm.
        false_alarms: The most that chance may give in a subject.
    """
    begin, stop, lost, expected = _losses(spans)
    subject = spans.owner[begin]
    ones, twos = (np.bincount(subject, lost == x)[subject] for x in (1, 2))
    # The lengths of chance losses are geometric.
    another = ((twos - (lost == 2) + _ANOTHER) / (ones + 1)).clip(max=0.9)
    log_alarms = np.log((ones + 1) / (1 - another)) + (lost - 1) * np.log(another)
    top = lost.max(initial=0) + 1
    ordered = np.sort(subject * top + lost)
    low, high = np.searchsorted(ordered, [subject * top + lost / 2, (subject + 1) * top])
    rare = high - low <= np.maximum(_HABIT, _HABIT_SHARE * np.diff(spans.offsets)[subject])
    found = Found(begin, stop, np.full(len(begin), -1), expected, -log_alarms, log_alarms)
    return found[rare & (lost > 1) & (log_alarms <= math.log(false_alarms))]


def _losses(spans: Spans) -> tuple[Ints, Ints, Floats, Floats]:
    """Where each loss begins and stops, the beats that it lacks, and those that it should have."""
    values = spans.end - spans.start if spans.gaps else spans.count
    # Few logs have such subjects, and a look at neighbours spares the others the medians.
    hopeful = _mostly(spans, _alike(ratio(values, np.roll(values, 1)), spans.gaps), _PUNCTUAL / 2)
    multiple, due = (ratio(x, _medians(x, spans, hopeful)) for x in (values, spans.exposure))
    punctual = _alike(multiple, spans.gaps)
    regular = _mostly(spans, punctual, _PUNCTUAL)
    regular &= spans.totals(spans.exposure * punctual) >= _STEADY_TIME * spans.totals(
        spans.exposure
    )
    # What lies at a window's edges is an arrival or a departure, if it is anything.
    watched = regular[spans.owner] & spans.alive
    if spans.gaps:
        lost = np.floor(multiple - 0.5)
        (begin,) = np.nonzero(watched & (lost > 0) & (due > _EXCUSED * multiple))
        return begin, begin + 1, lost[begin], lost[begin]
    short = watched & (multiple < 1) & (due > _EXCUSED)
    follows = short & np.roll(short, 1) & (spans.owner == np.roll(spans.owner, 1))
    begin, last = np.flatnonzero(short & ~follows), np.flatnonzero(short & ~np.roll(follows, -1))
    run, usual = (short & ~follows).cumsum()[short] - 1, _medians(values, spans, regular)[short]
    return begin, last + 1, sums(run, usual - values[short]), sums(run, usual)


def _alike(multiple: Floats, gaps: bool) -> Flags:
    return np.abs(multiple - 1) <= _ON_TIME * gaps


def _mostly(spans: Spans, flags: Flags, share: float) -> Flags:
    sizes = np.diff(spans.offsets)
    return (sizes > _FEWEST_BEATS) & (np.bincount(spans.owner, flags, len(spans)) >= share * sizes)


def _medians(values: Floats, spans: Spans, subjects: Flags) -> Floats:
    """``[S]`` the median of each span's subject, for ``[N]`` chosen subjects; else 0."""
    chosen, medians = subjects[spans.owner], np.zeros(len(values))
    frame = pl.DataFrame({"value": values[chosen], "subject": spans.owner[chosen]})
    medians[chosen] = frame.select(pl.col("value").median().over("subject")).to_series()
    return medians
