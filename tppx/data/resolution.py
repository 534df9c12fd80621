"""The tick of the clock that recorded some times, told from the gaps between them."""

import numpy as np
from numpy.typing import NDArray

# A step is the clock's if this share of the short gaps are whole numbers of it. It is below one
# because real logs mix in some times from a finer clock.
_ON_THE_TICK = 0.8
TICK_TOLERANCE = 1e-3
_CANDIDATE_QUANTILES = (0.5, 0.3, 0.1, 0.03, 0.01, 0.001, 0.0)
# Gaps are jitter if they are this many times shorter than all others, which lie on a tick.
_FAR_BELOW = 50
# Any few gaps lie on some tick.
_FEWEST_GAPS = 10
_SAMPLE = 20_000


def tick_of(gaps: NDArray[np.float64], jitter: float = 0.0) -> float:
    """The step of which most gaps beyond the ``jitter`` are multiples; 0 if there is none."""
    if not len(gaps := gaps[gaps > jitter]):
        return 0.0
    short = gaps[gaps <= np.quantile(gaps, 0.75)]
    for tick in np.quantile(gaps, _CANDIDATE_QUANTILES, method="lower"):
        if jitter:
            tick = _roundest(np.median(gaps[np.abs(gaps - tick) <= 2 * jitter]), jitter / 2)
        ticks = short / tick
        slack = TICK_TOLERANCE + jitter / tick
        if ((np.abs(ticks - ticks.round()) < slack) & (ticks > 0.5)).mean() >= _ON_THE_TICK:
            return float(tick)
    return 0.0


def jitter_of(gaps: NDArray[np.float64]) -> float:
    """The length up to which gaps are ties that were nudged apart; 0 if none were."""
    sample = gaps[:: len(gaps) // _SAMPLE + 1]
    sample = np.sort(sample[sample > 0])
    (voids,) = (sample[1:] > _FAR_BELOW * sample[:-1]).nonzero()
    for at in voids[voids < len(sample) - _FEWEST_GAPS][::-1]:
        # The longest jitter seen is a little short of the longest there is.
        jitter = max(2 * sample[at], TICK_TOLERANCE * sample[at + 1])
        if tick_of(sample, jitter) > _FAR_BELOW / 4 * jitter:
            return float(jitter)
    return 0.0


def _roundest(value: float, slack: float) -> float:
    """The number with the fewest digits that is within ``slack`` of a value."""
    rounded = (float(f"{value:.{digits}g}") for digits in (1, 2))
    return next((number for number in rounded if abs(number - value) <= slack), value)
