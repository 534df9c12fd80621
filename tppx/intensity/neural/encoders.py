"""Encoders: from ``[B, L, H]`` inputs, one a gap, to states that depend on no later input.

``context`` is the number of earlier inputs that a state needs. An encoder whose state is all that
it remembers may offer ``resume(inputs, state)``, which goes on from the ``[B, H]`` last state.
Any other may offer ``state_at(inputs, place)``, which spares a simulation the other states.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import glu, pad, scaled_dot_product_attention


class Counts(nn.Module):
    """Reads each gap's decayed counts alone, so all gaps are encoded at once."""

    context = 0

    def __init__(self, width: int) -> None:
        super().__init__()
        self.widen, self.narrow = nn.Linear(width, 4 * width), nn.Linear(2 * width, width)

    def forward(self, inputs: Tensor) -> Tensor:
        # The gates are bounded, so a rate beyond any in training still scales the state.
        return inputs + self.narrow(glu(self.widen(inputs)))


class Recurrent(nn.Module):
    """A gated recurrent unit."""

    context = 32

    def __init__(self, width: int) -> None:
        super().__init__()
        self.gru = nn.GRU(width, width, batch_first=True)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.gru(inputs)[0]

    def resume(self, inputs: Tensor, state: Tensor) -> Tensor:
        return self.gru(inputs, state[None].contiguous())[0]


class Attention(nn.Module):
    """Causal attention to the last ``context`` gaps, with a learned bias for each head and lag."""

    context = 32
    _N_HEADS = 4

    def __init__(self, width: int) -> None:
        super().__init__()
        inner = -(-width // self._N_HEADS) * self._N_HEADS
        self.norm = nn.LayerNorm(width)
        self.project, self.merge = nn.Linear(width, 3 * inner), nn.Linear(inner, width)
        # The heads begin by looking back ever further, as in ALiBi (Press et al. 2022).
        slopes = 4.0 ** -torch.arange(self._N_HEADS)
        self.bias = nn.Parameter(-slopes[:, None] * torch.arange(self.context + 1))
        self.mix = Counts(width)

    def forward(self, inputs: Tensor) -> Tensor:
        # Each block of queries meets its own keys and the block before: memory is linear in length.
        size, length = self.context, inputs.shape[1]
        projected = pad(self.project(self.norm(inputs)), (0, 0, size, -length % size))
        blocks = projected.unflatten(2, (3, self._N_HEADS, -1)).unfold(1, 2 * size, size)
        queries, keys, values = blocks.transpose(-1, -2).unbind(2)
        places = torch.arange(-size, projected.shape[1] - size, device=inputs.device)
        lags = places[size : 2 * size, None] - places[: 2 * size]
        seen = (lags >= 0) & (lags <= size) & (places.unfold(0, 2 * size, size)[:, None, None] >= 0)
        bias = self.bias[:, lags.clamp(0, size)].where(seen, -torch.inf).to(queries.dtype)
        found = scaled_dot_product_attention(queries[..., size:, :], keys, values, bias)
        found = found.transpose(2, 3).flatten(3).flatten(1, 2)[:, :length]
        return self.mix(inputs + self.merge(found))

    def state_at(self, inputs: Tensor, place: Tensor) -> Tensor:
        """``[B, H]`` the states at ``[B]`` places, of at most ``context + 1`` inputs."""
        rows = torch.arange(len(place), device=place.device)
        lags = place[:, None] - torch.arange(inputs.shape[1], device=place.device)
        projected = self.project(self.norm(inputs)).unflatten(2, (3, self._N_HEADS, -1))
        queries, keys, values = projected.permute(2, 0, 3, 1, 4)
        bias = self.bias[:, lags.clamp(min=0)].where(lags >= 0, -torch.inf).transpose(0, 1)
        query = queries[rows, :, place, None]
        found = scaled_dot_product_attention(query, keys, values, bias[:, :, None].to(keys.dtype))
        return self.mix(inputs[rows, place] + self.merge(found.flatten(1)))


ENCODERS: dict[str, type[nn.Module]] = {"counts": Counts, "gru": Recurrent, "attention": Attention}
