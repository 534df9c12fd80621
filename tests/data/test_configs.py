import inspect
from pathlib import Path

import pytest
from hydra.utils import get_method
from omegaconf import OmegaConf


@pytest.mark.parametrize("name", ["events", "counts", "panel", "flights"])
def test_a_config_lists_every_keyword_with_its_default(name):
    path = Path(__file__).parents[2] / "configs" / "data" / f"{name}.yaml"
    config = OmegaConf.to_container(OmegaConf.load(path))
    parameters = inspect.signature(get_method(config.pop("_target_"))).parameters
    config.pop("path", None)
    assert config == {key: p.default for key, p in parameters.items() if key != "source"}
