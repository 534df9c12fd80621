"""JSON and JSON Lines, EasyTPP's layout included."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from tppx.data.errors import DataError
from tppx.data.limits import COLUMNS, JSON_DEPTH, MARKS
from tppx.data.reading.roles.columns import Wanted, distinct
from tppx.data.reading.table import Table

Record = dict[str, Any]

_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_SPACE = re.compile(r"\s*")


def is_json(text: bytes, suffix: str) -> bool:
    """Whether text is JSON, by its name or by how it starts."""
    starts_so = re.match(rb'\s*(\[\s*)?\{\s*"', text)
    return suffix in (".json", ".jsonl", ".ndjson") or starts_so is not None


def read_json(text: bytes, source: str, wanted: Wanted) -> Table:
    """Read records. Numbers stay text, so that long ids and fine times keep every digit."""
    _check_depth(text, source)
    try:
        records = _records(list(_documents(text.decode())), source, wanted)
        return _tabulate([dict(_flatten(record)) for record in records], source, wanted)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{source}, line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}. "
            "JSON allows no comments, and no comma after the last item."
        ) from None
    except (RecursionError, UnicodeEncodeError) as error:
        raise DataError(f"{source} cannot be read as JSON: {error}.") from None


def _check_depth(text: bytes, source: str) -> None:
    brackets = np.frombuffer(_STRING.sub(b"", text).translate(None, _NOT_BRACKETS), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    JSON_DEPTH.check(steps.cumsum(dtype=np.int32).max(initial=0), source)


def _documents(text: str) -> Iterator[Any]:
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
    position = 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        document, position = decoder.raw_decode(text, space.end())
        yield document


def _records(documents: list[Any], source: str, wanted: Wanted) -> list[Record]:
    """The records of JSON Lines, an array, an object around one array, or one of ids' times."""
    records = documents
    if len(documents) == 1 and isinstance(documents[0], list):
        records = documents[0]
    elif len(documents) == 1 and isinstance(documents[0], dict):
        lists = {name: value for name, value in _flatten(documents[0]) if isinstance(value, list)}
        inner = {name: items for name, items in lists.items() if items and type(items[0]) is dict}
        if len(inner) > 1:
            raise DataError(
                f"{source} holds several lists of records: {list(inner)}. Save one on its own."
            )
        records = next(iter(inner.values()), documents)
        if not inner and lists == documents[0] and not any(name in wanted for name in lists):
            records = [{"id": name, "time": times} for name, times in lists.items()]
    for number, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise DataError(
                f'{source}, record {number} is not an object such as {{"id": "a", "time": 1.5}}. '
                "For bare lists of times, use EventData.from_sequences."
            )
    return records


def _flatten(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name.strip()}.")
        else:
            yield prefix + name.strip(), value


def _tabulate(records: list[Record], source: str, wanted: Wanted) -> Table:
    """A row for each record, or for each item of its lists; a record with empty lists has one."""
    mark_names: tuple[str, ...] = ()
    notes = []
    if records and all(isinstance(record.get("time_since_start"), list) for record in records):
        mark_names = _complete_easytpp(records, source)
        notes.append("Format: EasyTPP's JSON")
    names = dict.fromkeys(name for record in records for name in record)
    COLUMNS.check(len(names), source)
    # Lists that nobody asked for would multiply the rows.
    nested = {name for record in records for name, value in record.items() if type(value) is list}
    columns: dict[str, list[Any]] = {n: [] for n in names if n in wanted or n not in nested}
    rows: list[int] = []
    for number, record in enumerate(records, start=1):
        values = [record.get(name) for name in columns]
        lengths = {len(value) for value in values if isinstance(value, list)}
        if len(lengths) > 1:
            sizes = {name: len(record[name]) for name in columns if type(record.get(name)) is list}
            raise DataError(f"{source}, record {number} has lists of unequal lengths: {sizes}.")
        size = max(1, *lengths) if lengths else 1
        rows += [number] * size
        for column, value in zip(columns.values(), values, strict=True):
            column += (value or [None]) if isinstance(value, list) else [value] * size
    cells = {
        heading: pl.Series([_text(value) for value in columns[name]], dtype=pl.String)
        if name in columns
        else pl.repeat(None, len(rows), eager=True)
        for name, heading in zip(names, distinct(list(names)), strict=True)
    }
    table = Table(pl.DataFrame(cells), source, pl.Series(rows), row_word="record", notes=notes)
    table.mark_names = mark_names
    return table


def _text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value)


def _complete_easytpp(records: list[Record], source: str) -> tuple[str, ...]:
    """Spell out what the layout implies, and return the marks that it declares.

    Each record is a sequence, watched from 0 to its last event.
    """
    numbered = len({_text(record.get("seq_idx")) for record in records} - {None}) == len(records)
    declared = str(records[0].get("dim_process"))
    n_marks = int(declared) if re.fullmatch(r"[0-9]{1,18}", declared) else 0
    MARKS.check(n_marks, source)
    for position, record in enumerate(records):
        if not numbered:
            record["seq_idx"] = str(position)
        if n_marks == 1:
            record.pop("type_event", None)
        times = record["time_since_start"]
        record.setdefault("window_start", "0")
        record.setdefault("window_end", times[-1] if times else None)
    return tuple(map(str, range(n_marks))) if n_marks > 1 and "mark" not in records[0] else ()
