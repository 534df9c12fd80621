"""How much work fits in memory at once."""

from dataclasses import dataclass

from torch import Tensor

# On a CPU, chunks that stay in the cache are fastest; a GPU wants few, large kernels.
_CPU_MEGABYTES, _GPU_MEGABYTES = 16, 1024


@dataclass(frozen=True)
class Budget:
    """The size of the temporary tensors of a chunk; ``None`` chooses it by the device."""

    megabytes: float | None = None

    def fits(self, numbers: int, like: Tensor) -> int:
        """How many items of ``numbers`` values each make a chunk. At least one does."""
        megabytes = self.megabytes or (_CPU_MEGABYTES if like.is_cpu else _GPU_MEGABYTES)
        return max(1, int(megabytes * 2**20) // (numbers * like.element_size()))
