"""What a method asks of its working model: several components, side by side."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import polars as pl
from torch import Tensor, nn

from tppx.data import EventBatch, Schema, Tensors
from tppx.intensity.grid import Grid


@dataclass(frozen=True)
class Gaps(Tensors):
    """A batch of sequences as ``M + 1`` gaps each. A family adds what it needs.

    Attributes:
        index: ``[B]`` position of each sequence in its data set.
        mask: ``[B, M + 1]``, true where an event ends the gap.
    """

    index: Tensor
    mask: Tensor


@dataclass(frozen=True)
class Terms(Tensors):
    """What the likelihood of each gap is made of, under each of ``C`` components.

    Attributes:
        log_rates: ``[C, B, M + 1]`` log intensity per span at the end of the gap, for its mark.
        compensators: ``[C, B, M + 1]`` the integral over the gap of all marks' intensity.
    """

    log_rates: Tensor
    compensators: Tensor


class Family(nn.Module, ABC):
    """``C`` components of one kind: a built-in family, or `Copies` of any module.

    Attributes:
        grid: The time axis. Rates are per span of it.
        n_shifts: At how many equal delays around the period a sequence may follow a component.
        scale_free: Whether each sequence has a scale of its own, so that only shapes are fitted.
        has_memory: Whether earlier events change the intensity. Such a family explains bursts
            itself, and is misled by ties.
        costs_by_event: Whether a pass over summarised data takes longer with more events.
    """

    grid: Grid
    n_shifts: int
    scale_free: ClassVar[bool] = False
    has_memory: ClassVar[bool] = False
    costs_by_event: ClassVar[bool] = False

    @abstractmethod
    def gaps(self, batch: EventBatch, delay: Tensor | None = None) -> Gaps:
        """Reduce a batch, once, to what `terms` needs. Components run ``delay [B]`` spans late."""

    @abstractmethod
    def terms(self, gaps: Any) -> Terms:
        """Every gap under every component."""

    @abstractmethod
    def select(self, components: Tensor) -> None:
        """Keep, repeat or reorder components."""

    @abstractmethod
    def members(self) -> list[nn.Module]:
        """Each component as a working model of its own."""

    @abstractmethod
    def mean_rates(self, times: Tensor) -> Tensor:
        """``[C, R, T]`` expected events per time unit at ``[T]`` of the user's times."""

    def calibrate(self, n_events: Tensor, n_spans: Tensor, membership: Tensor) -> None:
        """After a fit, learn what is left to learn from the subjects' volumes.

        Args:
            n_events: ``[N]`` events of each subject.
            n_spans: ``[N]`` length of each subject's window.
            membership: ``[N, C]`` how far each subject counts towards each component.
        """

    def decay_time(self) -> float:
        """The mean delay from an event to those that it causes; 0 if it is not known to."""
        return 0.0

    def without_offspring(self, gaps: Any, barren: Tensor) -> Gaps:
        """The gaps, as if the events that open the ``[B, M + 1]`` barren ones caused nothing."""
        return gaps

    def tables(self, schema: Schema) -> dict[str, pl.DataFrame]:
        """Tables of the components, beside their curves."""
        return {}
