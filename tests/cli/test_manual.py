"""The manual's commands are understood, and every experiment runs."""

import math
import shlex
from pathlib import Path

import polars as pl
import pytest
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.utils import get_object

from experiments.studies.neural import forecast_errors, past
from tests.test_docs import PAGES, ROOT, blocks
from tppx.cli.catalogue import CONFIGS
from tppx.gather import main as gather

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


def grid_of(name):
    config = composed("train", [f"+experiment={name}"], return_hydra_config=True)
    return config.hydra.sweeper.get("params") or {}


def smaller(config):
    has = {f"{group}.{key}" for group in ("model", "data") for key in config[group]}
    return [f"{key}={value}" for key, value in SMALL.items() if key in has]


EXPERIMENTS = sorted(file.stem for file in CONFIGS.glob("experiment/*.yaml"))
STUDIES = [n for n in EXPERIMENTS if "gather:" in (CONFIGS / f"experiment/{n}.yaml").read_text()]
# On these a single job takes many seconds. They are only composed.
SLOW = {"neural_heldout", "family_heldout", "neural_taxi", "neural_forecasts", "cox_nuts"}


@pytest.mark.parametrize("name", [name for name in EXPERIMENTS if name not in STUDIES])
def test_every_example_runs(name, command):
    chosen = [f"+experiment={name}"]
    (metric,) = command("train", *chosen, *smaller(composed("train", chosen)), "out=run")
    assert math.isfinite(metric)
    assert "<svg" in Path("run/report.html").read_text("utf-8")


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_runs_and_gathers_what_it_names(name, command, real_data, monkeypatch, capsys):
    grid = grid_of(name)
    chosen = [f"+experiment={name}", *first_job([f"{key}={x}" for key, x in grid.items()])]
    for model in grid.get("model", "").split(",")[1:]:
        composed("train", [*(x for x in chosen if not x.startswith("model=")), f"model={model}"])
    config = composed("train", chosen)
    if name in SLOW:
        assert callable(get_object((config.scorer or config.model)._target_))
        return
    if "folder" in config.keys():  # noqa: SIM118
        chosen.append(f"folder={real_data('bikes.csv.gz').parent}")
    command("train", *chosen, *([] if config.scorer else smaller(config)), "out=run")
    monkeypatch.setattr("sys.argv", ["gather", "run"])
    gather()
    assert "1 of 1 jobs finished" in capsys.readouterr().out
    columns = pl.read_csv("run/summary.csv").columns
    shown = {column.removesuffix("_mean") for column in columns if column.endswith("_mean")}
    assert shown
    assert shown <= set(config.gather.metrics)


def test_the_rivals_of_a_forecast_have_their_known_errors_on_cdnow(real_data):
    class Nothing:
        def forecast(self, data, horizon):
            return pl.DataFrame({"id": data.ids, "mean": 0.0, "lower": 0.0, "upper": 0.0})

    errors = forecast_errors(Nothing(), past(str(real_data("cdnow.csv.gz").parent), "cdnow"))
    assert errors["pareto_nbd_rmse"] == pytest.approx(1.603, abs=0.003)
    assert errors["pareto_nbd_rmse"] < errors["rmse"] < errors["own_rate_rmse"]
    # Of 2,357 customers, 684 buy again in the second 39 weeks.
    assert errors["coverage"] == pytest.approx(1 - 684 / 2357)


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
