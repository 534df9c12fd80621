import json
import sys
from pathlib import Path

import polars as pl
import pytest

from tppx.gather import main


@pytest.fixture
def gather(monkeypatch, capsys):
    """Two models by two shares by two seeds, with a purity that tells them apart."""
    grid = [
        (m, share, seed) for m in ("robust", "kmeans") for share in (0.1, 0.2) for seed in (0, 1)
    ]
    for number, (model, share, seed) in enumerate(grid):
        (job := Path(f"sweep/{number}")).mkdir(parents=True)
        config = {"model": {"_target_": model.title(), model: 1}, "data": {"share": share, "n": 5}}
        overrides = [f"model={model}", f"data.share={share}", f"seed={seed}"]
        purity = (0.9 if model == "robust" else 0.6) - share + seed / 50
        (job / "config.yaml").write_text(json.dumps(config | {"seed": seed}))
        (job / "run.json").write_text(json.dumps({"overrides": overrides}))
        (job / "metrics.json").write_text(json.dumps({"purity": purity, "n_iter": 3}))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gather", "sweep", *arguments])
        main()
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return run


def test_rows_go_by_the_names_that_the_sweep_used(gather):
    lines = gather()
    assert lines[:2] == ["model data.share n_runs purity n_iter", "robust 0.1 2 0.81 ± 0.014 3"]
    assert pl.read_csv("sweep/summary.csv")["model._target_"][0] == "Robust"


def test_a_pivot_sets_published_values_beside_ours(gather):
    rows = "robust,0.10,5,0.85", "kmeans,.2,5,", "rival,0.2,5,0.3"
    Path("paper.csv").write_text("\n".join(["# Table 1", "model,data.share,data.n,purity", *rows]))
    assert gather("--pivot", "data.share", "--published", "paper.csv")[:4] == [
        "metric model data.share=0.1 data.share=0.2",
        "purity robust 0.81 ± 0.014 [0.85] 0.71 ± 0.014",
        "purity kmeans 0.51 ± 0.014 0.41 ± 0.014",
        "purity rival [0.3]",
    ]
    published = pl.read_csv("sweep/summary.csv")["purity_published"]
    assert published.to_list() == [0.85, None, None, None, 0.3]
    assert pl.read_csv("sweep/pivot.csv").shape == (3, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model,ari\nrobust,1", "a column for none of"),
        ("data.shaer,purity\n0.1,1", "no setting of the sweep"),
        ("model,purity\nrobust,1\nrobust,0.9", "several rows"),
        ("model,purity\nrobust,high", "where a number belongs"),
    ],
    ids=["no metric", "mistyped setting", "ambiguous", "text"],
)
def test_published_values_that_do_not_match_are_refused(gather, text, message):
    Path("paper.csv").write_text(text)
    with pytest.raises(SystemExit, match=message):
        gather("--published", "paper.csv")


def test_by_averages_over_the_other_settings_and_their_published_values(gather):
    Path("paper.csv").write_text("data.share,purity\n0.1,0.8\n0.2,0.6\n0.3,0.1")
    assert gather("--by", "model", "--published", "paper.csv")[:3] == [
        "model n_runs purity",
        "robust 4 0.76 [0.7]",
        "kmeans 4 0.46 [0.7]",
    ]
    with pytest.raises(SystemExit, match=r"does not vary data\.n\."):
        gather("--by", "data.n")


def test_an_experiment_lays_out_its_own_table_unless_told_otherwise(gather):
    def declare(**layout):
        for file in Path("sweep").glob("*/config.yaml"):
            file.write_text(json.dumps(json.loads(file.read_text()) | {"gather": layout}))

    Path("paper.csv").write_text("model,purity\nrobust,0.5")
    declare(metrics=["purity", "of_other_jobs"], pivot="data.share", published="paper.csv")
    assert gather()[1] == "purity robust 0.81 ± 0.014 [0.5] 0.71 ± 0.014 [0.5]"
    assert gather("--metrics", "n_iter", "--pivot", "model")[1] == "n_iter 0.1 3 3"
    declare(pivot="data.n")
    assert gather()[0] == "model data.share n_runs purity n_iter"
    declare(pivots="model")
    with pytest.raises(SystemExit, match=r"no gather\.pivots"):
        gather()
