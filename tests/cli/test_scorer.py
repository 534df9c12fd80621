from pathlib import Path

import pytest

SMALL = ("data=robust_sim", "data.n_per_class=10", "model=kmeans", "report=false", "out=run")
SCORERS = """
def sizes(model, data, test, truth, factor=1):
    parts = {"fitted": model.labels_, "training": data, "kept": test, "whole": truth.data}
    return {name: factor * len(part) for name, part in parts.items()}

def words(model):
    return {"verdict": "good"}

def taken():
    return {"purity": 1}

def needy(model, oracle):
    return {}
"""


@pytest.fixture(autouse=True)
def scorers(empty_folder, monkeypatch, tmp_path):
    Path("own_scorers.py").write_text(SCORERS)
    monkeypatch.syspath_prepend(tmp_path)


def test_a_scorer_sees_the_job_and_its_scores_can_be_optimised(command, metrics):
    scorer = "scorer={_target_: own_scorers.sizes, factor: 2}"
    assert command("train", *SMALL, scorer, "holdout=0.3", "metric=kept") == [60]
    assert [metrics("run")[name] for name in ("fitted", "training", "whole")] == [140, 140, 200]


@pytest.mark.parametrize(
    ("scorer", "message", "fitted"),
    [
        ("own_scorers.sizes", "Name the function as", False),
        ("{_target_: own_scorers.absent}", "cannot be imported", False),
        ("{_target_: own_scorers.needy}", "oracle", False),
        ("{_target_: own_scorers.sizes, facter: 2}", "facter", False),
        ("{_target_: own_scorers.words}", "numbers by name", True),
        ("{_target_: own_scorers.taken}", "'purity', which the run has", True),
    ],
    ids=["no node", "absent", "unknown argument", "mistyped option", "text", "taken name"],
)
def test_a_faulty_scorer_is_named_and_costs_no_fit(command, scorer, message, fitted):
    with pytest.raises(SystemExit, match=message):
        command("train", *SMALL, f"scorer={scorer}")
    assert Path("run/checkpoints/last.ckpt").exists() == fitted
