"""From any source to a `Table`."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tppx.data.errors import DataError
from tppx.data.limits import FILE_BYTES
from tppx.data.reading.formats.access_log import is_access_log, read_access_log
from tppx.data.reading.formats.delimited import read_delimited
from tppx.data.reading.formats.files import is_workbook, plain_name, read_bytes
from tppx.data.reading.formats.frames import read_frame, read_parquet
from tppx.data.reading.formats.records import is_json, read_json
from tppx.data.reading.formats.text import to_utf8
from tppx.data.reading.formats.workbook import read_workbook
from tppx.data.reading.roles.columns import FILE_NAME, Wanted, snake_case
from tppx.data.reading.table import Table, counted, listed

_DOCUMENTS = ("readme", "license", "licence", "thumbs", "desktop")


@dataclass(frozen=True)
class FileOptions:
    """What the user said of a file's form. ``None`` leaves it to be detected."""

    encoding: str | None
    separator: str | None
    sheet: str | None


def open_table(source: Any, wanted: Wanted, options: FileOptions) -> Table:
    """The cells of a file, a folder or a frame. There is at least one row."""
    if not isinstance(source, str | os.PathLike):
        table = read_frame(source, wanted)
    elif os.path.isdir(path := os.path.expanduser(source)):  # noqa: PTH111, PTH112
        table = _read_folder(Path(path), wanted, options)
    elif os.path.isfile(path):  # noqa: PTH113
        table, _ = _read_file(Path(path), wanted, options)
    else:
        raise DataError(f"There is no file or folder at {str(source)[:300]!r}.")
    if not len(table):
        what = "has a header, but no rows of data" if table.cells.width else "is empty"
        raise DataError(f"{table.source} {what}.")
    return table


def _read_file(path: Path, wanted: Wanted, options: FileOptions) -> tuple[Table, int]:
    """A file's table, and its size once decompressed."""
    data, source = read_bytes(path), str(path)
    if data.startswith(b"PAR1"):
        return read_parquet(data, source, wanted), len(data)
    if is_workbook(data):
        return read_workbook(data, source, wanted, options.sheet), len(data)
    data, notes = to_utf8(data, source, options.encoding)
    if is_json(data, plain_name(path).suffix.lower()):
        table = read_json(data, source, wanted)
    elif options.separator is None and is_access_log(data):
        table = read_access_log(data, source)
    else:
        table = read_delimited(data, source, wanted, options.separator)
    table.notes[:0] = notes
    return table, len(data)


def _read_folder(folder: Path, wanted: Wanted, options: FileOptions) -> Table:
    """The files' tables, one below another. A file with no rows leaves one that is blank."""
    paths, skipped = _list_files(folder)
    tables, size = [], 0
    for path in paths:
        table, n_bytes = _read_file(path, wanted, options)
        FILE_BYTES.check(size := size + n_bytes, str(folder))
        if "seq_idx" in table.cells.columns:
            raise DataError(f"{path} numbers its own sequences. Read it alone, not in its folder.")
        for name in list(table.unread):
            table.load(name)
        tables.append(table)
    filled = [table for table in tables if len(table)]
    # Files may differ in the case and spacing of their names.
    spelling = {snake_case(name): name for table in filled[::-1] for name in table.cells.columns}
    parts = [
        table.cells.rename(lambda name: spelling[snake_case(name)]).with_columns(
            pl.lit(plain_name(path).stem).alias(FILE_NAME)
        )
        if len(table)
        else pl.DataFrame({FILE_NAME: [plain_name(path).stem]})
        for path, table in zip(paths, tables, strict=True)
    ]
    owners = np.repeat(np.arange(len(paths)), [len(part) for part in parts])
    try:
        cells = pl.concat(parts, how="diagonal_relaxed", rechunk=True)
    except pl.exceptions.PolarsError as error:
        raise DataError(f"The files in {folder} have columns that do not match: {error}") from None
    notes = [f"Folder: {counted(len(paths), 'file')}"]
    notes += [f"Skipped: {listed(skipped, 8)}"] if skipped else []
    return Table(
        cells if filled else pl.DataFrame(),
        str(folder),
        rows=pl.concat([t.row_numbers() if len(t) else pl.Series([1]) for t in tables]),
        files=pl.Series([path.name for path in paths]).gather(owners),
        named=any(table.named for table in filled),
        typed=all(table.typed for table in filled),
        separator=filled[0].separator if filled else None,
        notes=notes + list(dict.fromkeys(note for table in tables for note in table.notes))[:8],
        doubts=[doubt for table in tables for doubt in table.doubts],
    )


def _list_files(folder: Path) -> tuple[list[Path], list[str]]:
    """The files to read, and the names of what is passed over. Hidden files are neither."""
    try:
        entries = sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~$")))
    except OSError as error:
        raise DataError(f"{folder} cannot be read: {error}") from None
    paths, skipped = [], []
    for entry in entries:
        if entry.is_file() and entry.stem.lower() not in _DOCUMENTS and entry.name != "_SUCCESS":
            paths.append(entry)
        else:
            skipped.append(entry.name)
    if not paths:
        raise DataError(f"The folder {folder} holds no data files.")
    name, count = Counter(plain_name(path).stem for path in paths).most_common(1)[0]
    if count > 1:
        raise DataError(f"The folder {folder} holds {count} files named {name!r}. Keep one.")
    return paths, skipped
