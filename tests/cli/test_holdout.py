"""Held-out scores are those of data that the fit has not seen."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from omegaconf import OmegaConf

import tppx
from tppx.baselines import ConstantRate
from tppx.cli.holdout import _held

READING = "data.path=train.csv", "data.start=0", "data.end=10", "report=false"
SEEN = []


class Stopping(ConstantRate):
    """Notes what its fit is shown."""

    def fit(self, data, y=None, *, validation=None, checkpoint=None):
        SEEN[:] = [set(data.ids), None if validation is None else set(validation.ids)]
        return super().fit(data, checkpoint=checkpoint)


@pytest.fixture
def files(monkeypatch):
    rng = np.random.default_rng(0)
    for name, size in ("train", 20), ("dev", 5), ("test", 7):
        ids = [f"{name}{i}" for i in range(size) for _ in range(3 + i)]
        pl.DataFrame({"id": ids, "time": rng.uniform(1, 9, len(ids))}).write_csv(f"{name}.csv")
    monkeypatch.setattr(tppx.baselines, "Stopping", Stopping, raising=False)


def poisson_score(found, prefix):
    rate = found["n_events"] / (10 * found["n_subjects"])
    return found[f"{prefix}_n_events"] * np.log(rate) - rate * 10 * found[f"{prefix}_n_subjects"]


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("arguments", "sizes", "optimised"),
    [
        (["holdout=0.3"], (14, None, 6), "heldout"),
        (["test.path=test.csv"], (20, None, 7), "heldout"),
        (["validation.path=dev.csv"], (20, 5, None), "validation"),
        (["validation.path=dev.csv", "test.path=test.csv"], (20, 5, 7), "validation"),
        (["validation.path=dev.csv", "holdout=0.3"], (14, 5, 6), "validation"),
        (["holdout=0.2", "test.path=test.csv"], (16, 4, 7), "validation"),
    ],
    ids=["share", "test", "validation", "both files", "validation and share", "share and test"],
)
def test_early_stopping_never_sees_the_held_out_data(command, metrics, arguments, sizes, optimised):
    model = "model=constant", "model._target_=tppx.baselines.Stopping"
    returned = command("train", *model, *READING, *arguments, "out=run")
    found = metrics("run")
    assert tuple(found.get(f"{use}n_subjects") for use in ("", "validation_", "heldout_")) == sizes
    training, validation = SEEN
    assert (len(training), validation and len(validation)) == sizes[:2]
    assert not training & (validation or set())
    assert returned == [found[f"{optimised}_log_likelihood"]]
    for use in ("validation", "heldout"):
        if f"{use}_n_events" in found:
            assert found[f"{use}_log_likelihood"] == pytest.approx(poisson_score(found, use))
    if arguments == ["holdout=0.3"]:
        assert found["n_events"] + found["heldout_n_events"] == pl.read_csv("train.csv").height


@pytest.mark.usefixtures("files")
def test_validation_data_is_held_out_of_a_fit_that_does_not_take_it(command, metrics):
    command("train", "model=constant", *READING, "validation.path=dev.csv", "out=run")
    found = metrics("run")
    assert found["heldout_log_likelihood"] == pytest.approx(poisson_score(found, "validation"))
    with pytest.raises(SystemExit, match="overwrite=true"):
        command("train", "model=constant", *READING, "holdout=0.5", "out=run", "resume=true")


def test_each_label_gives_its_share_and_keeps_a_subject():
    labels = np.array(["a"] * 30 + ["b"] * 10 + ["c"])
    data = tppx.EventData.from_sequences([[0.5]] * 41, end=1, labels=labels)
    masks = [_held(data, 0.3, seed) for seed in range(5)]
    for held in masks:
        assert [held[labels == label].sum() for label in "abc"] == [9, 3, 0]
    assert len({held.tobytes() for held in masks}) == 5


def test_a_simulation_is_still_scored_against_its_truth(command, metrics):
    small = "data.n_per_class=10", "data.n_outliers=3", "model.n_init=2", "report=false"
    command("train", "+experiment=robust_sim", *small, "holdout=0.3", "out=run")
    assert metrics("run")["purity"] == 1
    assert metrics("run")["heldout_n_subjects"] == 13


def test_optuna_finds_the_highest_held_out_score(command, metrics):
    search = "model=kmeans", "data=flights", "model.n_clusters=range(1,9)", "report=false"
    command("train", "sweeper=optuna", *search, "hydra.sweeper.n_trials=3", "out=search")
    scores = [metrics(f"search/{job}")["heldout_log_likelihood"] for job in range(3)]
    assert (
        OmegaConf.load("search/optimization_results.yaml").best_value == max(scores) > min(scores)
    )
    with pytest.raises(SystemExit, match="would choose the worst"):
        command("train", "-m", "hydra/sweeper=optuna", *search, "hydra.sweeper.n_trials=1")
    assert not list(Path("runs").rglob("metrics.json"))
