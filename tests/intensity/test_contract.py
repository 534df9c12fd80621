from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import integrate

import tppx
from tests.intensity.own_models import Recurrent, Weibull, gaps_of
from tppx.intensity import Frailty, Hawkes, Poisson, SelfCorrecting, check_family
from tppx.intensity.catalogue import FAMILIES, working_model
from tppx.intensity.contract import initialize
from tppx.intensity.mean_curve import mean_curve
from tppx.training.pieces import Pieces


@pytest.fixture(scope="module")
def marked():
    rng = np.random.default_rng(0)
    times = [rng.uniform(3, 60, size) for size in (30, 0, 7, 1, 19)]
    marks = [rng.integers(3, size=len(row)) for row in times]
    return tppx.EventData.from_sequences(times, marks=marks, start=3, end=61, period=24)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_built_in_family_meets_the_contract(name, marked):
    assert check_family(FAMILIES[name]()) is None
    assert check_family(FAMILIES[name](), marked) is None


def test_modules_of_either_precision_pass_and_are_left_as_they_were(marked):
    module, state = Recurrent(3), torch.get_rng_state()
    check_family(Weibull())
    check_family(module, marked)
    assert module.training
    assert all(parameter.grad is None for parameter in module.parameters())
    assert torch.equal(torch.get_rng_state(), state)


class Spoilt(Weibull):
    def __init__(self, spoil):
        super().__init__()
        self.spoil = spoil

    def forward(self, batch):
        return self.spoil(self, batch, *super().forward(batch))


def counts(batch):
    return batch.mask.sum(1, keepdim=True)


FAULTS = {
    "one tensor": ("two tensors", lambda m, b, logs, c: logs),
    "no last gap": ("must return the shapes", lambda m, b, logs, c: (logs, c[:, :-1])),
    "log of zero": ("not finite", lambda m, b, logs, c: (gaps_of(b)[:, :-1].log(), c)),
    "hidden NaN": (
        "gradient of `log_scale`",
        lambda m, b, logs, c: (logs, (gaps_of(b) * m.log_scale.exp()).sqrt()),
    ),
    "detached": ("nothing to fit", lambda m, b, logs, c: (logs.detach(), c.detach())),
    "negative": ("is negative", lambda m, b, logs, c: (logs, -c)),
    "random": ("two answers", lambda m, b, logs, c: (logs + torch.rand_like(logs), c)),
    "width": ("more padding", lambda m, b, logs, c: (logs + logs.shape[1], c)),
    "batch mean": ("the others", lambda m, b, logs, c: (logs + b.times[:, 0].mean(), c)),
    "own count": ("the future", lambda m, b, logs, c: (logs + counts(b).log(), c * counts(b))),
    "own window": ("the future", lambda m, b, logs, c: (logs + b.end[:, None], c)),
    "half the integral": ("about 0.5 times", lambda m, b, logs, c: (logs, c / 2)),
    "running total": ("since the start", lambda m, b, logs, c: (logs, c.cumsum(1))),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_module_is_told_how(fault):
    message, spoil = FAULTS[fault]
    with pytest.raises(tppx.DataError, match=f"Spoilt is not a working model.*{message}"):
        check_family(Spoilt(spoil))


def test_marks_must_share_the_intensity(marked):
    with pytest.raises(tppx.DataError, match=r"about 0\.333 times .* 3 marks"):
        tppx.WeightedTPP(family=Weibull()).fit(marked)
    by_mark = Spoilt(
        lambda m, b, logs, c: (logs, c * (1 + torch.nn.functional.pad(b.marks, (0, 1))))
    )
    with pytest.raises(tppx.DataError, match="depends on the mark"):
        check_family(by_mark, marked)


def test_a_class_is_not_taken_for_a_module(marked):
    with pytest.raises(tppx.DataError, match="instance of nn"):
        tppx.RobustClustering(family=Weibull).fit(marked)


def log_likelihood(module, data):
    batch = data.batch()
    return Pieces.whole(batch).log_likelihood(*module(batch)).detach()


def test_frailtys_intensity_is_poissons_with_the_factor_integrated_out(marked):
    frailty, poisson = (working_model(kind(6), marked.schema) for kind in (Frailty, Poisson))
    initialize(frailty, marked)
    frailty.shape = torch.tensor(2.0).double()

    def joint(factor):
        poisson.coefficients = factor * frailty.coefficients
        return (
            (log_likelihood(poisson, marked) - found).exp().numpy()
            * 4
            * factor
            / np.exp(2 * factor)
        )

    found = log_likelihood(frailty, marked)
    np.testing.assert_allclose(integrate.quad_vec(joint, 1e-9, 12, epsrel=1e-6)[0], 1, 1e-5)


@pytest.mark.parametrize("kind", [Poisson, Hawkes])
def test_the_grid_and_the_gaps_give_one_likelihood(kind, marked):
    family = working_model(kind(6), marked.schema)
    family.on(replace(family.grid, n_cells=24_000), family.basis, 3)
    initialize(family, marked)
    stats = family.summarize(marked.batch())
    on_grid = family.log_likelihood(stats)[:, 0, 0] + family.log_constant(stats)
    np.testing.assert_allclose(on_grid.detach(), log_likelihood(family, marked), atol=0.01)


def test_the_self_correcting_process_is_recovered():
    rng, sequences = np.random.default_rng(0), []
    for _ in range(30):
        # The intensity is 2 exp(0.5 (2 t - n)), whose compensator inverts in closed form.
        times = [0.0]
        while times[-1] < 40:
            drop = 0.5 * (len(times) - 1)
            times.append(drop + np.log(np.exp(times[-1] - drop) + rng.exponential() / 2))
        sequences.append(times[1:-1])
    data = tppx.EventData.from_sequences(sequences, end=40)
    model = tppx.WeightedTPP(family="self_correcting", weighted=False, random_state=0).fit(data)
    (fitted,) = model.families_
    assert isinstance(fitted, SelfCorrecting)
    assert fitted.log_pace.exp().item() == pytest.approx(2, rel=0.01)
    assert fitted.log_correction.exp().item() == pytest.approx(0.5, rel=0.1)
    assert model.tables()["intensity"]["mean"].median() == pytest.approx(2, rel=0.05)


def test_a_sampled_curve_gives_busy_and_quiet_subjects_an_equal_say():
    class Uncharted(Frailty):
        curve = None

    schema = tppx.data.Schema(0.0, 240.0, 24.0)
    module = working_model(Uncharted(4), schema)
    module.coefficients, module.shape = (
        torch.tensor([[[24.0, 48, 72, 48]]]).double(),
        torch.ones(()).double(),
    )
    times = torch.linspace(0, 24, 13).double()
    with torch.no_grad():
        drawn, true = mean_curve(module, schema, times, 0), module.mean_rates(times)[0]
    assert drawn.mean().item() == pytest.approx(true.mean().item(), rel=0.1)
    assert np.corrcoef(drawn, true)[0, 1] > 0.85
