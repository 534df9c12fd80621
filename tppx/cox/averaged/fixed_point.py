"""Solving ``x = update(x)`` by Anderson's acceleration, with a retreat when it goes astray."""

from collections.abc import Callable

import torch
from torch import Tensor

# The number of earlier steps that a new one is mixed from.
_MEMORY = 8
# A step is refused if it leaves a residual this many times the best so far.
_ASTRAY = 2.0


def solve(
    update: Callable[[Tensor], Tensor], start: Tensor, tol: float, n_steps: int
) -> tuple[Tensor, float]:
    """The best point found, and the root mean square of ``update(x) - x`` there."""
    points, moves = [start.flatten()], [(update(start) - start).flatten()]
    best, least, damping = points[0], float(moves[0].square().mean().sqrt()), 1.0
    for _ in range(n_steps):
        if least < tol:
            break
        trial = points[-1] + damping * moves[-1]
        if len(points) > 1:
            steps, changes = torch.stack(points).diff(dim=0), torch.stack(moves).diff(dim=0)
            gram = changes @ changes.mT
            gram = gram + torch.diag(1e-8 * gram.diagonal() + 1e-30)
            mix = torch.linalg.solve_ex(gram, changes @ moves[-1]).result
            trial = trial - mix @ (steps + damping * changes)
        move = update(trial.view_as(start)).flatten() - trial
        size = float(move.square().mean().sqrt())
        if size < least:
            best, least = trial, size
        if size < _ASTRAY * float(moves[-1].square().mean().sqrt()):
            points, moves = [*points[-_MEMORY:], trial], [*moves[-_MEMORY:], move]
        else:
            points, moves, damping = points[-1:], moves[-1:], damping / 2
    return best.view_as(start), least
