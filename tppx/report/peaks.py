"""The peaks of a curve that are worth a word: those that its band, or else its data, bears out."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.signal import find_peaks

from tppx.report.members import folded_events, located
from tppx.report.results import Results

# A peak is this high, and stands this far out, as shares of the highest.
_HEIGHT, _PROMINENCE = 0.5, 0.25
# Standard errors between a peak and a dip. Both were picked as extremes, so two are too few.
_CLEAR = 3.0
_MOST_SUBJECTS = 2000

Mask = NDArray[np.bool_]


def bumps(results: Results, key: Any) -> list[float]:
    """When a component's fitted rate is highest, in falling order."""
    if (curve := results.curve(key)) is None:
        return []
    times, rates = curve["time"].to_numpy(), curve["mean"].to_numpy()
    if results.time.period:
        # Cut the circle at its lowest point, so that a peak at midnight is one peak.
        times, rates = (np.roll(x[:-1], -rates[:-1].argmin()) for x in (times, rates))
    padded, top = np.pad(rates, 1, constant_values=rates.min()), rates.max()
    found = find_peaks(padded, _HEIGHT * top, prominence=_PROMINENCE * top)[0] - 1
    return times[found[np.argsort(-rates[found], kind="stable")]].tolist()


def peaks(results: Results, key: Any) -> list[float]:
    """The `bumps` with a clear dip somewhere, and on every way to a higher one."""
    found, curve = bumps(results, key), results.curve(key)
    if curve is None or not found or (dips := _test_of_dips(results, key, curve)) is None:
        return found
    times, kept = curve["time"].to_numpy(), list[float]()
    for peak in found:
        ways = [(times > min(peak, other)) & (times < max(peak, other)) for other in kept]
        ways += [~way for way in ways if results.time.period]
        if all(way.any() and dips(peak, way) for way in ways or [np.isfinite(times)]):
            kept.append(peak)
    return kept


def _test_of_dips(
    results: Results, key: Any, curve: pl.DataFrame
) -> Callable[[float, Mask], bool] | None:
    """Whether the rate is clearly below a peak's at some of the curve's times."""
    if not curve["lower"].has_nulls():
        return partial(_band_dips, curve)
    if (table := located(results)) is None:
        return None
    members = table.filter(pl.col("cluster") == key, ~pl.col("is_outlier"))
    if members.is_empty():
        return None
    return _Members(results, members.gather_every(len(members) // _MOST_SUBJECTS + 1), curve).dips


def _band_dips(curve: pl.DataFrame, peak: float, way: Mask) -> bool:
    floor = curve["lower"][int(curve["time"].to_numpy().searchsorted(peak))]
    return bool((curve["upper"].to_numpy()[way] < floor).any())


class _Members:
    """Compares a cluster's events around two times. Each subject counts once, however busy."""

    def __init__(self, results: Results, members: pl.DataFrame, curve: pl.DataFrame) -> None:
        assert results.data is not None
        self._axis, self._curve, rows = results.time, curve, members["row"].to_numpy()
        events = list(folded_events(results, members))
        self._times = np.concatenate(events)
        self._owners = np.arange(len(events)).repeat([len(times) for times in events])
        windows = np.stack([results.data.start[rows], results.data.end[rows]])
        if self._axis.period:
            windows = self._axis.clock.on_cycle(windows) - members["shift"].to_numpy()
        self._windows = windows

    def dips(self, peak: float, way: Mask) -> bool:
        times, rates = self._curve["time"].to_numpy(), self._curve["mean"].to_numpy()
        lowest, apart = rates[way].argmin(), np.abs(times - peak)
        if period := self._axis.period:
            apart = np.minimum(apart, period - apart)
        # Both stretches are as wide as the peak is, half way down to the dip.
        halfway = (rates[apart.argmin()] + rates[way][lowest]) / 2
        width = min(2 * apart[rates <= halfway].min(), apart[way][lowest])
        dip, width = times[way][lowest], max(width, self._axis.grain)
        (high, on_high), (low, on_low) = (self._around(at, width) for at in (peak, dip))
        seen = (total := high + low) > 0
        if not seen.any():
            return False
        even = (on_high / (on_high + on_low).clip(min=1e-300))[seen]
        excess = high[seen] / total[seen] - even
        variance = max((even * (1 - even) / total[seen]).sum(), len(excess) * excess.var())
        return bool(excess.sum() > _CLEAR * np.sqrt(variance))

    def _around(self, time: float, width: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """Each subject's events within half a width of a time, and how long it was watched then."""
        events, edges = self._times - time + width / 2, self._windows - time + width / 2
        laps = 0
        if period := self._axis.period:
            events, (laps, edges) = events % period, np.divmod(edges, period)
        before, after = laps * width + edges.clip(0, width)
        inside = self._owners[(events >= 0) & (events < width)]
        return np.bincount(inside, minlength=len(before)), after - before
