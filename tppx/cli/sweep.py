"""The jobs of a sweep as one table."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from tppx.cli.terminal import say
from tppx.data import DataError
from tppx.data.table_file import write_table

_NOT_SETTINGS = ("seed", "out", "overwrite", "resume", "model.random_state", "data.random_state")


def gather(sweep: Path, wanted: Sequence[str] | None) -> None:
    """Print and write the summary, then list the jobs that are missing from it."""
    jobs = {path.parent for path in sweep.glob("*/config.yaml")} | set(_planned(sweep))
    if not jobs:
        raise DataError(f"{sweep} holds no runs. Give the `out` folder of a sweep.")
    ordered = sorted(jobs, key=lambda job: (len(job.name), job.name))
    finished = [job for job in ordered if (job / "metrics.json").exists()]
    if finished:
        table = _summary(finished, wanted)
        write_table(table, sweep / "summary.csv")
        say(_as_text(table))
    say(f"{len(finished)} of {len(jobs)} jobs finished.")
    for job in ordered:
        if (job / "error.txt").exists() and job not in finished:
            say(f"Failed: {job}: {(job / 'error.txt').read_text(encoding='utf-8').strip()}")
        elif job not in finished:
            say(f"Unfinished: {job}: it is queued, running, or was killed.")


def _planned(sweep: Path) -> Iterator[Path]:
    """The folders of a grid sweep's jobs, including those that never began."""
    if not (sweep / "multirun.yaml").exists():
        return
    hydra = OmegaConf.load(sweep / "multirun.yaml").hydra
    if hydra.sweeper._target_.endswith("BasicSweeper") and not hydra.sweeper.params:
        overrides = OverridesParser.create().parse_overrides(list(hydra.overrides.task))
        axes = [list(o.sweep_string_iterator()) for o in overrides if o.is_sweep_override()]
        if not any(job.name for job in sweep.glob("[!.0-9]*/config.yaml")):
            yield from (sweep / str(number) for number in range(math.prod(map(len, axes))))


def _summary(jobs: list[Path], wanted: Sequence[str] | None) -> pl.DataFrame:
    """A row for each combination of the settings that vary, with means and s.d. over its runs."""
    configs = (OmegaConf.to_container(OmegaConf.load(job / "config.yaml")) for job in jobs)
    settings = pl.DataFrame(
        [dict(_flatten(config)) for config in configs], infer_schema_length=None
    )
    settings = settings.drop(_NOT_SETTINGS, strict=False)
    varied = settings.select(column.name for column in settings if column.n_unique() > 1)
    records = [json.loads((job / "metrics.json").read_text(encoding="utf-8")) for job in jobs]
    metrics = pl.DataFrame(records, infer_schema_length=None).cast(pl.Float64)
    if unknown := sorted(set(wanted or ()) - set(metrics.columns)):
        raise DataError(f"No run has {unknown}. Choose from: {', '.join(metrics.columns)}.")
    statistics = [pl.len().alias("n_runs")]
    for name in wanted or metrics.columns:
        column = pl.col(name)
        statistics += [column.mean().alias(f"{name}_mean"), column.std().alias(f"{name}_sd")]
    if varied.is_empty():
        return metrics.select(statistics)
    return metrics.hstack(varied).group_by(varied.columns, maintain_order=True).agg(statistics)


def _flatten(node: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in node.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", str(value)


def _as_text(summary: pl.DataFrame) -> str:
    columns = {}
    for name in summary.columns:
        metric = name.removesuffix("_mean")
        if f"{metric}_sd" in summary:
            pairs = zip(summary[name], summary[f"{metric}_sd"], strict=True)
            columns[metric] = [_mean_and_sd(*pair) for pair in pairs]
        elif not name.endswith("_sd") or f"{name[:-3]}_mean" not in summary:
            columns[name] = [str(value) for value in summary[name]]
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _mean_and_sd(mean: float | None, sd: float | None) -> str:
    return "" if mean is None else f"{mean:.5g}" + (f" ± {sd:.2g}" if sd else "")
