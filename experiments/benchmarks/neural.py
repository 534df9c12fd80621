"""The neural family: Taxi against EasyTPP's NHP, where a step's time goes, and a long sequence."""

import math
import os
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback
from sklearn.exceptions import ConvergenceWarning

from experiments.benchmarks.measure import Measurement, isolated
from tppx import EventData, NeuralTPP, read_events
from tppx.simulate import hawkes_scenario

GOAL = 0.52
# NHP is stopped after this many CPU seconds, times the scale, if it is not at the goal by then.
PATIENCE = 300
# NHP: its width, Adam's rate, sequences in a step, and points in a gap to train and to score by.
HIDDEN, LEARNING_RATE, MINIBATCH, POINTS, FINE_POINTS = 64, 0.01, 64, 20, 200
LONG = 1_000_000


def clock() -> float:
    """CPU seconds; or, once a GPU is in use, wall seconds with its work done."""
    if not torch.cuda.is_initialized():
        return time.process_time()
    torch.cuda.synchronize()
    return time.perf_counter()


class Race(Callback):
    """Times the parts of a fit, and scores the test data off the clock after each epoch."""

    def __init__(self, test: EventData) -> None:
        self.test, self.reached, self.score = test.batch(), math.inf, math.nan
        self.spent: Counter[str] = Counter()
        self._last = clock()

    def lap(self, name: str) -> None:
        now = clock()
        self.spent[name] += now - self._last  # type: ignore[assignment]
        self._last = now

    def on_train_start(self, *_: Any) -> None:
        self.lap("start and features")

    def on_before_backward(self, *_: Any) -> None:
        self.lap("minibatch and forward")

    def on_after_backward(self, *_: Any) -> None:
        self.lap("backward")

    def on_train_batch_end(self, trainer: Any, *_: Any) -> None:
        self.lap("validation" if trainer.is_last_batch else "optimiser")

    @torch.no_grad()
    def on_train_epoch_end(self, _: Any, loop: Any) -> None:
        self.lap("validation")
        batch = self.test.to(loop.device)
        log_intensities, compensators = loop.step.model.family(batch)
        self.score = float(
            (log_intensities - compensators[:, :-1])[:, 1:][batch.mask[:, 1:]].mean()
        )
        if self.score >= GOAL:
            self.reached = min(self.reached, sum(self.spent.values()))
        self._last = clock()


def nhp(
    train: EventData, test: EventData, device: str, patience: float
) -> tuple[float, float, int]:
    """The seconds that NHP trained for, its best test score by a fine integral, and its epochs."""
    n_marks = train.schema.n_marks
    torch.manual_seed(0)
    config = SimpleNamespace(
        hidden_size=HIDDEN,
        num_event_types=n_marks,
        num_event_types_pad=n_marks + 1,
        pad_token_id=n_marks,
        loss_integral_num_sample_per_step=POINTS,
        # Its default rule counts both ends in full, and the model learns to exploit that.
        use_mc_samples=False,
        thinning=None,
        gpu=0 if device == "cuda" else -1,
        model_specs={},
    )
    model = import_module("easy_tpp.model.nhp").NHP(config).to(device)
    optimizer = torch.optim.Adam(model.parameters(), LEARNING_RATE)
    # An average of the weights, as tppx keeps, gets there sooner than the weights themselves.
    swa = torch.optim.swa_utils
    average: Any = swa.AveragedModel(model, multi_avg_fn=swa.get_ema_multi_avg_fn(0.95))

    def inputs(data: EventData, rows: Any) -> dict[str, Any]:
        batch = data.batch(rows).to(device)
        return {
            "time_seqs": batch.times.float(),
            "time_delta_seqs": batch.times.diff(prepend=batch.times[:, :1]).float(),
            "type_seqs": batch.marks.where(batch.mask, n_marks),
            "seq_non_pad_mask": batch.mask,
        }

    @torch.no_grad()
    def score(n_points: int) -> float:
        average.module.loss_integral_num_sample_per_step = n_points
        parts = np.array_split(np.arange(len(test)), math.ceil(len(test) / 16))
        loss = sum(float(average.module.loglike_loss(**inputs(test, rows))[0]) for rows in parts)
        return -loss / (test.n_events - len(test))

    rng, spent, best, n_epochs = np.random.default_rng(0), 0.0, -math.inf, 0
    while spent < patience and best < GOAL:
        began = clock()
        for rows in np.array_split(rng.permutation(len(train)), math.ceil(len(train) / MINIBATCH)):
            loss, n_events = model.loglike_loss(**inputs(train, rows))
            optimizer.zero_grad()
            (loss / n_events).backward()
            optimizer.step()
            average.update_parameters(model)
        spent, n_epochs = spent + clock() - began, n_epochs + 1
        # The fine integral costs more than an epoch, so it waits until the coarse one is there.
        if spent >= patience or score(POINTS) >= GOAL:
            best = max(best, score(FINE_POINTS))
    return spent, best, n_epochs


def taxi(device: str, scale: float) -> Iterator[Measurement]:
    """How soon each reaches a test log-likelihood of 0.52 an event."""
    folder = Path(os.environ.get("TPPX_DATA", ""), "taxi")
    if not folder.is_dir():
        print("TPPX_DATA names no folder with taxi/ in it, so Taxi is skipped.", file=sys.stderr)
        return
    train, dev, test = (read_events(folder / f"{x}.json.gz") for x in ("train", "dev", "test"))
    # Neither side pays for the imports that a process's first optimiser sets off.
    torch.optim.Adam([torch.zeros(1, requires_grad=True)])
    race = Race(test)
    model = NeuralTPP(random_state=0, trainer={"accelerator": device, "callbacks": [race]})
    model.fit(train, dev)
    total = sum(race.spent.values())
    yield Measurement("Taxi: test log-likelihood an event", race.score, "nats", ">= 0.53")
    yield Measurement(f"time to reach {GOAL}", race.reached, "s")
    yield Measurement("training", model.n_iter_ * train.n_events / total, "events/s")
    for name, spent in race.spent.items():
        yield Measurement(f"share of the fit: {name}", 100 * spent / total, "%")
    try:
        theirs, score, n_epochs = nhp(train, test, device, PATIENCE * scale)
    except ImportError:
        print("easy-tpp is not installed, so the comparison with it is skipped.", file=sys.stderr)
        return
    bound = "" if score >= GOAL else ", at least"
    yield Measurement("NHP: test log-likelihood, by a fine integral", score, "nats")
    yield Measurement(f"NHP: time to reach {GOAL}{bound}", theirs, "s")
    yield Measurement("NHP: training", n_epochs * train.n_events / theirs, "events/s")
    yield Measurement(f"tppx is sooner by{bound}", theirs / race.reached, "x", ">= 10")


def fit_long(device: str, scale: float) -> tuple[int, float]:
    """Two epochs on one marked sequence, with its tables: the events, and the fit's seconds."""
    data = hawkes_scenario(n_marks=5, n_sequences=1, end=LONG * scale, random_state=0).data
    warnings.simplefilter("ignore", ConvergenceWarning)
    began = clock()
    model = NeuralTPP(max_iter=2, random_state=0, trainer={"accelerator": device}).fit(data)
    spent = clock() - began
    model.tables()
    return data.n_events, spent


def run(device: str, scale: float) -> Iterator[Measurement]:
    """Both benchmarks."""
    yield from taxi(device, scale)
    (n_events, spent), peak = isolated(fit_long, device, scale)
    yield Measurement(
        f"one sequence of {n_events:,} events: training", 2 * n_events / spent, "events/s"
    )
    yield Measurement("its peak memory, with tables", peak, "GB", "< 2")
