"""How well a family foretells each event from those before it, by EasyTPP's protocol."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tppx.data import DataError, EventBatch, EventData
from tppx.intensity.stepping import Stepper, stepper_of
from tppx.training.randomness import Draws

# Marks and times are foretold for a random sample of the events if there are more than this; and
# of fewer still if the family must reread more than the second figure for them.
_MOST_EVENTS, _MOST_REREAD = 20_000, 1_000_000
_CELLS_AT_ONCE = 2**18
# The mean wait is integrated over this many quantiles of the gaps, and as many equal ratios.
_N_WAITS = 32


@torch.no_grad()
def next_event_scores(
    family: nn.Module, data: EventData, batches: Iterable[EventBatch]
) -> dict[str, float]:
    """``log_likelihood``, ``accuracy`` and ``rmse``, over all events but each sequence's first.

    Args:
        family: A working model, in evaluation mode.
        data: The sequences.
        batches: The same, on the family's device.
    """
    n_scored = int((data.event_counts - 1).clip(min=0).sum())
    if not n_scored:
        raise DataError("No sequence has two events, and each one's first event is not scored.")
    n_marks = data.schema.n_marks
    stepper, waits, draws = stepper_of(family, n_marks), _waits(data), Draws(0)
    reach = 1 + stepper.reach(int(data.event_counts.max()))
    share = min(_MOST_EVENTS, max(100, _MOST_REREAD / reach)) / n_scored
    likelihoods, hits, errors = [], [], []
    for batch in batches:
        log_intensities, compensators = family(batch)
        scored = batch.mask[:, 1:]
        likelihoods.append((log_intensities - compensators[:, :-1])[:, 1:][scored].double())
        chosen = (scored & (draws.uniform(*scored.shape, like=batch.times) < share)).nonzero()
        for part in chosen.split(max(1, _CELLS_AT_ONCE // reach)) if len(chosen) else ():
            rows, counts = part[:, 0], part[:, 1] + 1
            state, times = stepper.recall(batch, rows, counts), batch.times[rows, counts]
            expected = stepper.since(state) + _mean_wait(stepper, state, waits)
            errors.append(expected - times)
            if n_marks > 1:
                hits.append(
                    stepper.log_chances(state, times).argmax(1) == batch.marks[rows, counts]
                )
    return {
        "log_likelihood": float(torch.cat(likelihoods).mean()),
        "accuracy": float(torch.cat(hits).double().mean()) if hits else 1.0,
        "rmse": float(torch.cat(errors).square().mean().sqrt()),
    }


def _waits(data: EventData) -> list[float]:
    """Points that resolve the law of a gap, up to the longest window."""
    gaps, longest = np.diff(data.times)[data._same_subject()], (data.end - data.start).max()
    gaps = gaps[gaps > 0] if gaps.any() else np.array([longest or 1.0])
    quantiles = np.quantile(gaps, (np.arange(_N_WAITS) + 0.5) / _N_WAITS)
    ratios = np.geomspace(quantiles[_N_WAITS // 2], max(longest, gaps.max()), _N_WAITS)
    return [float(wait) for wait in np.unique(np.concatenate([quantiles, ratios]))]


def _mean_wait(stepper: Stepper, state: Any, waits: list[float]) -> Tensor:
    """The mean wait, given that it is within the last of ``waits``: a subject may never return."""
    since = stepper.since(state)
    integrals = [torch.zeros_like(since), *(stepper.integral(state, since + x) for x in waits)]
    reached, edges = torch.stack(integrals, dim=1), since.new_tensor([0.0, *waits])
    rises = reached.diff().clamp(min=1e-6)
    chances = (-reached[:, :-1]).exp() * -(-reached.diff().clamp(min=0)).expm1() + 1e-300
    # Where in its interval the event falls on average, if the hazard is level there.
    places = edges[:-1] + edges.diff() * (1 / rises - 1 / rises.expm1())
    return (chances * places).sum(dim=1) / chances.sum(dim=1)
