"""The manual's commands are understood, and every experiment runs."""

import math
import shlex
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser

from tests.test_docs import PAGES, ROOT, blocks
from tppx.cli.catalogue import CONFIGS

# Applied wherever an experiment has the key.
SMALL = {
    "data.n_per_class": 10,
    "data.n_outliers": 3,
    "data.n_per_cluster": 15,
    "data.n_sequences": 12,
    "data.n_subjects": 20,
    "model.max_iter": 3,
    "model.n_init": 1,
}


def composed(name, overrides, **options):
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return compose(name, overrides, **options)


def first_job(arguments):
    """A sweep's arguments, with each axis cut to its first value."""
    return [first_choice(each) for each in OverridesParser.create().parse_overrides(arguments)]


@pytest.mark.parametrize("name", sorted(file.stem for file in CONFIGS.glob("experiment/*.yaml")))
def test_every_experiment_runs(name, command):
    chosen = [f"+experiment={name}"]
    grid = composed("train", chosen, return_hydra_config=True).hydra.sweeper.get("params") or {}
    chosen += first_job([f"{key}={values}" for key, values in grid.items()])
    config = composed("train", chosen)
    if "path" in config.data.keys():  # noqa: SIM118
        pytest.skip("it reads a file of the user's")
    has = {f"{group}.{key}" for group in ("model", "data") for key in config[group]}
    smaller = [f"{key}={value}" for key, value in SMALL.items() if key in has]
    (metric,) = command("train", *chosen, *smaller, "report=true", "out=run")
    assert math.isfinite(metric)
    (page,) = Path("run").rglob("report.html")
    assert "<svg" in page.read_text("utf-8")


def manual_commands():
    for page in PAGES:
        for line in "".join(blocks(page, "(?:sh|bash|text)")).replace("\\\n", "").splitlines():
            line = line.replace("scripts/run", "python -m tppx.train")
            for name in "train", "predict":
                _, found, arguments = line.partition(f"python -m tppx.{name} ")
                if found and "--" not in arguments:
                    yield name, shlex.split(arguments, comments=True)


def first_choice(override):
    if not override.is_sweep_override():
        return override.input_line
    value = 1 if override.is_interval_sweep() else next(override.sweep_string_iterator())
    return f"{override.get_key_element()}={value}"


def test_the_commands_name_real_options():
    commands = list(manual_commands())
    assert len(commands) > 10
    for name, arguments in commands:
        composed(name, first_job([word for word in arguments if word != "-m"]))


def test_a_model_of_ones_own_runs_from_the_command_line(command, monkeypatch, tmp_path):
    page = ROOT / "docs" / "architecture.md"
    Path("fourier.py").write_text(blocks(page, "python")[-1].partition("\nflights = ")[0])
    Path("my_configs/model").mkdir(parents=True)
    Path("my_configs/model/fourier.yaml").write_text(blocks(page, "yaml")[0])
    monkeypatch.syspath_prepend(tmp_path)
    first = command("train", "--config-dir", "my_configs", "model=fourier", "data=flights", "out=a")
    assert command("train", "--config-dir", "a", "--config-name", "config", "out=b") == first
