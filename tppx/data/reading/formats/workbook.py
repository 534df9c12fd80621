"""Spreadsheet workbooks."""

import io
import re
import zipfile

import fastexcel
import polars as pl

from tppx.data.errors import DataError
from tppx.data.limits import GRID_CELLS
from tppx.data.reading.formats.layout import find_layout, tabulate
from tppx.data.reading.roles.columns import Wanted
from tppx.data.reading.table import HEAD_ROWS, Table, listed


def read_workbook(data: bytes, source: str, wanted: Wanted, sheet: str | None) -> Table:
    """Read the sheet that was asked for, or the one that holds the data. Cells become text."""
    try:
        _check_extent(data, source)
        book = fastexcel.read_excel(data)
        names = book.sheet_names
        if sheet is not None and str(sheet) not in names:
            raise DataError(f"{source} has no sheet {sheet!r}. Its sheets are {listed(names)}.")
        pages = {name: _cells(book, name) for name in (names if sheet is None else [str(sheet)])}
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        reason = str(error).partition("\n")[0]
        raise DataError(f"{source} is damaged, or is not a workbook: {reason}") from None
    layouts = {
        name: find_layout(cells.head(HEAD_ROWS).fill_null("").rows(), wanted, source)
        for name, cells in pages.items()
        if len(cells)
    }
    if not layouts:
        return Table(pl.DataFrame(), source)
    found = [name for name, layout in layouts.items() if layout.n_known >= 2] or list(layouts)
    if len(found) > 1:
        raise DataError(
            f"{source}: the sheets {listed(found)} could each hold the data. "
            f"Choose one, as in sheet={found[0]!r}."
        )
    name, layout = found[0], layouts[found[0]]
    table = tabulate(pages[name].slice(layout.n_above), layout, source)
    if len(names) > 1:
        table.notes.insert(0, f"Sheet: {name!r}, of {listed(names, 8)}")
    return table


def _check_extent(data: bytes, source: str) -> None:
    """A sheet is loaded as a full rectangle, so one cell in a far corner costs gigabytes."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            head = archive.open(name).read(4096)
            if corner := re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', head):
                width = sum((letter - 64) * 26**i for i, letter in enumerate(corner[1][::-1]))
                what = f"A sheet of {source}, which reaches {(corner[1] + corner[2]).decode()},"
                GRID_CELLS.check(width * int(corner[2]), what, "Delete the cells beyond the data.")


def _cells(book: fastexcel.ExcelReader, name: str) -> pl.DataFrame:
    text = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    if not any(column.str.contains(r"^-?\d+\.\d+$|^-?0$").any() for column in text):
        return text
    # As text, numbers are cut to nine decimals. Those that were get their digits back.
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    return pl.DataFrame(
        [
            cells.zip_with(
                (cells.cast(pl.Float64, strict=False) == exact).fill_null(True),
                exact.cast(pl.String),
            )
            for cells, exact in zip(text, numbers, strict=True)
        ]
    )
