"""The jobs of a sweep: which there are, what each was asked, and what it found."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import polars as pl
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from tppx.cli.catalogue import CONFIGS
from tppx.cli.settings import flattened, key_of
from tppx.cli.summary import Summary
from tppx.cli.terminal import say
from tppx.data import DataError
from tppx.data.table_file import write_table

_NOT_SETTINGS = (
    *("seed", r"^(.*\.)?random_state$", r"^gather\..*$"),
    *("out", "overwrite", "resume", "report", "launcher", "sweeper"),
)


@dataclass(frozen=True)
class Layout:
    """The options of ``tppx.gather``."""

    metrics: Sequence[str] | None = None
    by: Sequence[str] | None = None
    pivot: str | None = None
    published: Path | None = None

    def or_that_of(self, job: Path) -> Self:
        """With the ``gather`` node of the job's experiment for the options that are not given."""
        config: Any = OmegaConf.to_container(OmegaConf.load(job / "config.yaml"))
        node, names = config.get("gather") or {}, [field.name for field in fields(self)]
        if unknown := sorted(set(node) - set(names)):
            raise DataError(f"There is no gather.{unknown[0]}. Choose from: {', '.join(names)}.")
        if file := node.get("published"):
            node["published"] = CONFIGS / file if (CONFIGS / file).exists() else Path(file)
        return replace(self, **{k: v for k, v in node.items() if getattr(self, k) is None})


def gather(sweeps: Sequence[Path], asked: Layout) -> None:
    """Print and write the summary, then list the jobs that are missing from it."""
    jobs = [job for folder in sweeps for job in _jobs(folder)]
    finished = [job for job in jobs if (job / "metrics.json").exists()]
    if finished:
        layout = asked.or_that_of(finished[0])
        summary = _summary(finished, layout.metrics, strict=bool(asked.metrics))
        if layout.published and (asked.published or not asked.metrics):
            summary = summary.beside(layout.published, only_those=not layout.metrics)
        # What the experiment names need not vary in a part of its sweep.
        if layout.by is not None:
            summary = summary.by(asked.by or [key for key in layout.by if key in summary.labels])
        pivot = asked.pivot or (layout.pivot if layout.pivot in summary.labels else None)
        write_table(summary.table, sweeps[0] / "summary.csv")
        if pivot:
            write_table(summary.pivoted(pivot), sweeps[0] / "pivot.csv")
        say(summary.text(pivot))
    say(f"{len(finished)} of {len(jobs)} jobs finished.")
    for job in jobs:
        if (job / "error.txt").exists() and job not in finished:
            say(f"Failed: {job}: {(job / 'error.txt').read_text(encoding='utf-8').strip()}")
        elif job not in finished:
            say(f"Unfinished: {job}: it is queued, running, or was cut short.")


def _jobs(sweep: Path) -> list[Path]:
    begun = {
        path.parent for name in ("config.yaml", "error.txt") for path in sweep.glob(f"*/{name}")
    }
    if not (jobs := begun | set(_planned(sweep))):
        raise DataError(f"{sweep} holds no runs. Give the `out` folder of a sweep.")
    return sorted(jobs, key=lambda job: (len(job.name), job.name))


def _planned(sweep: Path) -> Iterator[Path]:
    """The folders of a grid sweep's jobs, including those that never began."""
    if not (sweep / "multirun.yaml").exists() or any(sweep.glob("[!.0-9]*/config.yaml")):
        return
    hydra = OmegaConf.load(sweep / "multirun.yaml").hydra
    if hydra.sweeper._target_.endswith("BasicSweeper"):
        params: Any = OmegaConf.to_container(hydra.sweeper)
        listed = [f"{key}={value}" for key, value in (params["params"] or {}).items()]
        parsed = OverridesParser.create().parse_overrides([*listed, *hydra.overrides.task])
        last = {override.get_key_element(): override for override in parsed}.values()
        axes = [list(o.sweep_string_iterator()) for o in last if o.is_sweep_override()]
        yield from (sweep / str(number) for number in range(math.prod(map(len, axes))))


def _summary(jobs: list[Path], wanted: Sequence[str] | None, strict: bool) -> Summary:
    """A row for each combination of the settings that vary, with means and s.d. over its runs."""
    asked = [_asked(job) for job in jobs]
    rows = [typed | _settings(job) for job, typed in zip(jobs, asked, strict=True)]
    settings = pl.DataFrame(rows, infer_schema_length=None).drop(_NOT_SETTINGS, strict=False)
    metrics = pl.DataFrame([_json(job / "metrics.json") for job in jobs], infer_schema_length=None)
    if strict and (unknown := sorted(set(wanted or ()) - set(metrics.columns))):
        raise DataError(f"No run has {unknown}. Choose from: {', '.join(metrics.columns)}.")
    names = [name for name in wanted or () if name in metrics.columns]
    chosen = metrics.select(names or metrics.columns).cast(pl.Float64)
    return Summary.of(settings, chosen, {key for typed in asked for key in typed})


def _settings(job: Path) -> dict[str, str]:
    config = flattened(OmegaConf.load(job / "config.yaml"))
    return {key: str(value) for key, value in config.items()}


def _asked(job: Path) -> dict[str, str]:
    """The job's overrides. Only they name its choices from groups, such as ``model=kmeans``."""
    record = _json(job / "run.json") if (job / "run.json").exists() else {"overrides": []}
    return {key_of(each): each.partition("=")[2] for each in record["overrides"]}


def _json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))
