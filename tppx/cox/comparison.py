"""Do two groups have the same rate? A permutation test over subjects, with no refits."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tppx.intensity.intervals import Observations
from tppx.training.cohort import Cohort
from tppx.training.randomness import Draws

# More bins would spread the test of shape over more degrees of freedom, and weaken it.
N_BINS = 16
# Rounds of the two small fixed-point fits below. The test is exact however far they get.
_ROUNDS = 20
# The most numbers in a tensor of permutations by subjects.
_CHUNK = 2**22


@dataclass(frozen=True)
class Tallies:
    """Each subject's events in a few bins, under one curve that knows nothing of the groups.

    Attributes:
        events: ``[N, bins]``; a panel count is shared out as that curve says.
        expected: ``[N, bins]`` what the curve expects.
    """

    events: Tensor
    expected: Tensor

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        """Tally a cohort whose number of cells is a multiple of `N_BINS`."""
        n_groups, n_cells = cohort.events.shape
        rate = torch.ones_like(cohort.events[0])
        for _ in range(_ROUNDS):
            events = cohort.allocate(rate.expand(n_groups, -1)).sum(0)
            rate = _divide(_binned(events), _binned(cohort.exposure.sum(0)))
            rate = rate.repeat_interleave(n_cells // N_BINS)

        def tally(batch: Observations) -> tuple[Tensor, Tensor]:
            own = torch.arange(len(batch.index), device=rate.device)
            expected = rate * batch.exposure(own, len(own), n_cells)
            return _binned(batch.events(own, rate.expand_as(expected))), _binned(expected)

        return cls(*cohort.shard.collect(tally))

    def test(self, first: Tensor, second: Tensor, n_permutations: int, draws: Draws) -> Tensor:
        """P-values for any difference, for one in level, and for one in shape.

        Level is a group's surplus of events. Shape is the running surplus over time once each
        subject's own level is taken out. The first p-value is that of the smaller of the other
        two, under the same permutations.

        Args:
            first: ``[N]``, true for the subjects of one group.
            second: The same for the other.
            n_permutations: The number of random relabellings.
            draws: Their source.
        """
        both = first | second
        events, expected, member = self.events[both], self.expected[both], first[both]
        expected = expected * _divide(events.sum(0), expected.sum(0))
        fitted = expected
        for _ in range(_ROUNDS):
            fitted = fitted * _divide(events.sum(1), fitted.sum(1))[:, None]
            fitted = fitted * _divide(events.sum(0), fitted.sum(0))
        residuals = (events - expected).sum(1, keepdim=True), (events - fitted).cumsum(1)
        share = _divide(expected.sum(1), expected.sum())

        def statistics(members: Tensor) -> Tensor:
            return torch.stack([_studentised(members.to(share), r, share) for r in residuals])

        found, size, chunk = [statistics(member[None])], int(member.sum()), _CHUNK // len(share) + 1
        for done in range(0, n_permutations, chunk):
            keys = draws.uniform(min(chunk, n_permutations - done), len(share), like=share)
            found.append(
                statistics(
                    keys
                    <= keys.topk(size, largest=False, sorted=False).values.amax(1, keepdim=True)
                )
            )
        separate = _share_at_least(torch.cat(found, 1))
        combined = _share_at_least(1 - separate.amin(0, keepdim=True))
        return torch.cat([combined, separate])[:, 0]


def _studentised(members: Tensor, residuals: Tensor, share: Tensor) -> Tensor:
    """``[P]`` squared sums of the members' ``[N, ...]`` residuals, over their variance.

    Each group gives its own variance, as in Welch's test. That keeps the level, in large samples,
    when groups differ in spread or follow-up and so are not exchangeable.
    """
    squares = residuals.square().sum(1)
    ours, part = members @ squares, members @ share
    variance = (1 - part).square() * ours + part.square() * (squares.sum() - ours)
    return (members @ residuals).square().sum(1) / (variance + 1e-9)


def _share_at_least(values: Tensor) -> Tensor:
    """For each of ``[..., P]`` values, the share of its row that is as large, rounding aside."""
    below = torch.searchsorted(values.sort().values, values - 1e-9 * (1 + values))
    return (values.shape[-1] - below).to(values) / values.shape[-1]


def _binned(values: Tensor) -> Tensor:
    return values.unflatten(-1, (N_BINS, -1)).sum(-1)


def _divide(numerator: Tensor, denominator: Tensor) -> Tensor:
    return (numerator / denominator).where(denominator > 1e-12, 0)
