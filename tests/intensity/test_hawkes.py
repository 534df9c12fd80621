import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tppx.data import EventData
from tppx.intensity.excitation import History, Traces
from tppx.intensity.grid import Grid
from tppx.intensity.hawkes import Hawkes
from tppx.intensity.offspring import excitation_table, steady_state
from tppx.intensity.scan import linear_recurrence_
from tppx.intensity.spline_family import Binned
from tppx.intensity.splines import SplineBasis
from tppx.simulate.hawkes import hawkes_scenario, sample_hawkes

CONSTANT = SplineBasis(1, periodic=True)


def ragged():
    """Three marks; ties, events on both edges of the window, and an empty sequence."""
    rng = np.random.default_rng(0)
    times = [np.r_[0, 20, 20, rng.uniform(0, 20, 40).round(1)], [], rng.uniform(0, 13, 7)]
    marks = [rng.integers(3, size=len(row)) for row in times]
    return EventData.from_sequences(times, marks=marks, end=[20, 20, 15], period=5.0)


def random_family(data, n_shifts=1):
    family = Hawkes().on(Grid.over(data.schema, 20), SplineBasis(5, True), 3, n_shifts)
    rng = np.random.default_rng(1)
    family.coefficients = torch.tensor(rng.uniform(0.5, 3, (2, 3, 5)))
    family.excitation = torch.tensor(rng.uniform(0, 0.3, (2, 3, 3)))
    family.decay = torch.tensor(7.0, dtype=torch.float64)
    return family


@given(st.integers(1, 70))
def test_the_scan_equals_a_loop(length):
    factors, terms = torch.tensor(np.random.default_rng(length).random((2, length)))
    expected = [0.0]
    for factor, term in zip(factors, terms, strict=True):
        expected.append(factor * expected[-1] + term)
    np.testing.assert_allclose(linear_recurrence_(factors, terms.clone()), expected[1:], 1e-12)


def test_the_likelihood_equals_a_double_loop_at_every_shift():
    data = ragged()
    family = random_family(data, n_shifts=2)
    stats = family.summarize(data.batch())
    found = (family.log_likelihood(stats) + family.log_constant(stats)[:, None, None]).detach()
    curves, decay = family.curves().detach().numpy() / 5, 7 / 5
    for row, component, shift in np.ndindex(*found.shape):
        times, end = data.sequence(row), data.end[row]
        marks = data.marks[data.offsets[row] : data.offsets[row + 1]]
        matrix = family.excitation[component].detach().numpy()
        total = -curves[component].sum(0).mean() * end
        for time, mark in zip(times, marks, strict=True):
            rate = curves[component, mark, (int(time * 4 + 1e-9) - 10 * shift) % 20]
            for earlier, source in zip(times, marks, strict=True):
                if earlier < time:
                    rate += matrix[source, mark] * decay * np.exp(-decay * (time - earlier))
            total += np.log(rate) - matrix[mark].sum() * (1 - np.exp(-decay * (end - time)))
        assert found[row, component, shift] == pytest.approx(total, rel=1e-10)


def test_gradients_pass_through_the_recursion():
    batch = ragged().batch()
    history, marks = (
        History.of(batch, 3, 5.0, torch.float64),
        torch.nn.functional.pad(batch.marks, (0, 1)),
    )

    def terms(decay, excitation):
        traces = Traces.of(history, decay)
        return traces.rates(excitation, marks).sum(2), traces.integrals(excitation).sum(2)

    family = random_family(ragged())
    assert torch.autograd.gradcheck(terms, (family.decay, family.excitation))


def test_the_sums_of_an_update_make_up_the_gradient():
    data = ragged()
    family = random_family(data, n_shifts=2)
    stats, weights = (
        family.summarize(data.batch()),
        torch.tensor(np.random.default_rng(2).random((3, 2, 2))),
    )
    sums = family.accumulate(stats, weights)
    (family.log_likelihood(stats) * weights).sum().backward()
    with torch.no_grad():
        by_cell = sums.immigrants.counts / family.curves() - sums.immigrants.exposure[:, None]
        torch.testing.assert_close(
            family.log_coefficients.grad / family.coefficients, by_cell @ family.design
        )
        by_entry = sums.offspring / family.excitation - sums.parents[..., None]
        torch.testing.assert_close(family.log_excitation.grad / family.excitation, by_entry)
        by_log_decay = sums.offspring.sum() - sums.waiting.sum()
        torch.testing.assert_close(family.log_decay.grad, by_log_decay)


def test_updates_climb_to_an_asymmetric_matrix():
    simulation = hawkes_scenario(n_sequences=12, random_state=0)
    data = simulation.data
    family = Hawkes().on(Grid.over(data.schema, 4), CONSTANT, 3)
    stats, weights = family.summarize(data.batch()), torch.ones(12, 1, 1, dtype=torch.float64)
    family.start_from(Binned(stats.counts.sum(0, True), stats.exposure * 12))
    likelihoods = []
    for _ in range(40):
        family.update(family.accumulate(stats, weights))
        likelihoods.append(family.log_likelihood(stats).sum().item())
    assert np.diff(likelihoods).min() > -1e-3
    table = excitation_table(data.schema, family.excitation, 1000 / family.decay.item())
    errors = simulation.evaluate({"excitation": table})
    assert errors["excitation_error"] < 0.04
    assert errors["decay_time_error"] < 0.06


@pytest.mark.parametrize("decay_time", [0.01, 6.0])
def test_the_steady_state_is_the_simulated_mean_rate(decay_time):
    basis, matrix = SplineBasis(24, True), torch.tensor([[[0.1, 0.6], [0.2, 0.3]]]).double()
    angle = torch.arange(24).double() * torch.pi / 12
    baseline = torch.stack([1 + angle.sin(), 0.2 + 0 * angle])[None]
    design = basis.cell_means(torch.linspace(0, 1, 49).double())
    data = sample_hawkes(
        baseline @ design.T, matrix, decay_time, end=48e3, period=24, random_state=0
    )
    counts = Grid.over(data.schema, 6).counts(data.batch(), 2)
    steady = steady_state(baseline, matrix, torch.tensor(24 / decay_time), periodic=True)
    np.testing.assert_allclose(counts / 8e3, (steady @ design.T).view(1, 2, 6, 8).mean(3), 0.06)
