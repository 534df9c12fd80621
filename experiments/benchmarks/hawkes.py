"""A plain Hawkes fit against hawkes-rs's likelihood and gradient under SciPy's L-BFGS-B."""

import contextlib
import sys
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from experiments.benchmarks.measure import Measurement, seconds
from tppx import WeightedTPP
from tppx.simulate import hawkes_scenario

EVENTS, MARKS, WITHIN = 1_000_000, 5, 0.1


class _ArrivedError(Exception):
    """The rival has come within `WITHIN` of our likelihood."""


def _rival(peer: Any, events: list[Any], end: float, goal: float, in_logs: bool) -> list[float]:
    """The log-likelihoods that it tries. It is told when to stop, which favours it."""
    n_events, tried = sum(map(len, events)), []
    baseline = [len(times) / end / 2 for times in events]
    start = np.concatenate([baseline, np.full(MARKS**2, 0.5 / MARKS), [n_events / end]])

    def loss(x: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        values = np.exp(x) if in_logs else x
        parameters = peer.Parameters(
            values[:MARKS], values[MARKS:-1].reshape(MARKS, -1), values[-1]
        )
        value, slopes = peer.negative_log_likelihood_and_gradient(parameters, events, end)
        tried.append(-value)
        if -value >= goal:
            raise _ArrivedError
        gradient = np.concatenate([np.ravel(part) for part in slopes])
        return value / n_events, gradient * (values if in_logs else 1) / n_events

    x, bounds = (np.log(start), None) if in_logs else (start, [(1e-10, None)] * len(start))
    options = {"ftol": 0, "gtol": 0, "maxfun": 150, "maxcor": 30}
    with contextlib.suppress(_ArrivedError):
        minimize(loss, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return tried


def run(device: str, scale: float) -> Iterator[Measurement]:
    """One sequence, a constant baseline, and the decay learned."""
    end = EVENTS * scale
    data = hawkes_scenario(n_marks=MARKS, n_sequences=1, end=end, random_state=0).data
    model = WeightedTPP(
        family="hawkes", weighted=False, n_basis=1, random_state=0, trainer={"accelerator": device}
    )
    ours = seconds(partial(model.fit, data), repeats=3)
    yield Measurement(f"plain fit, {MARKS} marks, {data.n_events:,} events", ours, "s")
    try:
        peer = import_module("hawkes.multivariate")
    except ImportError:
        print("hawkes-rs is not installed, so the comparison with it is skipped.", file=sys.stderr)
        return
    events, score = [data.times[data.marks == mark] for mark in range(MARKS)], model.score(data)
    fit = partial(_rival, peer, events, end)
    best = max(fit(np.inf, False))
    yield Measurement("its log-likelihood, less the rival's best", score - best, "nats", ">= -0.1")
    theirs = min(seconds(partial(fit, best - WITHIN, in_logs)) for in_logs in (False, True))
    yield Measurement("hawkes-rs under L-BFGS-B, with bounds or in logs", theirs, "s")
    yield Measurement("speed-up", theirs / ours, "x", ">= 2")
