from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from tppx import EventData, RobustClustering, WeightedTPP
from tppx.intensity import Grid, Renewal, SplineBasis, check_family
from tppx.intensity.ages import N_AGES, N_SHORT
from tppx.metrics import adjusted_rand_index

LIMITS = np.geomspace(0.02, 30, N_AGES - 2)


def random_family(n_cells=96, n_shifts=1):
    family = Renewal().on(Grid(0.0, 24.0, True, n_cells), SplineBasis(8, True), 2, n_shifts)
    rng = np.random.default_rng(0)
    family.coefficients, family.in_session = torch.tensor(rng.uniform(0.1, 1, (2, 1, 2, 8)))
    family.hazard = torch.tensor(rng.uniform(2, 20, (1, N_AGES)))
    family.limits, family.shape = torch.tensor(LIMITS / 24), torch.tensor(3.0).double()
    return family.requires_grad_(False)


def marked_sequences():
    rng = np.random.default_rng(1)
    times = 3 + rng.lognormal(-1, 2.5, 25).clip(max=40).cumsum()
    marks = [rng.integers(2, size=25), [], [1]]
    ends = [times[-1] + 50, 30, 9]
    return EventData.from_sequences([times, [], [4.0]], start=2.5, end=ends, marks=marks, period=24)


def gamma_gaps(shapes, n_gaps=150):
    """Renewal processes of one event an hour, with no rhythm."""
    rng = np.random.default_rng(2)
    times = [rng.gamma(shape, 1 / shape, 3 * n_gaps).cumsum() for shape in shapes]
    return EventData.from_sequences([t[t < n_gaps] for t in times], end=n_gaps, period=24)


def test_forward_is_the_stated_intensity_with_its_factor_integrated_out():
    family, data = random_family(), marked_sequences()
    times, marks = data.sequence(0), data.marks[:25]

    def intensity(at):
        before = np.searchsorted(times, at) - 1
        bins = np.where(before < 0, N_AGES - 1, np.searchsorted(LIMITS, at - times[before]))
        design = family.basis.design(torch.tensor(at / 24)).T
        soon, late = ((x[0] @ design).numpy() for x in (family.in_session, family.coefficients))
        return family.hazard[0].numpy()[bins] * np.where(bins < N_SHORT, soon, late) / 24

    fine = np.linspace(2.5, data.end[0], 400_001)
    due = np.trapezoid(intensity(fine).sum(axis=0), fine)
    factors = np.linspace(1e-3, 6, 4000)
    mixed = factors**25 * np.exp(-factors * due) * stats.gamma(3, scale=1 / 3).pdf(factors)
    events = np.log(intensity(times)[marks, range(25)]).sum()
    logs, compensators = family(data.batch([0]))
    found = float(logs.sum() - compensators.sum())
    assert found == pytest.approx(events + np.log(np.trapezoid(mixed, factors)), abs=2e-3)


@pytest.mark.parametrize("n_shifts", [4, 3], ids=["on_knots", "between_knots"])
def test_sums_on_a_fine_grid_agree_with_forward_at_every_shift(n_shifts):
    family, batch = random_family(1200, n_shifts), marked_sequences().batch()
    sums = family.summarize(batch)
    found = family.log_likelihood(sums)[:, 0] + family.log_constant(sums)[:, None]
    for shift in range(n_shifts):
        delay = 24 * shift / n_shifts
        moved = {name: getattr(batch, name) - delay for name in ("times", "start", "end")}
        logs, compensators = family(replace(batch, **moved))
        expected = (logs * batch.mask).sum(dim=1) - compensators.sum(dim=1)
        np.testing.assert_allclose(found[:, shift], expected, atol=0.03)


def test_it_meets_the_contract():
    data = marked_sequences()
    check_family(Renewal(), data)
    batch, family = data.batch(), random_family()
    assert [x.shape for x in family(batch)] == [(3, 25), (3, 26)]


def test_gaps_alone_tell_clusters_apart_and_are_tabled():
    shapes = np.tile([0.4, 1.0, 6.0], 20)
    model = RobustClustering(3, family="renewal", random_state=0).fit(gamma_gaps(shapes))
    assert adjusted_rand_index(shapes.astype(str), model.labels_) == 1
    for shape, cluster in zip(shapes[:3], model.labels_, strict=False):
        gaps = model.tables()["gaps"].filter(component=cluster).drop_nulls()
        expected = stats.gamma(shape, scale=1 / shape).cdf(gaps["longest"])
        np.testing.assert_allclose(gaps["share"].cum_sum(), expected, atol=0.03)


def test_gaps_are_tabled_right_when_subjects_are_watched_long_after_they_leave():
    rng = np.random.default_rng(3)
    starts = [rng.uniform(0, 2000, rng.integers(10, 200)) for _ in range(40)]
    times = [np.add.outer(t, rng.uniform(0, 0.02, 4)).ravel() for t in starts]
    data = EventData.from_sequences(times, end=40_000, period=24)
    gaps = RobustClustering(1, family="renewal", random_state=0).fit(data).tables()["gaps"]
    assert gaps.filter(gaps["shortest"] < 0.02)["share"].sum() == pytest.approx(0.75, abs=0.05)


def test_it_fits_bursty_gaps_in_the_weighted_model():
    data = gamma_gaps([0.4] * 12)
    scores = [
        WeightedTPP(family=family, weighted=False, random_state=0).fit(data).score(data)
        for family in ("poisson", "renewal")
    ]
    # The gamma law gains 0.43 nats an event on the exponential.
    assert (scores[1] - scores[0]) / data.n_events == pytest.approx(0.43, abs=0.1)
