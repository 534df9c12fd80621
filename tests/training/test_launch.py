"""Lightning's arguments and callbacks do what their users expect."""

import os
import signal
import warnings

import polars as pl
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

import tppx
from tests.contract.checks import CASES, assert_same_tables, fit
from tppx.baselines import ConstantRate


def build(max_iter=6, **trainer):
    return CASES["robust"].build(n_clusters=3, n_init=1, max_iter=max_iter, tol=0, trainer=trainer)


@pytest.fixture(scope="module")
def data():
    return CASES["robust"].make_data()


class Terminate(Callback):
    def on_train_batch_start(self, trainer, *_):
        if trainer.current_epoch == 2:
            os.kill(os.getpid(), signal.SIGTERM)


def test_sigterm_ends_the_iteration_and_the_fit_resumes_exactly(data, tmp_path, capsys):
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(SystemExit) as stopped:
        build(callbacks=Terminate()).fit(data, checkpoint=tmp_path / "last.ckpt")
    assert stopped.value.code == 143
    assert "after iteration 3" in capsys.readouterr().err
    assert signal.getsignal(signal.SIGTERM) == before
    resumed = fit(build(), data, checkpoint=tmp_path / "last.ckpt")
    assert_same_tables(resumed.tables(), fit(build(), data).tables(), 1e-9)


def test_under_submitit_the_signal_is_left_to_it(data, monkeypatch):
    monkeypatch.setenv("SUBMITIT_EXECUTOR", "slurm")
    bypassed = []
    before = signal.signal(signal.SIGTERM, lambda number, _: bypassed.append(number))
    try:
        assert fit(build(callbacks=Terminate()), data).n_iter_ == 6
    finally:
        signal.signal(signal.SIGTERM, before)
    assert bypassed == [signal.SIGTERM]


@pytest.mark.parametrize("limit", [{"max_epochs": 0}, {"max_time": "00:00:00:00"}], ids=str)
def test_no_iteration_at_all_is_refused(data, limit):
    with pytest.raises(tppx.DataError, match="before the end of the first iteration"):
        build(**limit).fit(data)


@pytest.mark.parametrize("monitor", ["objective", "fit/objective"])
def test_early_stopping_sees_the_history(data, monitor):
    stopper = EarlyStopping(monitor, min_delta=1e9, patience=2, mode="max")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        model = build(callbacks=[stopper]).fit(data)
    assert model.n_iter_ == 3
    assert float(stopper.best_score) == model.tables()["history"]["objective"][0]


@pytest.mark.parametrize("monitor", [None, "change"], ids=["last", "monitored"])
def test_a_model_checkpoint_keeps_a_state_to_go_on_from(data, tmp_path, monitor):
    keeper = ModelCheckpoint(tmp_path, monitor=monitor, mode="max")
    model = fit(build(callbacks=[keeper]), data, checkpoint=tmp_path / "own.ckpt")
    kept = model.tables()["history"]["change"].arg_max() + 1 if monitor else 6
    again = fit(build(max_iter=kept), data, checkpoint=keeper.best_model_path)
    assert again.tables()["history"].equals(model.tables()["history"].head(kept))
    state = torch.load(keeper.best_model_path, weights_only=True)["state_dict"]
    assert len(state["_extra_state"]["history"]) == kept


@pytest.mark.parametrize("precision", ["bf16-mixed", "16-true"])
def test_a_closed_form_fit_keeps_its_precision(data, precision):
    with pytest.warns(tppx.DataWarning, match="runs without it"):
        model = build(precision=precision).set_params(dtype="float32").fit(data)
    exact = fit(build().set_params(dtype="float32"), data)
    assert_same_tables(model.tables(), exact.tables(), 0)


def test_deterministic_holds_for_the_fit_alone(data):
    class Witness(Callback):
        def on_train_end(self, *_):
            self.saw = torch.are_deterministic_algorithms_enabled()

    fit(build(deterministic=True, callbacks=(witness := Witness())), data)
    assert witness.saw
    assert not torch.are_deterministic_algorithms_enabled()


def test_a_format_1_checkpoint_finds_its_data_under_the_former_window(tmp_path):
    log = pl.DataFrame({"id": [1, 1, 2, 2, 2], "time": [3.5, 30.0, 5.0, 20.0, 41.0]})
    former, present = (tppx.read_events(log, period=24, window=rule) for rule in ("shared", None))
    assert former.end[0] != present.end[0]
    expected = ConstantRate().fit(former, checkpoint=(file := tmp_path / "last.ckpt"))
    with pytest.raises(tppx.DataError, match="other data"):
        ConstantRate().fit(present, checkpoint=file)
    saved = torch.load(file)
    torch.save(saved | {"tppx": saved["tppx"] | {"format": 1}}, file)
    assert_same_tables(ConstantRate().fit(present, checkpoint=file).tables(), expected.tables())


def test_a_fit_by_gradient_is_watched_and_resumes_after_a_limit_in_mid_epoch(data, tmp_path):
    def by_gradient(**trainer):
        return build(3, **trainer).set_params(n_clusters=1, family="poisson", solver="gradient")

    stopper = EarlyStopping("objective", min_delta=1e9, mode="max")
    cut = fit(by_gradient(max_steps=11, callbacks=stopper), data, checkpoint=tmp_path / "last")
    assert cut.n_iter_ == 1
    assert float(stopper.best_score) == cut.metrics_["objective"]
    resumed = fit(by_gradient(), data, checkpoint=tmp_path / "last")
    assert_same_tables(resumed.tables(), fit(by_gradient(), data).tables(), 1e-9)
