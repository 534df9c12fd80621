"""Ids, marks and labels: text as written, numbered in sorted order."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.reading.factorize import factorize
from tppx.data.reading.table import BadRows, Table, as_text

_ROUNDED_BY_SPREADSHEET = r"^\d[.,]\d{1,14}E\+\d\d$"


@dataclass(frozen=True)
class Names:
    """A column of names.

    Attributes:
        names: ``[K]`` the different names, sorted; by value, if all are numbers.
        codes: ``[R]`` each row's position in ``names``, or -1 for a blank.
    """

    names: NDArray[Any]
    codes: NDArray[np.int32]

    @classmethod
    def of(cls, column: pl.Series, declared: Sequence[str] = ()) -> Self:
        """Read a column. Only the spaces around a name and the form of its accents are ignored."""
        text, first = factorize(as_text(column))
        text = text.str.strip_chars().str.normalize("NFC")
        names = pl.concat([text, pl.Series(declared, dtype=pl.String)]).unique().sort()
        names = names.filter(names != "")
        if (values := names.cast(pl.Float64, strict=False)).is_finite().fill_null(False).all():
            names = names.gather(np.argsort(values.to_numpy(), kind="stable"))
        final = text.cast(pl.Enum(names), strict=False).to_physical().cast(pl.Int32).fill_null(-1)
        return cls(names.to_numpy(), final.to_numpy()[first])

    def among(self, rows: NDArray[np.bool_]) -> "Names":
        """Without the names that none of these rows has."""
        used = np.bincount(self.codes[rows] + 1, minlength=len(self.names) + 1)[1:] > 0
        lookup = np.append(np.where(used, used.cumsum() - 1, -1), -1).astype(np.int32)
        return Names(self.names[used], lookup[self.codes])


def read_ids(table: Table, column: str | None, bad_rows: BadRows) -> Names:
    """The subject of each row. With no column, all rows are one subject's."""
    if column is None:
        return Names(np.array(["0"], dtype=object), np.zeros(len(table), np.int32))
    ids = Names.of(table.cells[column])
    bad_rows.check(ids.codes < 0, column, "is a missing id", "Fill it in")
    names = pl.Series(ids.names.tolist(), dtype=pl.String)
    if len(rounded := names.filter(names.str.contains(_ROUNDED_BY_SPREADSHEET))):
        table.doubts.append(
            f"Ids such as {rounded[0]!r} look like long numbers that a spreadsheet has rounded, "
            "which merges subjects. Export the column as text."
        )
    return ids


def per_subject(
    values: NDArray[Any], given: NDArray[np.bool_], ids: Names
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Each subject's first row that gives a value, or -1; and the rows that give another."""
    (rows,) = (given & (ids.codes >= 0)).nonzero()
    first = np.full(len(ids.names), len(values))
    np.minimum.at(first, ids.codes[rows], rows)
    differs = np.zeros(len(values), dtype=bool)
    differs[rows] = values[rows] != values[first[ids.codes[rows]]]
    return np.where(first < len(values), first, -1), differs


def read_labels(
    table: Table, column: str, ids: Names, bad_rows: BadRows, *, asked: bool
) -> NDArray[Any] | None:
    """One label for each subject. A column that nobody asked for is passed over if it has not."""
    labels = Names.of(table.cells[column])
    first, differs = per_subject(labels.codes, (labels.codes >= 0) & ~bad_rows.dropped, ids)
    unlabelled = np.append(first < 0, False)[ids.codes]
    if not asked and (differs.any() or unlabelled.any()):
        return None
    advice = "Give each subject one value"
    bad_rows.check(differs, column, "differs from the subject's earlier rows", advice, fatal=True)
    bad_rows.check(unlabelled, column, "leaves the subject without a value", advice, fatal=True)
    doubt_spellings(table, column, labels.names)
    return labels.names[labels.codes[first]]


def doubt_spellings(table: Table, column: str, names: NDArray[Any]) -> None:
    """Warn of categories such as ``Placebo`` and ``placebo.``, which are kept apart."""
    seen: dict[str, str] = {}
    for name in names:
        key = re.sub(r"[.\x00]+$", "", unicodedata.normalize("NFKC", name).casefold())
        if len(key) > 1 and seen.setdefault(key, name) != name:
            table.doubts.append(
                f"Column {column!r} has both {seen[key]!r} and {name!r}, which count as different. "
                "If they are the same, spell them alike."
            )
            return
