"""The mistakes that can be found without PyTorch, which takes seconds to import."""

import difflib
from contextlib import suppress
from glob import iglob
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from tppx.cli.app import UsageError, in_sweep, run_path
from tppx.cli.catalogue import arguments_of
from tppx.cli.resolvers import expanded

_FILES = ("model_path", "data.path", "validation.path", "test.path")
_HIGHER_IS_BETTER = ("auto", "log_likelihood", "per_event", "accuracy", "purity", "ari")


def preflight(config: DictConfig) -> None:
    """Raise for a missing value or file, an unknown key, or a sweeper that seeks the worst."""
    folder = run_path(config)
    finished = (folder / "metrics.json").exists()
    try:
        OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        _check_keys(config)
        _check_direction(config)
        if not (finished and config.get("resume") is True):
            _check_files(config)
    except Exception as error:
        if in_sweep() and not finished:
            with suppress(OSError):
                (folder / "error.txt").write_text(f"{error}\n", encoding="utf-8")
        raise


def _check_files(config: DictConfig) -> None:
    for key in _FILES:
        path = OmegaConf.select(config, key)
        reader = OmegaConf.select(config, "data._target_", default="")
        # To a reader of the user's own, a path may be a pattern or an address.
        if path is None or (key != "model_path" and not reader.startswith("tppx.")):
            continue
        file = Path(expanded(path))
        is_pattern = reader.endswith("scan_events") and any(iglob(str(file), recursive=True))  # noqa: PTH207
        if not (file.exists() or is_pattern):
            siblings = [each.name for each in file.parent.glob("*")]
            hint = "".join(
                f" Did you mean {str(file.with_name(name))!r}?"
                for name in difflib.get_close_matches(file.name, siblings, n=1, cutoff=0.8)
            )
            raise UsageError(f"{key}: there is no file or folder at {str(path)[:300]!r}.{hint}")


def _check_keys(config: DictConfig) -> None:
    """Hydra checks the keys that are overridden; these were added by ``+``, or by a file."""
    for group in ("model", "data"):
        node = config.get(group) or {}
        if group == "data" and "path" not in node:
            continue  # A simulator's config need not list all its arguments.
        known = arguments_of(group, node.get("_target_"))
        for key in sorted(map(str, node)) if known else ():
            if key not in known:
                similar = difflib.get_close_matches(key, known, n=1)
                hint = f"Did you mean {group}.{similar[0]}?" if similar else "See --cfg job."
                raise UsageError(f"There is no option {group}.{key}. {hint}")


def _check_direction(config: DictConfig) -> None:
    if not in_sweep():
        return
    direction = HydraConfig.get().sweeper.get("direction")
    minimises = getattr(direction, "name", direction) == "minimize"
    if minimises and str(config.get("metric")).endswith(_HIGHER_IS_BETTER):
        raise UsageError(
            f"The sweeper minimises, and would choose the worst fit by metric={config.metric}. "
            "Use sweeper=optuna, or add hydra.sweeper.direction=maximize."
        )
