"""Pareto/NBD (Schmittlein, Morrison and Colombo, 1987), the usual forecast of repeat purchases.

A subject buys at a gamma rate until it leaves, at another gamma rate.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import gammaln, logsumexp

from tppx import EventData

Floats = NDArray[np.float64]
# Nodes of the integral over the time of leaving. They suit up to about a hundred purchases.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


def pareto_nbd(data: EventData, horizon: float) -> Floats:
    """Each subject's expected events in the horizon. Its window opens with its first event."""
    repeats, ages = data.event_counts - 1, (data.end - data.start) / horizon
    last = (data.times[data.offsets[1:] - 1] - data.start) / horizon

    def alive_and_all(log_parameters: Floats) -> tuple[Floats, Floats]:
        """The log-likelihoods with the subject still there, and either way."""
        r, alpha, s, beta = np.exp(log_parameters)
        factor = gammaln(r + repeats) - gammaln(r) + r * np.log(alpha) + s * np.log(beta)
        alive = factor - (r + repeats) * np.log(alpha + ages) - s * np.log(beta + ages)
        half = (ages - last)[:, None] / 2
        at = last[:, None] + half * (1 + _NODES)
        density = -(r + repeats)[:, None] * np.log(alpha + at) - (s + 1) * np.log(beta + at)
        gone = factor + np.log(s) + logsumexp(density, axis=1, b=half * _WEIGHTS)
        return alive, np.logaddexp(alive, gone)

    best = minimize(lambda x: -alive_and_all(x)[1].sum(), np.full(4, -0.5)).x
    (r, alpha, s, beta), (alive, either) = np.exp(best), alive_and_all(best)
    stay = (beta + ages) / (s - 1) * (1 - ((beta + ages) / (beta + ages + 1)) ** (s - 1))
    return np.asarray(np.exp(alive - either) * (r + repeats) / (alpha + ages) * stay)
