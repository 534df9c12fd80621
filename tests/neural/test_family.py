"""The neural family and its parts."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import torch
from scipy.integrate import quad

import tppx
from tests.neural.cases import paired_events
from tests.neural.test_forecasting import jolted
from tppx.intensity import check_family
from tppx.intensity.neural import family as neural_family
from tppx.intensity.neural import summary
from tppx.intensity.neural.heads import PiecewisePower
from tppx.intensity.neural.leaving import with_leaving, without_leaving
from tppx.intensity.neural.rhythm import Rhythm
from tppx.intensity.sampling import blank, sample
from tppx.training.pieces import Cutter, Pieces
from tppx.training.randomness import Draws

ENCODERS = ["neural", "gru", "attention"]


@pytest.mark.parametrize("name", ENCODERS)
def test_it_meets_the_contract(name):
    data = paired_events()
    check_family(jolted(name, data), data)


@torch.no_grad()
def test_the_head_s_integral_is_that_of_its_hazard_and_inverts():
    head, rng = PiecewisePower(3, n_knots=6).double(), np.random.default_rng(0)
    head.weight.copy_(torch.from_numpy(rng.normal(size=(6, 3))))
    state, gaps = torch.ones(4, 3).double(), torch.tensor([1e-4, 0.3, 7.0, 60.0]).double()
    odds = torch.full_like(gaps, -3)

    def hazard(gap):
        return with_leaving(odds[0], *head(state[0], gaps.new_tensor(gap)))[0].exp().item()

    knots, integrals = head.knots.exp().numpy(), with_leaving(odds, *head(state, gaps))[1]
    expected = [quad(hazard, 0, gap, points=[0, *knots[knots < gap]])[0] for gap in gaps.numpy()]
    np.testing.assert_allclose(integrals, expected, rtol=1e-6)
    np.testing.assert_allclose(head.invert(state, head(state, gaps)[1]), gaps, rtol=1e-6)
    assert without_leaving(odds, odds.new_tensor(3.1)).isinf().all()


@pytest.mark.parametrize("name", ENCODERS)
@torch.no_grad()
def test_working_in_chunks_changes_nothing(name, monkeypatch):
    rng = np.random.default_rng(0)
    data = tppx.EventData.from_sequences([rng.uniform(0, 9, 400), [1.0]], end=9, period=1)
    family = jolted(name, data)
    whole = family(data.batch())
    monkeypatch.setattr(neural_family, "_CHUNK", 50)
    monkeypatch.setattr(summary, "_CHUNK", 70)
    torch.testing.assert_close(family(data.batch()), whole, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ["neural", "attention"])
@torch.no_grad()
def test_pieces_add_up_to_the_whole_likelihood(name):
    data = paired_events()
    family = jolted(name, data)
    cutter, whole = Cutter(data, 5, family.context, family.features), Pieces.whole(data.batch())
    pieces = cutter.take(np.arange(len(cutter)))
    total = whole.log_likelihood(*family(whole.batch)).sum().item()
    found = pieces.log_likelihood(*family(*pieces.inputs)).sum().item()
    assert found == pytest.approx(total, rel=1e-5)


@torch.no_grad()
def test_the_rhythm_inverts_across_a_change_of_the_clocks():
    stamps = np.datetime64("2024-03-28T09:00") + np.arange(60) // 10 * np.timedelta64(1, "D")
    frame = {"id": [0] * 60, "time": stamps.astype("datetime64[us]")}
    data = tppx.read_events(pl.DataFrame(frame), timezone="Europe/London", period="1d")
    rhythm = Rhythm(data.schema)
    rhythm.initialize(data)
    edges = torch.tensor([[20.0, 33.5], [58.0, 80.5], [70.0, 104.0]], dtype=torch.float64)
    assert rhythm.grid.crossings(edges) is not None
    found = rhythm.after(edges[:, 0], rhythm(edges)[:, 0], edges[:, 1] + 9)
    np.testing.assert_allclose(found, edges[:, 1], atol=1e-2)


@torch.no_grad()
def test_sequences_open_with_an_event_if_the_data_s_do():
    data = paired_events()
    opened = replace(data, start=data.times[data.offsets[:-1]])
    family, start = jolted("neural", opened), torch.zeros(20, dtype=torch.float64)
    assert family(opened.batch())[0].isfinite().all()
    assert (sample(family, blank(start), start + 0.2, 2, Draws(0)).times[:, 0] == 0).all()
