"""What every estimator promises."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import tppx
from tests.contract.checks import (
    CASES,
    HostReads,
    assert_no_nan,
    assert_same_tables,
    fit,
    reference,
)
from tests.contract.pretend_gpu import GPU, pretend_gpu

every = pytest.mark.parametrize("name", CASES)
iterative = pytest.mark.parametrize("name", [name for name in CASES if CASES[name].iterative])


@every
def test_a_fit_is_repeatable_silent_and_stays_on_its_device(name, tmp_path, monkeypatch, capfd):
    data, expected = reference(name)
    monkeypatch.chdir(tmp_path)
    capfd.readouterr()
    random_state = torch.get_rng_state()
    # A tensor made without naming a device lands on `meta`, and cannot meet the data.
    with torch.device("meta"):
        model = fit(CASES[name].build(trainer={"accelerator": "cpu"}), data)
        score, unseen = model.score(data), model.tables(data.subset(np.arange(3)))
    assert_same_tables(model.tables(), expected.tables(), 1e-9)
    assert score == pytest.approx(expected.score(data), rel=1e-9)
    assert_no_nan(model.tables())
    assert_no_nan(unseen)
    assert torch.equal(torch.get_rng_state(), random_state)
    assert torch.get_default_dtype() == torch.float32
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@every
@pytest.mark.skipif(torch.cuda.is_available(), reason="the real GPU is tested")
def test_host_and_device_memory_never_mix(name, tmp_path):
    data = CASES[name].make_data()
    with pretend_gpu():
        # Streamed, stopped and resumed, so that every transfer takes place.
        for options in [{"max_iter": 1}, {"max_iter": 2}] if CASES[name].iterative else [{}]:
            model = CASES[name].build(batch_size=len(data) - 2, **options)
            fit(model, data, checkpoint=tmp_path / "last.ckpt")
        assert all(tensor.device == GPU for tensor in model.model_.state_dict().values())
        model.save(tmp_path / "model")
        score = CASES[name].load(tmp_path / "model").score(data)
    assert score == pytest.approx(CASES[name].load(tmp_path / "model").score(data))


@every
def test_batch_size_does_not_change_the_result(name):
    data, expected = reference(name)
    model = fit(CASES[name].build(batch_size=len(data) // 3), data)
    assert_same_tables(model.tables(), expected.tables())


@every
def test_a_saved_or_pickled_model_is_the_same_model(name, tmp_path):
    data, model = reference(name)
    model.save(tmp_path / "model.safetensors")
    for copy in CASES[name].load(tmp_path / "model.safetensors"), pickle.loads(pickle.dumps(model)):
        assert repr(copy.get_params()) == repr(model.get_params())
        assert copy.metrics_ == model.metrics_
        assert_same_tables(copy.tables(), model.tables(), 0)
        assert_same_tables(copy.tables(data), model.tables(data), 1e-12)
        assert copy.score(data) == pytest.approx(model.score(data), rel=1e-12)


@every
def test_the_time_unit_and_origin_do_not_matter(name):
    data, expected = reference(name)
    origin = 3600 * (data.period or 1) * 12_000
    moved = {key: getattr(data, key) * 3600 + origin for key in data._temporal}
    seconds = replace(data, period=data.period and data.period * 3600, **moved)
    model = fit(CASES[name].build(), seconds)
    found, wanted = model.tables(), expected.tables()
    # A density of times falls by the change of unit for each event; a probability of counts stays.
    fall = (expected.score(data) - model.score(seconds)) / (data.n_events * np.log(3600))
    is_density = isinstance(data, tppx.EventData) and not name.startswith("kmeans")
    assert name == "frechet" or fall == pytest.approx(float(is_density), abs=1e-3)
    rates = wanted["intensity"]["mean"] if "intensity" in wanted else None
    if rates is not None:
        np.testing.assert_allclose(found["intensity"]["mean"] * 3600, rates, 0, 1e-3 * rates.max())
    if "assignments" in wanted:
        assert found["assignments"]["cluster"].equals(wanted["assignments"]["cluster"])


@every
def test_float32_is_close(name):
    data, expected = reference(name)
    if "dtype" not in expected.get_params():
        pytest.skip("float64 only")
    model = fit(CASES[name].build(dtype="float32"), data)
    assert_no_nan(model.tables())
    assert model.score(data) == pytest.approx(expected.score(data), rel=0.01)


@every
def test_misuse_gets_a_clear_error(name):
    data, model = reference(name)
    with pytest.raises(NotFittedError):
        clone(model).tables()
    with pytest.raises(tppx.DataError, match="not list"):
        clone(model).fit([[1.0, 2.0]])
    for argument in model.get_params():
        with pytest.raises(tppx.DataError, match=argument):
            clone(model).set_params(**{argument: "nonsense"}).fit(data)


@iterative
def test_a_resumed_fit_equals_the_unbroken_one(name, tmp_path):
    data, expected = reference(name)
    assert expected.n_iter_ > 1
    checkpoint, stop = tmp_path / "last.ckpt", expected.n_iter_ // 2
    with pytest.warns(ConvergenceWarning):
        CASES[name].build(max_iter=stop).fit(data, checkpoint=checkpoint)
    counter = ReadsPerIteration()
    model = fit(CASES[name].build(trainer={"callbacks": [counter]}), data, checkpoint=checkpoint)
    assert len(counter.counts) == expected.n_iter_ - stop
    assert_same_tables(model.tables(), expected.tables(), 1e-9)


@iterative
def test_host_reads_do_not_grow_with_the_number_of_batches(name):
    data, counts = CASES[name].make_data(), []
    for batch_size in (None, len(data) // 6):
        counter = ReadsPerIteration()
        options = {"max_iter": 2, "batch_size": batch_size, "trainer": {"callbacks": [counter]}}
        fit(CASES[name].build(**options), data)
        counts.append(counter.counts)
    assert min(counts[0]) >= 1
    assert counts[1] == counts[0]


@every
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_cuda_agrees_with_the_cpu(name):
    data = CASES[name].make_data()
    cpu, gpu = (fit(CASES[name].build(trainer={"accelerator": a}), data) for a in ("cpu", "gpu"))
    assert all(tensor.is_cuda for tensor in gpu.model_.state_dict().values())
    assert_same_tables(gpu.tables(), cpu.tables(), 1e-5)


class ReadsPerIteration(Callback):
    def __init__(self):
        self.counts = []

    def on_train_epoch_start(self, *_):
        self.reads = HostReads().__enter__()

    def on_train_epoch_end(self, *_):
        self.reads.__exit__(None, None, None)
        self.counts.append(self.reads.count)
