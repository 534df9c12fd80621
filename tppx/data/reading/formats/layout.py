"""Where the table is among a page's cells: below titles, around blank rows, above totals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from tppx.data.errors import DataError
from tppx.data.reading.roles.columns import Wanted, distinct
from tppx.data.reading.table import Table, all_blank, blank, counted, listed
from tppx.data.reading.times.dates import MONTHS

# The search for the header ends this many rows below one that has two usual names.
_ROWS_BELOW = 3
_VALUE = re.compile(rf"[+-]?[.,]?\d.*|(\w+,? )?({'|'.join(MONTHS)})[a-z]*\W+\d.*", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The top of a table.

    Attributes:
        header: The cells of the header, if there is one.
        n_above: The number of rows above the data: titles and the header.
        n_titles: How many of those are neither blank nor the header.
        n_known: How many of the header's names the reader looks for.
    """

    header: Sequence[str] | None
    n_above: int
    n_titles: int
    n_known: int = 0


@dataclass(frozen=True)
class _Row:
    filled: int
    values: tuple[int, ...]
    known: int


def find_layout(head: Sequence[Sequence[str]], wanted: Wanted, source: str) -> Layout:
    """Find the header among the first rows: by its names, or else as words above values."""
    rows: list[_Row] = []
    for cells in head:
        rows.append(_describe(cells, wanted))
        # Looking on would cost more than reading does, in a folder of small files.
        if len(rows) > _ROWS_BELOW and rows[-1].values and rows[-1 - _ROWS_BELOW].known >= 2:
            break
    full = min(2, max((row.filled for row in rows), default=0))
    headings = [i for i, row in enumerate(rows) if row.known > len(row.values) or not row.values]
    data = (i for i, row in enumerate(rows) if row.filled >= full and i not in headings)
    first_data = next(data, len(rows))
    at = max(headings, key=lambda i: rows[i].known, default=None)
    if at is None or rows[at].known < 2:
        above = [i for i in headings if i < first_data and rows[i].filled]
        above = [i for i in above if rows[i].filled >= full or rows[i].known]
        at = max(above, key=lambda i: (rows[i].filled, rows[i].known), default=None)
    if at is None:
        # With no header to go by, a title is what a blank row or a comment sign sets apart.
        apart = [i for i in range(first_data) if not rows[i].filled or head[i][0].startswith("#")]
        n_above = max(apart, default=-1) + 1
        return Layout(None, n_above, sum(row.filled > 0 for row in rows[:n_above]))
    if at > 1 and rows[at - 1].values and rows[at - 2] == rows[at - 1] in rows[at + 1 :]:
        raise DataError(
            f"{source}, row {at + 1}: the header has rows of data above it. Move it to the top."
        )
    return Layout(head[at], at + 1, sum(row.filled > 0 for row in rows[:at]), rows[at].known)


def tabulate(body: pl.DataFrame, layout: Layout, source: str) -> Table:
    """The table in the text cells below a layout's top."""
    header = list(layout.header or [])[: body.width]
    header += [""] * (body.width - len(header))
    body.columns = distinct(header)
    margins = [
        name
        for name, written in zip(body.columns, header, strict=True)
        if not written.strip() and all_blank(body[name])
    ]
    named = layout.header is not None
    table = Table(body.drop(margins), source, first_row=layout.n_above + 1, named=named)
    if layout.n_titles:
        table.notes.append(f"Skipped: {counted(layout.n_titles, 'row')} above the table")
    if table.cells.width:
        _drop_blank_rows(table)
    if len(table) > 1 and _ends_in_total(table):
        drop_last_row(table, "holds totals")
    return table


def drop_last_row(table: Table, reason: str) -> None:
    """Leave out a footer, and warn of it."""
    last = len(table) - 1
    cells = listed(filter(None, table.cells.row(last)), 4)
    table.doubts.append(f"{table.place(last)} ({cells}) {reason}, and was left out.")
    table.keep(pl.int_range(len(table), eager=True) < last)


def _describe(cells: Sequence[str], wanted: Wanted) -> _Row:
    filled = {i: cell.strip() for i, cell in enumerate(cells) if cell.strip()}
    values = tuple(i for i, cell in filled.items() if _VALUE.fullmatch(cell))
    known = sum(cell in wanted for cell in set(filled.values()))
    return _Row(len(filled), values, known)


def _drop_blank_rows(table: Table) -> None:
    # Only text that sorts before "!" can be blank, and comparing is quicker than stripping.
    if (table.cells.to_series() < "!").fill_null(True).any():
        empty = pl.select(pl.all_horizontal(map(blank, table.cells))).to_series()
        table.keep(~empty)


def _ends_in_total(table: Table) -> bool:
    for column in table.cells:
        if cell := (column[-1] or "").strip():
            return bool(_TOTAL.fullmatch(cell)) and (column == column[-1]).sum() == 1
    return False
