import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from lightning.pytorch import Callback

import tppx
from tests.contract.checks import fit
from tppx.training import Estimator, Model, Progress
from tppx.training.gradient import Descent, GradientStep
from tppx.training.pieces import Cutter
from tppx.training.randomness import Draws


def gaps_of(batch):
    return torch.cat([batch.start[:, None], batch.times, batch.end[:, None]], dim=1).diff()


@given(st.lists(st.integers(0, 30), min_size=1, max_size=5), st.integers(1, 9), st.integers(0, 4))
def test_every_gap_is_scored_once_with_its_context(sizes, length, context):
    rng = np.random.default_rng(0)
    data = tppx.EventData.from_sequences([rng.uniform(1, 9, n) for n in sizes], start=1, end=10)
    cutter, found = Cutter(data, length, context), [[] for _ in sizes]
    assert sorted(np.concatenate(cutter.shuffled(3, Draws(0)))) == list(range(len(cutter)))
    pieces = cutter.take(np.arange(len(cutter)))
    assert pieces.scored.shape[1] <= length + context + 1
    for row, gaps, scored in zip(
        pieces.batch.index, gaps_of(pieces.batch), pieces.scored, strict=True
    ):
        assert scored.int().argmax() == min(context, len(found[row]))
        found[row] += gaps[scored].tolist()
    for row, gaps in enumerate(found):
        assert gaps == np.diff([1, *data.sequence(row), 10]).tolist()
    assert (pieces.batch.mask & pieces.scored[:, :-1]).sum() == data.n_events


class Rate(Model):
    def __init__(self):
        super().__init__()
        self.log_rate = torch.nn.Parameter(torch.zeros((), dtype=torch.float64))

    def summarize(self, batch):
        return batch


class Climb(GradientStep):
    def loss(self, pieces):
        gaps, log_rate = gaps_of(pieces.batch), self.model.log_rate
        terms = log_rate.expand_as(gaps[:, 1:]), log_rate.exp() * gaps
        return -pieces.log_likelihood(*terms).sum()

    def iterate(self, shard):
        return Progress(self.model.log_rate, self.last_move.abs().max())


class ConstantByGradient(Estimator):
    def _build(self):
        return Rate()

    def _step(self, model, data):
        return Climb(model, Descent(self.seed_, 0.1, 4, piece_length=16, context=2))

    def _tabulate(self, shard):
        return {}

    def score(self, data, y=None):
        return self.model_.log_rate.item()


@pytest.fixture(scope="module")
def steady():
    rng = np.random.default_rng(0)
    return tppx.EventData.from_sequences([rng.uniform(0, 20, 100) for _ in range(5)], end=20)


def test_minibatches_of_pieces_reach_the_closed_form_and_resume_exactly(steady, tmp_path):
    whole = ConstantByGradient(tol=1e-4, random_state=0).fit(steady)
    assert np.exp(whole.score(steady)) == pytest.approx(5, rel=0.01)
    for max_iter in (3, 100):
        resumed = ConstantByGradient(max_iter, 1e-4, random_state=0)
        fit(resumed, steady, checkpoint=tmp_path / "last.ckpt")
    assert resumed.tables()["history"].equals(whole.tables()["history"])


def test_lightning_clips_the_gradient_and_steps_the_schedule(steady):
    norms, rates = [], []

    class Watch(Callback):
        def on_train_batch_end(self, trainer, loop, *_):
            norms.append(loop.step.model.log_rate.grad.abs().item())
            rates.append(trainer.optimizers[0].param_groups[0]["lr"])

    trainer = {"gradient_clip_val": 0.01, "callbacks": [Watch()]}
    fit(ConstantByGradient(6, random_state=0, trainer=trainer), steady)
    assert max(norms) == pytest.approx(0.01, rel=1e-3)
    assert rates[0] == 0.1 > rates[-1]


def test_features_of_whole_sequences_are_cut_with_their_gaps(steady):
    cutter = Cutter(steady, 7, 2, features=lambda batch: gaps_of(batch)[..., None])
    pieces = cutter.take(np.arange(len(cutter)))
    assert torch.equal(pieces.features[pieces.scored][:, 0], gaps_of(pieces.batch)[pieces.scored])
