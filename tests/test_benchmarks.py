"""The benchmark command runs. What it measures is not judged here."""

import pytest
import torch

from experiments.benchmarks.__main__ import main


def test_the_table_names_its_hardware(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["benchmarks", "--only", "wtpp", "--scale", "0.002"])
    main()
    table = capsys.readouterr().out
    assert f"cores; torch {torch.__version__}" in table
    assert "weighted spline fit" in table


def test_a_missing_gpu_is_refused(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["benchmarks", "--device", "cuda"])
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(SystemExit):
        main()
    assert "no CUDA device" in capsys.readouterr().err
