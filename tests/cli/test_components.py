"""Nested nodes with a `_target_` reach the estimator as objects."""

from pathlib import Path

import pytest
import torch
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

import tppx
from tppx.baselines import ConstantRate

LINEAR = "{_target_: torch.nn.Linear, in_features: 2, out_features: 3}"
KEYS = "_target_=torch.nn.Linear", "in_features=2", "out_features=3"


@pytest.fixture
def run(command, monkeypatch):
    """Runs a model whose `family` is a name by default, and gives the family that it got."""
    given = []

    def estimator(family, trainer):
        given.append(family)
        return ConstantRate(trainer=trainer)

    monkeypatch.setattr(tppx, "estimator", estimator, raising=False)
    Path("mine/model").mkdir(parents=True)
    for name, family in ("named", "frailty"), ("nested", LINEAR):
        Path(f"mine/model/{name}.yaml").write_text(f"_target_: tppx.estimator\nfamily: {family}")

    def run(*arguments):
        command("train", "--config-dir", "mine", "data=cox_sim", "report=false", *arguments)
        return given[-1]

    return run


@pytest.mark.parametrize(
    "arguments",
    [
        ["model=named", f"model.family={LINEAR}"],
        ["model=named", *(f"+model.family.{key}" for key in KEYS)],
        ["model=nested"],
    ],
    ids=["braces", "dotted", "file"],
)
def test_a_nested_target_is_built_and_recorded(run, arguments):
    assert run(*arguments, "out=run").weight.shape == (3, 2)
    assert OmegaConf.load("run/config.yaml").model.family == OmegaConf.create(LINEAR)
    (content,) = EventAccumulator("run/tensorboard").Reload().PluginTagToContent("hparams").values()
    recorded = parse_session_start_info_plugin_data(content).hparams
    assert recorded["model.family"].string_value == "Linear"
    assert recorded["model.family.in_features"].number_value == 2


def test_the_seed_draws_the_first_weights(run):
    first, again, other = (run("model=nested", f"seed={seed}").weight for seed in (1, 1, 2))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("{_target_: nowhere.Weibull}", "No module named"),
        ("{_target_: torch.nn.Linear}", "in_feat"),
    ],
    ids=["no module", "no argument"],
)
def test_a_node_that_cannot_be_built_gets_one_line(run, node, message):
    with pytest.raises(SystemExit, match=f"model.family cannot be built: .*{message}"):
        run("model=named", f"model.family={node}")


def test_a_module_of_ones_own_is_fitted_and_named_again_to_predict(command, metrics):
    family = "model.family={_target_: tests.intensity.own_models.UnitFreeWeibull}"
    data = "data=wtpp_sim", "data.n_sequences=5", "report=false"
    command("train", "model=wtpp", family, "model.max_iter=2", *data, "out=old")
    saved = "model_path=old/model.safetensors"
    with pytest.raises(SystemExit, match=r"Name it: model\.family='\{_target_: .*UnitFreeWeibull"):
        command("predict", saved, *data)
    command("predict", saved, family, *data, "out=new")
    assert metrics("new")["log_likelihood"] == pytest.approx(metrics("old")["log_likelihood"])
