"""How sequences differ in the eyes of a working model: the way that each would move it."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad
from torch.nn.utils import parameters_to_vector

from tppx.data import EventBatch
from tppx.intensity.copies import evaluate
from tppx.training.gradient import early_parameters
from tppx.training.pieces import Pieces
from tppx.training.randomness import Draws

# Random directions among the parameters. They span those of a small model, and in a large one
# they lean towards the few that matter most.
_DIRECTIONS = 12
# A step that float32 layers can tell, and over which a likelihood is still straight.
_STEP = 1e-2
# Directions with less than this share of the largest information are not magnified.
_FAINT = 1e-3


@torch.no_grad()
def fisher_scores(module: nn.Module, batches: Sequence[EventBatch], draws: Draws) -> Tensor:
    """``[N, D]`` each sequence's mean score per gap, in units of the gaps' own noise.

    Derivatives are finite differences, which any module allows, and which give every gap's at once.
    """
    parameters = early_parameters(module)
    origin = parameters_to_vector(parameters)
    noise = draws.normal(len(origin), min(_DIRECTIONS, len(origin)), like=origin)

    def by_gap(position: Tensor) -> list[Tensor]:
        parts = position.split([parameter.numel() for parameter in parameters])
        for parameter, part in zip(parameters, parts, strict=True):
            parameter.copy_(part.view_as(parameter))
        terms = (evaluate(module, Pieces.whole(batch)) for batch in batches)
        return [pad(logs, (0, 1)) - compensators for logs, compensators in terms]

    moved = [by_gap(origin + _STEP * direction) for direction in torch.linalg.qr(noise).Q.T]
    scores = [
        (torch.stack(changed, dim=2) - here[..., None]).nan_to_num(0, 0, 0)
        for here, *changed in zip(by_gap(origin), *moved, strict=True)
    ]
    # A silence is one gap, and must not outweigh the rest of its sequence.
    sizes = torch.cat([x.norm(dim=2)[:, :-1][b.mask] for x, b in zip(scores, batches, strict=True)])
    limit = sizes.sort().values[len(sizes) * 99 // 100].clamp(min=1e-30)
    scores = [x / (x.norm(dim=2, keepdim=True) / limit).clamp(min=1) for x in scores]
    information = torch.stack([x.flatten(0, 1).T @ x.flatten(0, 1) for x in scores]).sum(dim=0)
    values, vectors = torch.linalg.eigh(information / len(sizes))
    whitening = vectors * (values + _FAINT * values[-1] + 1e-60).rsqrt()
    means = [x.sum(dim=1) / (b.mask.sum(1, True) + 1) for x, b in zip(scores, batches, strict=True)]
    return (torch.cat(means) @ whitening)[torch.cat([batch.index for batch in batches]).argsort()]
