"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import polars as pl

from tppx.data.errors import DataError
from tppx.data.limits import COLUMNS, LINE_BYTES
from tppx.data.reading.formats.layout import drop_last_row, find_layout, tabulate
from tppx.data.reading.formats.text import line_at
from tppx.data.reading.roles.columns import Wanted
from tppx.data.reading.table import HEAD_ROWS, Table, blank, check_size, listed
from tppx.data.table_file import unguard

# Where two fit equally well the earlier wins: commas are the likeliest to stand inside a value.
_SEPARATORS = "\t;|,"


def read_delimited(text: bytes, source: str, wanted: Wanted, separator: str | None) -> Table:
    """Read UTF-8 text with Unix line ends. Every cell stays text."""
    _check_lines(text, source)
    with _long_fields():
        separator = _checked(separator) if separator is not None else _sniff(text)
        reader = _reader(text, separator)
        head = [(cells, reader.line_num) for cells in islice(reader, HEAD_ROWS)]
        COLUMNS.check(max((len(cells) for cells, _ in head), default=0), source)
        layout = find_layout([cells for cells, _ in head], wanted, source)
        top = max(layout.n_above - 1, 0)
        width = max((len(cells) for cells, _ in head[top:]), default=1)
        skipped = head[top][1] if layout.n_above else 0
        check_size(_count_lines(text), width, source)
        body = _quickly(text, separator, skipped, width)
        if body is None:
            body = _carefully(text, source, separator, skipped, width)
    if layout.header is not None:
        _check_width(body, len(layout.header), layout.n_above, source)
    if b"'" in text:
        body = pl.DataFrame([unguard(column) for column in body])
    table = tabulate(body, layout, source)
    table.separator = separator
    if len(table) > 1 and table.cells.width > 1 and _ends_in_remark(text, separator, table):
        drop_last_row(table, "has no separator")
    return table


def _check_lines(text: bytes, source: str) -> None:
    limit, start = LINE_BYTES.value, 0
    while len(text) - start > limit:
        end = text.rfind(b"\n", start, start + limit + 1)
        if end < 0:
            LINE_BYTES.check(limit + 1, f"{source}, line {line_at(text, start)}")
        start = end + 1


def _count_lines(text: bytes) -> int:
    """From a sample of the bytes, at a stride that no line length is likely to share."""
    stride = 1 if len(text) < 10**6 else 1009
    return stride * text[::stride].count(b"\n")


@contextmanager
def _long_fields() -> Iterator[None]:
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _reader(text: bytes, separator: str, *, strict: bool = False) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _checked(separator: str) -> str:
    separator = "\t" if separator == r"\t" else separator
    if not isinstance(separator, str) or not re.fullmatch(r"[\t !#-~]", separator):
        raise DataError(f"separator must be one character such as ';', not {separator!r}.")
    return separator


def _sniff(text: bytes) -> str:
    """The separator that splits the most of the first lines alike."""
    if declared := re.match(rb'"?sep=([\t!#-~])', text):
        return declared[1].decode()
    head = b"".join(islice(io.BytesIO(text), HEAD_ROWS))

    def agreement(separator: str) -> int:
        widths = Counter(len(cells) for cells in _reader(head, separator))
        commonest = max((n for width, n in widths.items() if width > 1), default=0)
        # A lone title with a comma in it does not make a table of one column into two.
        return commonest if 4 * commonest >= widths[1] else 0

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else "\t"


def _quickly(text: bytes, separator: str, skipped: int, width: int) -> pl.DataFrame | None:
    """The cells by Polars, which takes only well-formed text."""
    if separator == " " or (b'"' in text and f'{separator} "'.encode() in text):
        return None
    with suppress(pl.exceptions.PolarsError):
        return pl.read_csv(
            text,
            has_header=False,
            separator=separator,
            skip_lines=skipped,
            schema={f"column_{i + 1}": pl.String for i in range(width)},
            missing_columns="insert",
        )
    return None


def _carefully(text: bytes, source: str, separator: str, skipped: int, width: int) -> pl.DataFrame:
    """The cells by Python, which takes ragged rows and stray quotes, and can say where it fails."""
    lines = io.BytesIO(text)
    start = sum(map(len, islice(lines, skipped)))
    reader = _reader(text[start:], separator, strict=True)
    columns: list[list[str | None]] = [[] for _ in range(width + 1)]
    line = skipped + 1
    try:
        for cells in reader:
            # Whatever lies beyond the table's width is kept in one further column.
            cells += [""] * (width - len(cells))
            cells[width:] = [" ".join(cells[width:])]
            for column, cell in zip(columns, cells, strict=True):
                column.append(cell or None)
            line = skipped + reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"{source}, line {line}: a quoted field is not closed, or has text after its closing "
            'quote. Mend it; a quote inside a quoted field is written twice ("").'
        ) from None
    return pl.DataFrame([pl.Series(str(i), cells, pl.String) for i, cells in enumerate(columns)])


def _check_width(body: pl.DataFrame, width: int, n_above: int, source: str) -> None:
    for column in body.get_columns()[width:]:
        if len(rows := (~blank(column)).arg_true()):
            raise DataError(
                f"{source}, row {n_above + rows[0] + 1} has more fields than the header's {width}: "
                f"{listed(filter(None, body.row(rows[0])))}. Put quotes around values that hold "
                'the separator, or name the right one, as in separator=";".'
            )


def _ends_in_remark(text: bytes, separator: str, table: Table) -> bool:
    """Whether the last line is such as ``(52 rows)``, which would pass for a subject."""
    last = text[-4096:].rstrip(b"\n ").rpartition(b"\n")[2]
    return separator.encode() not in last and not any(table.cells.row(-1)[1:])
