"""A researcher's module in both robust methods, and the built-in families on the same path."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import torch
from lightning.pytorch import Callback

import tppx
from tests.contract.checks import assert_same_tables, fit
from tests.intensity.cases import renewals
from tests.intensity.own_models import Recurrent, Weibull
from tppx import EventData, RobustClustering, WeightedTPP
from tppx.intensity import Hawkes, Poisson
from tppx.losses.catoni import CatoniMean
from tppx.metrics import purity
from tppx.robust.em import catoni_gradient, em_pass
from tppx.simulate import contaminated_scenario, hawkes_scenario, robust_scenario


def shapes(model):
    return sorted(family.log_shape.exp().item() for family in model.families_)


@pytest.mark.parametrize("unit", [1, 3600], ids=["hours", "seconds"])
def test_a_renewal_module_tells_regular_from_bursty_among_outliers(unit, tmp_path):
    data, module = renewals(seed=unit, per_class=45, n_outliers=10, end=80), Weibull()
    data = replace(data, times=data.times * unit, end=data.end * unit)
    model, inlier = RobustClustering(2, family=module, random_state=0).fit(data), data.labels < 2
    tables = model.tables()
    assert purity(data.labels[inlier], model.labels_[inlier]) >= 0.98
    assert shapes(model) == pytest.approx([0.6, 3], rel=0.06)
    flagged = tables["assignments"]["is_outlier"].to_numpy()
    assert flagged[~inlier].all()
    assert flagged[inlier].mean() < 0.05
    assert tables["goodness_of_fit"]["ks_statistic"][-1] < 0.02
    assert tables["intensity"]["mean"].median() * unit == pytest.approx(1, rel=0.1)
    assert module.log_shape == 0

    model.save(tmp_path / "model")
    loaded = tppx.load(tmp_path / "model", family=Weibull())
    assert_same_tables(loaded.tables(data), tables, 1e-12)
    assert {"intensity", "outliers", "qq"} <= set(loaded.plot(data))
    with pytest.raises(tppx.DataError, match=r"family=Weibull\(\)"):
        tppx.load(tmp_path / "model")
    with pytest.raises(tppx.DataError, match="Weibull unlike the one given"):
        tppx.load(tmp_path / "model", family=Recurrent())


def test_the_number_of_clusters_is_chosen_for_a_module():
    data = renewals(per_class=30, n_outliers=3)
    model = RobustClustering(family=Weibull(), max_clusters=4, random_state=0).fit(data)
    assert model.n_clusters_ == 2


def test_a_renewal_module_finds_outages_that_a_poisson_process_would_allow():
    regular = renewals(per_class=40, n_outliers=0, end=80).subset(np.arange(40))
    rows = [regular.sequence(row) for row in range(40)]
    rows = [x[np.abs(x - 7 * row - 8) > 2] if row < 10 else x for row, x in enumerate(rows)]
    model = WeightedTPP(family=Weibull(), random_state=0).fit(
        EventData.from_sequences(rows, end=80)
    )
    found = model.tables()["anomalies"].head(10)
    assert sorted(found["id"]) == list(range(10))
    middle = 7 * found["id"] + 8
    assert ((found["start"] < middle - 2) & (found["end"] > middle + 2)).all()
    assert set(found["kind"]) == {"omission"}
    assert shapes(model) == pytest.approx([3], rel=0.05)


def test_a_weighted_mixture_of_modules_splits_by_what_only_the_module_sees():
    data = renewals(per_class=20, n_outliers=0)
    assert purity(data.labels, WeightedTPP(2, Weibull(), random_state=0).fit(data).labels_) == 1


def test_a_long_sequence_reaches_the_module_in_pieces_while_it_learns():
    widths = []

    class Watched(Weibull):
        def forward(self, batch):
            if torch.is_grad_enabled():
                widths.append(batch.times.numel())
            return super().forward(batch)

    times = np.random.default_rng(0).weibull(2, 100_000).cumsum()
    data = EventData.from_sequences([times], end=times[-1])
    model = fit(WeightedTPP(family=Watched(), weighted=False, max_iter=3, random_state=0), data)
    assert max(widths) <= 20_000
    assert shapes(model) == pytest.approx([2], rel=0.02)


def test_a_network_with_dropout_is_repeatable_and_trains_in_mixed_precision():
    data, kinds = hawkes_scenario(n_marks=2, n_sequences=6, end=10, random_state=0).data, set()

    class Watch(Callback):
        def on_train_start(self, trainer, loop):
            head = loop.step.family.copies[0].head
            self.hook = head.register_forward_hook(lambda *args: kinds.add(args[2].dtype))

        def on_train_end(self, trainer, loop):
            self.hook.remove()

    options = {"family": Recurrent(2), "max_iter": 2, "random_state": 0}
    state = torch.get_rng_state()
    first, second = (fit(WeightedTPP(**options), data).score(data) for _ in range(2))
    assert first == second
    assert torch.equal(torch.get_rng_state(), state)
    trainer = {"precision": "bf16-mixed", "accelerator": "cpu", "callbacks": [Watch()]}
    mixed = fit(WeightedTPP(**options, trainer=trainer), data)
    assert torch.bfloat16 in kinds
    # Rounding sends a short fit down another path: by up to 3%, depending on its first weights.
    assert mixed.score(data) == pytest.approx(first, rel=0.05)


def curves(model):
    table = model.tables()["intensity"]
    return np.stack([part["mean"] for part in table.partition_by("component")])


def test_by_gradient_the_weighted_fit_is_that_of_the_fast_path():
    data = contaminated_scenario(n_sequences=30, random_state=0).data
    fast, slow = (
        curves(WeightedTPP(family=Poisson(8), block=8, solver=solver, random_state=0).fit(data))
        for solver in ("auto", "gradient")
    )
    assert np.abs(slow - fast).mean() < 0.01 * fast.mean()


@pytest.mark.parametrize("name", ["hawkes", "frailty"])
def test_by_gradient_the_plain_fit_is_that_of_the_fast_path(name):
    data = hawkes_scenario(n_marks=2, n_sequences=8, end=500, random_state=0).data
    options = {"family": name, "weighted": False, "n_basis": 1, "random_state": 0}
    fast, slow = (WeightedTPP(solver=x, **options).fit(data) for x in ("auto", "gradient"))
    assert slow.score(data) == pytest.approx(fast.score(data), abs=0.3)
    assert slow.tables().keys() == fast.tables().keys()


@pytest.mark.parametrize(("influence", "n_outliers"), [("none", 0), ("catoni", 4)])
def test_by_gradient_the_clusters_are_those_of_the_fast_path(influence, n_outliers):
    data = robust_scenario(n_per_class=20, n_outliers=n_outliers, random_state=0).data
    data = data.subset(np.r_[:40, 80 : 80 + n_outliers])
    options = {"family": Poisson(8), "influence": influence, "n_init": 1, "random_state": 0}
    fast, slow = (RobustClustering(2, solver=x, **options).fit(data) for x in ("auto", "gradient"))
    assert purity(fast.labels_[:40], slow.labels_[:40]) == 1
    distances = np.abs(curves(fast)[:, None] - curves(slow)).mean(axis=2).min(axis=1)
    # The two paths judge a sequence's fit a little differently, and so weigh it differently.
    np.testing.assert_array_less(
        distances / curves(fast).mean(axis=1), 0.04 if n_outliers else 0.015
    )


@pytest.mark.parametrize("published", [False, True], ids=["default", "published"])
def test_the_fast_step_points_along_the_catoni_means_autograd_gradient(published, monkeypatch):
    data = robust_scenario(n_per_class=8, n_outliers=4, random_state=0).data
    options = {"family": "poisson", "published": published, "max_iter": 1, "random_state": 0}
    fitted = fit(RobustClustering(3, **options), data)
    model, shard, catoni = fitted.model_, fitted._shard(data), CatoniMean()
    (batch,), family = shard.each(lambda summary: summary), model.family
    family.coefficients = family.coefficients * torch.linspace(0.9, 1.2, family.basis.size)
    with torch.no_grad():
        votes = model.variant.votes(model, catoni, batch, model(batch))
    statistic = model.variant.votes(model, catoni, batch, model(batch)).statistic
    means = catoni(statistic, votes.mass, model.rho)
    (expected,) = torch.autograd.grad(means.sum(), family.log_coefficients)

    seen, log_prior = [], model.log_prior
    pulls = catoni_gradient(model, catoni, votes)
    (by_pulls,) = torch.autograd.grad(
        (pulls * family.log_likelihood(batch.stats)).sum(), family.log_coefficients
    )
    monkeypatch.setattr(family, "update", seen.append)
    model.log_prior = log_prior
    em_pass(model, catoni, shard)
    by_cell = seen[0].counts / family.curves() - seen[0].exposure[:, None]
    for found in (by_cell @ family.design * family.coefficients, by_pulls):
        cosines = torch.cosine_similarity(found.flatten(1), expected.flatten(1))
        np.testing.assert_allclose(cosines.detach(), 1, atol=1e-9)


def test_a_subclass_that_changes_forward_is_not_sent_down_the_fast_path():
    class Doubled(Poisson):
        def forward(self, batch):
            log_intensities, compensators = super().forward(batch)
            return log_intensities + np.log(2), 2 * compensators

    data = renewals(n_outliers=0)
    model = WeightedTPP(family=Doubled(1), weighted=False, random_state=0).fit(data)
    own = model.families_[0].coefficients.item() / 40
    assert own == pytest.approx(data.n_events / 12 / 40 / 2, rel=0.01)


def rare_marks(seed, n_marks=300):
    """A steady half an event an hour, with marks that mean nothing. The last mark never occurs."""
    rng = np.random.default_rng(seed)
    times, marks = rng.uniform(0, 168, (30, 84)), rng.integers(n_marks, size=(30, 84))
    data = EventData.from_sequences(list(times), marks=list(marks), end=168, period=24)
    return replace(data, mark_names=(*data.mark_names, "never"))


def total_rates(model):
    table = model.tables()["intensity"].group_by("component", "time").agg(pl.sum("mean"))
    return table.group_by("component").agg(pl.mean("mean"))["mean"].to_numpy()


@pytest.mark.parametrize("seed", range(6))
def test_rare_marks_leave_the_total_rate_right(seed):
    model = WeightedTPP(2, "poisson", random_state=seed).fit(rare_marks(seed))
    np.testing.assert_allclose(total_rates(model), 0.5, atol=0.02)


@pytest.mark.parametrize(
    ("model", "n_marks"),
    [(RobustClustering(2, family="hawkes", n_init=1), 300), (WeightedTPP(family=Hawkes(1)), 30)],
    ids=["robust", "weighted"],
)
def test_rare_marks_that_meet_by_chance_excite_nothing(model, n_marks):
    model.set_params(random_state=0).fit(rare_marks(0, n_marks))
    offspring = (
        model.tables()["excitation"].group_by("component", "source").agg(pl.sum("excitation"))
    )
    assert offspring["excitation"].mean() < 0.05
    assert offspring.filter(source="never")["excitation"].max() < 1e-6
    np.testing.assert_allclose(total_rates(model), 0.5, atol=0.03)


@pytest.mark.parametrize(
    "kind", [RobustClustering, WeightedTPP, tppx.baselines.DirichletHawkesMixture]
)
def test_rounded_times_keep_their_excitation(kind):
    data = tppx.simulate.sample_hawkes(
        np.full((1, 1, 1), 0.2), 0.5, 0.5, end=500, component=[0] * 20, random_state=0
    )
    options = {} if "Hawkes" in kind.__name__ else {"family": "hawkes", "n_basis": 4}
    model = kind(1, random_state=0, **options).fit(replace(data, times=np.floor(data.times)))
    assert model.tables()["excitation"]["excitation"].item() == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("kind", [RobustClustering, WeightedTPP, tppx.MultilevelClustering])
def test_an_empty_cluster_is_reported(kind):
    data = EventData.from_sequences([np.arange(1, 96, 3.1)] * 12, end=96, period=24)
    with pytest.warns(tppx.DataWarning, match="clusters have no members"):
        fit(kind(3, random_state=0), data)
