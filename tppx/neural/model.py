"""One working model for all subjects."""

from torch import Tensor, nn

from tppx.data import EventBatch
from tppx.training import Model
from tppx.training.pieces import Pieces


class Process(Model):
    """Holds the family. Nothing can be summed ahead of a network, so batches stay as they are."""

    def __init__(self, family: nn.Module) -> None:
        super().__init__()
        self.family = family

    def summarize(self, batch: EventBatch) -> EventBatch:
        return batch

    def forward(self, batch: EventBatch) -> Tensor:
        """``[B]`` log-likelihoods."""
        return Pieces.whole(batch).log_likelihood(*self.family(batch)).double()
