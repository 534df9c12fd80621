"""What a model remembers about the data it was fitted on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tppx.data.clock import Clock


@dataclass(frozen=True)
class Schema:
    """The frame of reference of a data set, without its subjects.

    Attributes:
        start: The earliest time at which any subject is observed.
        end: The latest such time.
        period: The length of the cycle, if there is one.
        clock: The unit and origin of the times.
        mark_names: The name of each mark code; empty for unmarked data.
        read_options: The reader's keywords that read another file of the same kind.
        panel: Whether the data is counts over intervals, not event times.
    """

    start: float
    end: float
    period: float | None = None
    clock: Clock = field(default_factory=Clock)
    mark_names: tuple[str, ...] = ()
    read_options: Mapping[str, Any] = field(default_factory=dict)
    panel: bool = False

    @property
    def n_marks(self) -> int:
        """The number of marks. Unmarked data has one."""
        return max(1, len(self.mark_names))

    @property
    def reader(self) -> str:
        """The name of the function that takes ``read_options``."""
        if not self.panel:
            return "read_events"
        return "read_counts" if "repeats" in self.read_options else "read_panel"
