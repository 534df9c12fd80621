"""Starts Hydra, and turns the user's mistakes into one line each."""

import difflib
import hashlib
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import wraps
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from tppx.cli.arguments import as_typed, help_as_text
from tppx.cli.catalogue import CONFIGS, help_text, known_keys
from tppx.cli.resolvers import expanded

_PLUGIN = r"hydra/(launcher/(joblib|submitit)|sweeper/optuna)"


class UsageError(ValueError):
    """A mistake in the command, found before `tppx.DataError` and PyTorch are imported."""


def run_app(name: str, job: Callable[[DictConfig], object]) -> None:
    """Run ``job`` under Hydra with the config ``name``: once, or as a sweep."""
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(help_text(name))
        return
    failures: list[Exception] = []

    @wraps(job)
    def held_back(config: DictConfig) -> object:
        """Hydra says which job failed before it raises, which only a sweep needs."""
        try:
            return job(config)
        except Exception as error:
            if in_sweep():
                raise
            failures.append(error)
            return None

    # With HYDRA_FULL_ERROR, Hydra raises instead of printing, which leaves the wording to us.
    with one_line_errors(), _environment(HYDRA_FULL_ERROR="1", TPPX_RUN=_run_name()):
        typed, sys.argv[1:] = sys.argv[1:], as_typed(sys.argv[1:])
        try:
            with help_as_text():
                hydra.main(str(CONFIGS), name, version_base="1.3")(held_back)()
        finally:
            sys.argv[1:] = typed
        if failures:
            raise failures[0]


def in_sweep() -> bool:
    """Whether this job is one of a Hydra sweep."""
    return HydraConfig.initialized() and HydraConfig.get().mode == RunMode.MULTIRUN


def run_path(config: DictConfig) -> Path:
    """This job's folder."""
    return Path(HydraConfig.get().runtime.output_dir if in_sweep() else expanded(config.out))


def overrides() -> list[str]:
    """What the command line, or the sweeper, set for this job."""
    return list(HydraConfig.get().overrides.task) if HydraConfig.initialized() else []


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Exit with a message for what the user can mend. Anything else keeps its traceback."""
    wants_traceback = os.environ.get("HYDRA_FULL_ERROR") == "1"
    try:
        yield
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
    except Exception as error:
        if wants_traceback or (message := explain(error)) is None:
            raise
        sys.exit(f"Error: {message}")


def explain(error: Exception) -> str | None:
    """The message for an error that the user can mend; ``None`` for a fault of tppx."""
    text = str(error).strip()
    first_line = text.partition("\n")[0]
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is needed. Give it as {error.full_key}=..., or see --help."
    if isinstance(error, HydraException) and re.search(_PLUGIN, first_line):
        return "This needs the 'sweeps' extra of tppx, which is not installed."
    if isinstance(error, MissingConfigException) and error.options:
        return f"There is no {error.missing_cfg_file}. Choose from: {', '.join(error.options)}."
    if isinstance(error, HydraException | OmegaConfBaseException):
        if unknown := re.match(r"Could not override '([^']+)'", text):
            return _unknown_key(unknown[1])
        if text.startswith("Ambiguous value"):
            return f"{first_line}. Add -m to sweep over the values, or quote them as one."
        if getattr(error, "override", None):
            return f"Cannot read {error.override!r} ({first_line}). Quote the value: \"key='a b'\"."  # type: ignore[union-attr]
        return first_line
    if isinstance(error, OSError | UsageError):
        return text
    from tppx.data import DataError

    return text if isinstance(error, DataError) else None


@contextmanager
def _environment(**variables: str) -> Iterator[None]:
    added = {name: value for name, value in variables.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def _unknown_key(key: str) -> str:
    keys = known_keys()
    if key in keys and "." in key:
        return f"{key} does not apply to the chosen {key.partition('.')[0]}. See --help."
    similar = difflib.get_close_matches(key, keys - {key}, n=1)
    return f"There is no option {key}." + (f" Did you mean {similar[0]}?" if similar else "")


def _run_name() -> str:
    """A new name for each run; but a requeued SLURM job gets its old one, and so its checkpoint."""
    if job := os.environ.get("SLURM_JOB_ID"):
        return f"slurm-{job}-{hashlib.sha256(repr(sys.argv).encode()).hexdigest()[:6]}"
    return f"{datetime.now():%Y-%m-%d_%H-%M-%S}-{secrets.token_hex(2)}"
