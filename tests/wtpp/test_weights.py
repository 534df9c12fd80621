import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from tppx import DataError
from tppx.wtpp import block_weights, gap_weight, weighted_loss


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def by_root_finding(mean, size=1, width=1.0):
    deviance = size * (mean - 1 - np.log(mean))
    x = (optimize.brentq(lambda u: u - 1 - np.log(u) - deviance, 1, 1e4, xtol=1e-14) - 1) / width
    return (1 + x) / (1 + x + x * x / 2) if x <= 1 else 0.8 * (max(23 / 3 - x, 0) / (20 / 3)) ** 2


def test_known_values():
    found = gap_weight(tensor([0, 0.01, 0.1, 0.5, 1, 2, 4, 9, np.inf]))
    np.testing.assert_allclose(
        found, [0, 0.085705, 0.441351, 0.859931, 1, 0.8, 0.392, 0, 0], atol=1e-6
    )


@given(st.floats(1e-6, 50), st.integers(1, 32), st.floats(0.3, 5), st.floats(0.3, 5))
def test_the_weight_agrees_with_a_root_finder(mean, size, short, long):
    expected = by_root_finding(mean, size, short if mean < 1 else long)
    assert gap_weight(tensor(mean), size=size, width=(short, long)) == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize("size", [1, 4, 8])
def test_clean_data_is_unbiased(size):
    def term(mean):
        return (
            (mean - 1)
            * gap_weight(tensor(mean), size=size).item()
            * stats.gamma.pdf(mean, size, scale=1 / size)
        )

    below, above = integrate.quad(term, 0, 1)[0], integrate.quad(term, 1, 10)[0]
    assert above > 0.05
    assert below == pytest.approx(-above, rel=1e-6)


def test_the_weight_is_differentiable_everywhere():
    gaps = tensor([0.01, 0.4, 0.999, 1, 1.001, 2, 5, 26 / 3, 20]).requires_grad_()
    assert torch.autograd.gradcheck(gap_weight, gaps)
    for dtype in torch.float32, torch.float64:
        edges = torch.tensor([0, 1, 1 + 1e-6, 1e30], dtype=dtype, requires_grad=True)
        assert torch.autograd.grad(gap_weight(edges, size=8).sum(), edges)[0].isfinite().all()


@pytest.mark.parametrize("block", [1, 3, 50])
def test_the_loss_agrees_with_a_loop_whatever_the_padding_holds(block):
    rng, lengths = np.random.default_rng(0), [7, 0, 3, 5]
    logs, gaps = np.full((4, 7), np.nan), np.full((4, 8), np.nan)
    losses, all_weights = [], np.zeros((4, 8))
    for row, n in enumerate(lengths):
        logs[row, :n], gaps[row, : n + 1] = (
            rng.normal(size=n),
            rng.exponential(row / 2 + 0.3, n + 1),
        )
        weights = all_weights[row, : n + 1]
        for first in range(0, n + 1, block):
            part = gaps[row, first : min(first + block, n + 1)]
            censored = first + block > n
            weights[first : first + block] = (
                1 if censored and part.mean() < 1 else by_root_finding(part.mean(), len(part))
            )
        losses.append(weights @ gaps[row, : n + 1] - weights[:n] @ logs[row, :n])
    logs, gaps = tensor(logs).requires_grad_(), tensor(gaps).requires_grad_()
    mask = torch.arange(7) < torch.tensor(lengths)[:, None]
    loss = weighted_loss(logs, gaps, mask, block=block)
    np.testing.assert_allclose(loss.detach(), losses)
    np.testing.assert_allclose(block_weights(gaps, mask, block=block).detach(), all_weights)
    loss.sum().backward()
    np.testing.assert_allclose(gaps.grad, all_weights)
    np.testing.assert_allclose(logs.grad, -all_weights[:, :7] * mask.numpy())


def test_bad_arguments_are_named():
    mask, events, gaps = torch.ones(2, 3, dtype=torch.bool), torch.ones(2, 3), torch.ones(2, 4)
    with pytest.raises(DataError, match="`compensators` needs 4 entries"):
        weighted_loss(events, events, mask)
    with pytest.raises(DataError, match="`log_intensities`"):
        weighted_loss(gaps, gaps, mask)
    for option in "block", "width":
        with pytest.raises(DataError, match=option):
            weighted_loss(events, gaps, mask, **{option: 0})
