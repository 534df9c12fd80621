"""The sampler, on modules that have nothing but `forward`."""

import numpy as np
import pytest
import torch
from scipy import stats

import tppx
from tppx.intensity.roots import invert
from tppx.intensity.sampling import blank, sample
from tppx.training.randomness import Draws


def gaps_of(batch):
    return torch.cat([batch.start[:, None], batch.times, batch.end[:, None]], 1).diff(dim=1)


class Weibull(torch.nn.Module):
    context = 0

    def __init__(self, shape):
        super().__init__()
        self.shape = shape

    def forward(self, batch):
        gaps = gaps_of(batch).clamp(min=1e-300)
        return np.log(self.shape) + (self.shape - 1) * gaps[:, :-1].log(), gaps**self.shape


class Alternating(torch.nn.Module):
    """Events at rate 2, of which nine in ten change the mark."""

    def forward(self, batch):
        changed = batch.marks != torch.nn.functional.pad(batch.marks, (1, 0))[:, :-1]
        return torch.where(changed, 1.8, 0.2).log(), 2 * gaps_of(batch)


class Yule(torch.nn.Module):
    """Each event adds one to the rate."""

    whole_sequences = True

    def forward(self, batch):
        rates = 1.0 + torch.arange(batch.times.shape[1] + 1)
        return rates[:-1].log().expand_as(batch.times), rates * gaps_of(batch)


def draw(family, size, until, n_marks=1, seed=0, **options):
    start = torch.zeros(size, dtype=torch.float64)
    return sample(family, blank(start), start + until, n_marks, Draws(seed), **options)


@pytest.mark.parametrize("shape", [0.5, 1.0, 6.0])
def test_gaps_follow_the_law_of_the_module(shape):
    batch = draw(Weibull(shape), 500, 60.0)
    gaps = gaps_of(batch)[:, :4].flatten()
    assert stats.kstest(gaps, stats.weibull_min(shape).cdf).pvalue > 0.01


def test_a_continuation_allows_for_the_silence_since_the_last_event():
    history = tppx.EventData.from_sequences([[0.5, 1.0]] * 2000, end=2.0).batch()
    batch = sample(Weibull(3.0), history, history.end + 3, 1, Draws(0))
    assert stats.kstest((batch.times[:, 0] - 1) ** 3 - 1, "expon").pvalue > 0.01


def test_marks_follow_their_intensities():
    batch = draw(Alternating(), 200, 10.0, n_marks=2)
    changes = (batch.marks.diff(dim=1) != 0)[batch.mask[:, 1:]]
    assert changes.double().mean() == pytest.approx(0.9, abs=0.015)


def test_a_family_of_whole_sequences_sees_all_of_a_long_history():
    history = tppx.EventData.from_sequences([np.linspace(0, 1, 499)] * 100, end=1.0).batch()
    batch = sample(Yule(), history, history.end + 0.02, 1, Draws(0))
    assert batch.mask.sum(1).double().mean() == pytest.approx(500 * np.expm1(0.02), rel=0.1)


def test_the_seed_decides_the_sample():
    first, again, other = (draw(Weibull(2.0), 5, 4.0, seed=seed).times for seed in (1, 1, 2))
    assert torch.equal(first, again)
    assert not torch.equal(first[:, 0], other[:, 0])


def test_an_explosion_is_stopped_with_a_warning():
    with pytest.warns(tppx.DataWarning, match="stopped at 20 events"):
        assert draw(Yule(), 3, 50.0, limit=20).mask.sum(1).tolist() == [20] * 3


def test_roots_are_found_across_flat_stretches():
    def staircase(wait):
        return wait.div(2).floor() + (wait % 2 - 1).clamp(min=0)

    target = torch.tensor([1e-4, 0.5, 3.25, 49.9, 50.1], dtype=torch.float64)
    waits = invert(staircase, target, torch.full_like(target, 100.0))
    np.testing.assert_allclose(waits, [1.0001, 1.5, 7.25, 99.9, np.inf], rtol=1e-5)
    narrowed = invert(staircase, target, torch.full_like(target, 100.0), lambda rows: staircase)
    assert torch.equal(narrowed, waits)
