"""A sweep's table: means over seeds, beside published values, long or pivoted."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import polars as pl

from tppx.data import DataError


@dataclass(frozen=True)
class Summary:
    """A row for each combination of settings.

    Attributes:
        table: The settings that vary, ``n_runs``, and ``NAME_mean`` and ``NAME_sd`` of each metric.
        labels: The fewest of those settings that tell the rows apart, as the sweep named them.
        metrics: The names of the metrics to show.
        shared: The settings that are the same in every row.
    """

    table: pl.DataFrame
    labels: list[str]
    metrics: list[str]
    shared: Mapping[str, str]

    @classmethod
    def of(cls, settings: pl.DataFrame, metrics: pl.DataFrame, typed: Collection[str]) -> Self:
        """From a row per job of its settings, as text, and of its metrics."""
        varied = [column.name for column in settings if column.n_unique() > 1]
        shared = {column.name: column[0] for column in settings if column.name not in varied}
        statistics = [pl.len().alias("n_runs")]
        for name in metrics.columns:
            column = pl.col(f"{name}_mean")
            statistics += [column.mean(), column.std().alias(f"{name}_sd")]
        values = metrics.rename(lambda name: f"{name}_mean")
        if not varied:
            return cls(values.select(statistics), [], metrics.columns, shared)
        jobs = values.hstack(settings.select(varied))
        table = jobs.group_by(varied, maintain_order=True).agg(statistics)
        labels = [name for name in varied if name in typed]
        for name in varied:
            if name not in labels and _n_kinds(table, [*labels, name]) > _n_kinds(table, labels):
                labels.append(name)
        return cls(table, labels, metrics.columns, shared)

    def beside(self, file: Path, only_those: bool) -> Self:
        """Add ``NAME_published`` from a CSV file with columns of settings and of metrics.

        A published row that no job matches, such as that of a rival, becomes a row of its own.
        """
        published = _read_published(file)
        known = [*self.table.columns[: self.table.columns.index("n_runs")], *self.shared]
        keys = [name for name in published.columns if name in known]
        names = [name for name in published.columns if name in self.metrics]
        if not names:
            raise DataError(f"{file} has a column for none of {', '.join(self.metrics)}.")
        if stray := [name for name in published.columns if "." in name and name not in keys]:
            raise DataError(f"{file} has a column {stray[0]!r}, which is no setting of the sweep.")
        theirs = {tuple(_value(row[k]) for k in keys): row for row in published.rows(named=True)}
        if len(theirs) < published.height:
            raise DataError(f"{file} has several rows for the same values of the settings {keys}.")

        def figures(row: Mapping[str, str]) -> dict[str, float | None]:
            return {f"{name}_published": _figure(row.get(name), file) for name in names}

        rows, matched = [], set()
        for row in self.table.rows(named=True):
            row = {key: self.shared[key] for key in keys if key in self.shared} | row
            matched.add(where := tuple(_value(row[key]) for key in keys))
            rows.append(row | figures(theirs.get(where, {})))
        rows += [
            {key: row[key] for key in keys} | {"n_runs": 0} | figures(row)
            for where, row in theirs.items()
            if where not in matched
        ]
        table = pl.DataFrame(rows, infer_schema_length=None)
        labels = [*self.labels, *(key for key in keys if table[key].n_unique() > 1)]
        metrics = names if only_those else self.metrics
        return replace(self, table=table, labels=list(dict.fromkeys(labels)), metrics=metrics)

    def by(self, keys: Sequence[str]) -> Self:
        """Average over the other settings. Each row that was run counts once, and has no s.d."""
        for key in keys:
            self._check_varied(key)
        if set(keys) == set(self.labels):
            return replace(self, labels=list(keys))
        figures = pl.col(r"^.*_(mean|published)$")
        run = self.table.filter(pl.col("n_runs") > 0)
        totals = pl.sum("n_runs"), figures.mean()
        table = run.group_by(keys, maintain_order=True).agg(*totals) if keys else run.select(totals)
        return replace(self, table=table, labels=list(keys))

    def _check_varied(self, key: str) -> None:
        if key not in self.labels:
            raise DataError(f"The sweep does not vary {key}. It varies: {', '.join(self.labels)}.")

    def pivoted(self, key: str) -> pl.DataFrame:
        """The cells as text, with a column for each value of a setting and a row per metric."""
        self._check_varied(key)
        index = [name for name in self.labels if name != key]
        rows: dict[tuple[str, ...], dict[str, str]] = {}
        for metric in self.metrics:
            for row in self.table.rows(named=True):
                names = {"metric": metric} | {name: row[name] or "" for name in index}
                cells = rows.setdefault(tuple(names.values()), names)
                cells[f"{key}={row[key]}"] = _cell(row, metric)
        return pl.DataFrame(list(rows.values()), infer_schema_length=None).fill_null("")

    def text(self, pivot: str | None = None) -> str:
        """The table for a terminal."""
        rows = [
            {name: row[name] or "" for name in self.labels}
            | {"n_runs": str(row["n_runs"])}
            | {metric: _cell(row, metric) for metric in self.metrics}
            for row in self.table.rows(named=True)
        ]
        cells = self.pivoted(pivot) if pivot else pl.DataFrame(rows)
        widths = [max(map(len, [column.name, *column])) for column in cells]
        lines = ["  ".join(map(str.ljust, row, widths)) for row in (cells.columns, *cells.rows())]
        if any(name.endswith("_published") for name in self.table.columns):
            lines.append("Published values are in brackets.")
        return "\n".join(line.rstrip() for line in lines)


def _n_kinds(table: pl.DataFrame, columns: Sequence[str]) -> int:
    return table.select(columns).n_unique() if columns else 1


def _read_published(file: Path) -> pl.DataFrame:
    try:
        return pl.read_csv(file.read_bytes(), infer_schema=False, comment_prefix="#")
    except pl.exceptions.PolarsError as error:
        raise DataError(f"{file} cannot be read as CSV: {str(error).splitlines()[0]}") from None


def _value(text: str | None) -> str | float:
    """A setting in a form in which 0.10 is 0.1, and null is None."""
    text = (text or "").strip().lower()
    try:
        return float(text)
    except ValueError:
        return "" if text in ("null", "none") else text


def _figure(text: str | None, file: Path) -> float | None:
    value = _value(text)
    if isinstance(value, str) and value:
        raise DataError(f"{file} has {text!r} where a number belongs.")
    return None if isinstance(value, str) else value


def _cell(row: Mapping[str, Any], metric: str) -> str:
    mean, sd, published = (row.get(f"{metric}_{part}") for part in ("mean", "sd", "published"))
    parts = [
        "" if mean is None else f"{mean:.5g}",
        f"± {sd:.2g}" if sd and math.isfinite(sd) else "",
        "" if published is None else f"[{published:g}]",
    ]
    return " ".join(filter(None, parts))
