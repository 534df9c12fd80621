"""Many futures of every subject of a data set, under a mixture of working models."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from tppx.data import EventData
from tppx.intensity.sampling import unfold
from tppx.intensity.stepping import stepper_of
from tppx.training.randomness import Draws

# Paths that advance together, and the events that their states may hold in all.
_MOST_PATHS, _MOST_CELLS = 2**15, 2**21
# A path is taken to have exploded at this many times what the busiest subject's rate gives it, and
# so many events more.
_EXPLOSION, _MARGIN = 20, 10_000


@dataclass(frozen=True)
class Futures:
    """Histories, and the working models that may continue them.

    Attributes:
        data: The histories, in the models' frame of reference.
        families: The ``K`` working models, in evaluation mode.
        chances: ``[N, K]`` that each subject follows each model, on the models' device.
        delays: ``[N, K]`` how much later than each model's each subject's clock runs, if at all.
    """

    data: EventData
    families: Sequence[nn.Module]
    chances: Tensor
    delays: Tensor | None = None

    def usual_counts(self, horizon: float) -> NDArray[np.float64]:
        """``[N]`` the events that each subject's past rate gives, shrunk by one mean gap."""
        exposure, counts = self.data.end - self.data.start, self.data.event_counts
        if not exposure.any():
            return np.zeros(len(counts))
        return horizon * (counts + 1) / (exposure + exposure.sum() / max(1, counts.sum()))

    def unfold(
        self, horizon: float, n_paths: int, draws: Draws
    ) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """The paths, times and marks of new events, each path's in order.

        Subject ``i`` has the paths from ``i * n_paths`` on.
        """
        data, n_marks, usual = self.data, self.data.schema.n_marks, self.usual_counts(horizon).max()
        # New sequences have no rate of their own to judge an explosion by.
        limit = {"limit": math.ceil(_EXPLOSION * usual) + _MARGIN} if usual else {}
        reach = stepper_of(self.families[0], n_marks).reach(int(data.event_counts.max() + usual))
        size = max(1, min(_MOST_PATHS, _MOST_CELLS // (1 + reach)) // n_paths)
        for whole in data.batches(size):
            batch = whole.to(self.chances.device)
            # Evenly spaced draws give each model its share of a subject's paths.
            places = draws.uniform(len(batch.index), 1, like=batch.end)
            places = (places + torch.arange(n_paths, device=places.device)) / n_paths
            followed = torch.searchsorted(self.chances[batch.index].cumsum(1).to(places), places)
            for number, family in enumerate(self.families):
                rows, ranks = (followed.clamp(max=len(self.families) - 1) == number).nonzero().T
                if not len(rows):
                    continue
                delay = torch.zeros_like(batch.end)
                if self.delays is not None:
                    delay = self.delays[batch.index, number].to(delay)
                edges = {"start": batch.start - delay, "end": batch.end - delay}
                past = replace(batch, times=batch.times - delay[:, None], **edges)
                names, delay, end = (
                    batch.index[rows] * n_paths + ranks,
                    delay[rows],
                    batch.end[rows],
                )
                steps = unfold(
                    family, past, past.end + horizon, n_marks, draws, origins=rows, **limit
                )
                for paths, times, marks in steps:
                    times = (times + delay[paths]).clamp(end[paths], end[paths] + horizon)
                    yield names[paths], times, marks
