"""The bound of a subject under given curves, against quadrature and a general optimiser."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import digamma, gammaln, logsumexp

from tppx import EventData
from tppx.cox.allocation.blend import Blend, Mixture
from tppx.cox.allocation.law import refit_law
from tppx.cox.allocation.tally import Tally
from tppx.cox.allocation.weights import FreeWeights, StickWeights
from tppx.data import censor
from tppx.intensity.grid import Grid

GRID = Grid(0.0, 1.0, False, 8)
EDGES = np.linspace(0, 1, 9)
LAW = torch.tensor([1.5, 2.0, 0.2], dtype=torch.float64)


def subject(end, seed=0, n_events=12):
    times = np.random.default_rng(seed).uniform(0, end, n_events)
    return EventData.from_sequences([times], end=end)


def curves(n_components, seed=0):
    values = np.random.default_rng(seed).gamma(1, size=(n_components, 8)) + 0.01
    return values / values.mean(1, keepdims=True)


def blend_of(data, rates, kind=StickWeights):
    mixture = Mixture(kind, LAW, torch.tensor(rates), torch.tensor(rates), True)
    return Blend(mixture, Tally.of(data.batch(), GRID, torch.float64))


def solve(blend, n_steps=500):
    start = blend.start(torch.ones(len(blend.curves), dtype=torch.float64))
    return blend.weights(blend.improve(start, n_steps))


def integrals(rates, start, end):
    overlap = np.minimum(EDGES[1:], np.c_[end]) - np.maximum(EDGES[:-1], np.c_[start])
    return rates @ overlap.clip(0).T


def terms(data, rates):
    """What each observation's logarithm holds, its multiplicity, and a constant."""
    if isinstance(data, EventData):
        return rates[:, (data.times * 8).astype(int)], np.ones(data.n_events), 0
    return integrals(rates, data.start, data.end), data.count, -gammaln(data.count + 1).sum()


def plain_bound(state, data, rates):
    """Eq. 4.15 for one subject, term by term, with a gamma posterior for the volume."""
    alpha, shape, rate = LAW.tolist()
    values, counts, total = terms(data, rates)
    log_shares, shares, log_rest, rest = [], [], 0, 1
    for a, b in state.reshape(2, -1).T:
        log_shares.append(log_rest + digamma(a) - digamma(a + b))
        shares.append(rest * a / (a + b))
        log_left = digamma(b) - digamma(a + b)
        log_rest, rest = log_rest + log_left, rest * b / (a + b)
        total += np.log(alpha) + (alpha - 1) * log_left + stats.beta.entropy(a, b)
    watched = np.array([*shares, rest]) @ integrals(rates, data.start, data.end).sum(1)
    a, b = shape + counts.sum(), rate + watched
    log_volume = digamma(a) - np.log(b)
    total += counts @ (log_volume + np.log(np.exp([*log_shares, log_rest]) @ values))
    total += shape * np.log(rate) - gammaln(shape) + (shape - 1) * log_volume - rate * a / b
    return total + stats.gamma.entropy(a, scale=1 / b) - watched * a / b


@pytest.mark.parametrize("panel", [False, True])
@pytest.mark.parametrize("end", [1.0, 0.43])
def test_the_weights_reach_the_maximum_of_the_printed_bound(panel, end):
    data, rates = subject(end), curves(3)
    data = censor(data, 4, random_state=0) if panel else data
    blend = blend_of(data, rates)
    assert blend.conjugate == (end == 1)
    weights = solve(blend)
    value, state = blend.value(weights).item(), weights.state[0].numpy()
    assert value == pytest.approx(plain_bound(state, data, rates), abs=1e-9)
    best = optimize.minimize(lambda x: -plain_bound(np.exp(x), data, rates), np.ones(4))
    assert value == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize("panel", [False, True])
def test_the_bound_lies_just_below_the_marginal_likelihood(panel):
    data, rates = subject(0.7), curves(2)
    data = censor(data, 4, random_state=0) if panel else data
    values, counts, constant = terms(data, rates)
    share, volume = np.meshgrid((np.arange(400) + 0.5) / 400, (np.arange(800) + 0.5) / 10)
    weights = volume[..., None] * np.stack([share, 1 - share], -1)
    joint = np.log(weights @ values) @ counts - weights @ integrals(rates, [0], [0.7])[:, 0]
    joint += stats.beta.logpdf(share, 1, 1.5) + stats.gamma.logpdf(volume, 2, scale=5)
    exact = logsumexp(joint) - np.log(4000) + constant
    blend = blend_of(data, rates)
    assert 0 < exact - blend.value(solve(blend)).item() < 1.5


def test_free_weights_are_the_most_likely_ones():
    data, rates = subject(0.8, n_events=40), curves(3)
    values, watched = terms(data, rates)[0], integrals(rates, [0], [0.8])[:, 0]
    best = optimize.minimize(
        lambda w: w @ watched - np.log(w @ values).sum(), np.ones(3), bounds=[(1e-9, None)] * 3
    )
    blend = blend_of(data, rates, FreeWeights)
    assert blend.value(solve(blend, 2000)).item() == pytest.approx(-best.fun, abs=1e-5)


@settings(max_examples=25)
@given(st.integers(0, 999), st.floats(0.02, 1), st.sampled_from([0, 1, 30, 3000]))
def test_no_step_lowers_the_bound(seed, end, n_events):
    blend = blend_of(subject(end, seed, n_events), curves(5, seed) ** 3)
    blend.conjugate = False
    values = [blend.value(solve(blend, n_steps)).item() for n_steps in range(6)]
    assert np.diff(values).min() > -1e-9


def test_a_visit_at_every_cell_says_as_much_as_the_times():
    data, rates = subject(1.0, n_events=30), curves(4)
    timed, counted = (solve(blend_of(x, rates), 50) for x in (data, censor(data, EDGES)))
    torch.testing.assert_close(counted.mean, timed.mean)


def test_the_prior_is_refitted_by_maximum_likelihood():
    rng = np.random.default_rng(0)
    for shape in 0.05, 2.0, 300.0:
        volumes, breaks = rng.gamma(shape, 3, 500), rng.beta(1, 2.5, 500)
        moments = torch.tensor([np.log1p(-breaks).mean(), volumes.mean(), np.log(volumes).mean()])
        alpha = stats.beta.fit(breaks, fa=1, floc=0, fscale=1)[1]
        fitted, _, scale = stats.gamma.fit(volumes, floc=0)
        assert refit_law(LAW, moments, True) == pytest.approx([alpha, fitted, 1 / scale], rel=1e-5)
        assert refit_law(LAW, moments, False)[0] == LAW[0]
