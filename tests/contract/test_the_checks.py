"""The device checks fail on planted mistakes."""

import pytest
import torch

from tests.contract import test_estimators as contract
from tests.contract.checks import reference
from tppx.intensity.family import Family


def plant(monkeypatch, mistake):
    reference("robust")
    honest = Family.event_term
    monkeypatch.setattr(Family, "event_term", lambda *args: mistake(honest(*args)))


def test_a_tensor_made_on_the_default_device_is_caught(monkeypatch, tmp_path, capfd):
    plant(monkeypatch, lambda terms: terms + torch.zeros(terms.shape))
    check = contract.test_a_fit_is_repeatable_silent_and_stays_on_its_device
    with pytest.raises(RuntimeError, match="meta"):
        check("robust", tmp_path, monkeypatch, capfd)


def test_a_host_read_in_every_batch_is_caught(monkeypatch):
    plant(monkeypatch, lambda terms: terms + 0 * terms.sum().item())
    with pytest.raises(AssertionError):
        contract.test_host_reads_do_not_grow_with_the_number_of_batches("robust")
