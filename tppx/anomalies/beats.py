"""Heartbeats: in a subject that reports at a fixed pace, a few lost beats are an anomaly."""

import math

import numpy as np
import polars as pl

from tppx.anomalies.found import Found
from tppx.anomalies.spans import Floats, Ints, Spans, ratio

# A subject is regular if, of at least so many gaps, this share lie this close to the one before.
# At a steady random rate, a sixth do.
_FEWEST_BEATS, _STEADY_SHARE, _CLOSE = 20, 0.6, 1.4
# And this share of them must be this close to its median gap.
_PUNCTUAL, _ON_TIME = 0.75, 0.3
# Gaps of its usual length must also fill this share of its time. In batches they do not.
_STEADY_TIME = 0.3
# Before any loss is seen, one lost beat is taken to be followed by another this often.
_ANOTHER = 0.1
# A gap is excused if the rhythm expects less than this share of its beats, as on a night off.
_EXCUSED = 0.25
# A loss is a habit if the subject has over this many half as long, and this share of its beats.
_HABIT, _HABIT_SHARE = 3, 0.005


def lost_beats(spans: Spans, exposure: Floats, false_alarms: float) -> Found:
    """The gaps of regular subjects that lose more beats than their single losses would explain.

    Args:
        spans: The gaps, with their times as they were recorded.
        exposure: ``[S]`` their lengths by the rhythm.
        false_alarms: The most that chance may give in a subject.
    """
    lengths, owner = spans.end - spans.start, spans.owner
    step = ratio(lengths, np.roll(lengths, 1))
    sizes = np.diff(spans.offsets)
    close = (step < _CLOSE) & (step > 1 / _CLOSE)
    steady = spans.totals(close) >= _STEADY_SHARE * sizes
    (span,) = np.nonzero((steady & (sizes > _FEWEST_BEATS))[owner])
    if not spans.gaps or not len(span):
        return Found.of([])
    subject = owner[span]
    beats, due = (ratio(x[span], _medians(x[span], subject)) for x in (lengths, exposure))
    lost = np.where(due < _EXCUSED * beats, 0, np.floor(beats - 0.5).clip(min=0))
    lost *= (
        np.bincount(subject, np.abs(beats - 1) < _ON_TIME)[subject] >= _PUNCTUAL * sizes[subject]
    )
    # The gaps at a window's edges are arrivals and departures, if they are anything.
    lost *= (span > spans.offsets[subject]) & (span < spans.offsets[subject + 1] - 1)
    on_time = np.bincount(subject, exposure[span] * (beats < _CLOSE))[subject]
    lost *= on_time >= _STEADY_TIME * np.bincount(subject, exposure[span])[subject]
    ones, twos = (np.bincount(subject, lost == x)[subject] for x in (1, 2))
    another = ((twos - (lost == 2) + _ANOTHER) / (ones + 1)).clip(max=0.9)
    log_alarms = np.log((ones + 1) / (1 - another)) + (lost - 1) * np.log(another)
    top = lost.max() + 1
    ordered = np.sort(subject * top + lost)
    alike = np.searchsorted(ordered, (subject + 1) * top) - np.searchsorted(
        ordered, subject * top + lost / 2
    )
    rare = alike <= np.maximum(_HABIT, _HABIT_SHARE * sizes[subject])
    found = Found(span, span + 1, np.full(len(span), -1), lost, -log_alarms, log_alarms)
    return found[rare & (lost > 1) & (log_alarms <= math.log(false_alarms))]


def _medians(values: Floats, subject: Ints) -> Floats:
    frame = pl.DataFrame({"value": values, "subject": subject})
    return frame.select(pl.col("value").median().over("subject")).to_series().to_numpy()
