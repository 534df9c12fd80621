"""The device checks fail on planted mistakes."""

import pytest
import torch

from tests.contract import test_estimators as contract
from tests.contract.checks import reference
from tppx.intensity.spline_family import SplineFamily


def plant(monkeypatch, mistake):
    reference("robust")
    honest = SplineFamily.event_term
    monkeypatch.setattr(SplineFamily, "event_term", lambda *args: mistake(honest(*args)))


def test_a_tensor_made_on_the_default_device_is_caught(monkeypatch, tmp_path, capfd):
    plant(monkeypatch, lambda terms: terms + torch.zeros(terms.shape))
    check = contract.test_a_fit_is_repeatable_silent_and_stays_on_its_device
    with pytest.raises(RuntimeError, match="meta"):
        check("robust", tmp_path, monkeypatch, capfd)


@pytest.mark.skipif(torch.cuda.is_available(), reason="the real GPU is tested")
@pytest.mark.parametrize(
    "mistake",
    [lambda x: x + torch.zeros(x.shape, device="cpu"), lambda x: x.new_tensor(x.detach().numpy())],
    ids=["host tensor", "numpy"],
)
def test_memory_left_on_the_wrong_side_is_caught(mistake, monkeypatch, tmp_path):
    plant(monkeypatch, mistake)
    with pytest.raises((RuntimeError, TypeError), match="cuda"):
        contract.test_host_and_device_memory_never_mix("robust", tmp_path)


def test_a_host_read_in_every_batch_is_caught(monkeypatch):
    plant(monkeypatch, lambda terms: terms + 0 * terms.sum().item())
    with pytest.raises(AssertionError):
        contract.test_host_reads_do_not_grow_with_the_number_of_batches("robust")
