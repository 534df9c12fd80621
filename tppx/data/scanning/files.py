"""Parquet files as one table, which Polars' lazy scan goes through a slice at a time."""

import glob
import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import polars as pl

from tppx.data.errors import DataError

# Rows in memory at once. Four times as many are no faster, and add 100 MB to the peak.
SLICE_ROWS = 2**18
# A file ends with the sizes and extremes of its row groups.
_FOOTER_BYTES = 2**16


@dataclass(frozen=True)
class Slice:
    """Some consecutive rows of one file. ``first`` counts the rows of the files before it too."""

    path: Path
    offset: int
    first: int


@dataclass(frozen=True)
class Files:
    """The files of a log, with the slices that they are read in."""

    name: str
    paths: tuple[Path, ...]
    slices: tuple[Slice, ...]
    n_rows: int

    @classmethod
    def at(cls, source: Any) -> Self:
        """From a file, a folder of any depth, a pattern, or a list of those."""
        given = source if isinstance(source, list | tuple) else [source]
        paths = tuple(dict.fromkeys(path for each in given for path in _paths(each)))
        slices: list[Slice] = []
        total = 0
        for path in paths:
            with _reading(path):
                size = _scan(path).select(pl.len()).collect().item()
            slices += [Slice(path, at, total + at) for at in range(0, size, SLICE_ROWS)]
            total += size
        name = ", ".join(map(str, given))[:300]
        if not total:
            raise DataError(f"{name} has no rows of data.")
        return cls(name, paths, tuple(slices), total)

    def head(self, n_rows: int) -> pl.DataFrame:
        """The first rows, with all their columns."""
        with _reading(path := self.slices[0].path):
            return _scan(path).head(n_rows).collect()

    def read(self, part: Slice, types: pl.Schema) -> pl.DataFrame:
        """Some columns of a slice, which must have the types that the first file gave them."""
        with _reading(part.path):
            rows = _scan(part.path).slice(part.offset, SLICE_ROWS).select(types.names()).collect()
        for name, kind in types.items():
            if rows.schema[name] != kind:
                raise DataError(
                    f"{part.path}: column {name!r} is of type {rows.schema[name]}, but of {kind} "
                    f"in {self.slices[0].path}. Write all the files alike."
                )
        return rows.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))

    def place(self, row: int) -> str:
        """Where a row of the whole table is, for a message."""
        part = next(part for part in reversed(self.slices) if part.first <= row)
        return f"{part.path}, row {row - part.first + part.offset + 1}"

    def fingerprint(self) -> str:
        """A digest of the files' sizes and footers."""
        digest = hashlib.sha256()
        for path in self.paths:
            with path.open("rb") as file:
                start = file.seek(max(0, path.stat().st_size - _FOOTER_BYTES))
                digest.update(str(start).encode() + file.read())
        return digest.hexdigest()


def _paths(source: Any) -> Sequence[Path]:
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"scan_events takes paths, not {type(source).__name__}. Use read_events.")
    path = Path(source).expanduser().absolute()
    if path.is_file():
        return [path]
    pattern = f"{glob.escape(str(path))}/**/*.parquet" if path.is_dir() else str(path)
    if not (found := sorted(map(Path, glob.glob(pattern, recursive=True)))):  # noqa: PTH207
        raise DataError(f"There is no Parquet file at {str(source)[:300]!r}.")
    return found


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        reason = str(error).partition("\n")[0]
        raise DataError(f"{path} cannot be scanned as Parquet: {reason}") from None
