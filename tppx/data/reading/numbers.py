"""Numbers as people write them: with decimal commas, thousands separators, and many digits."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.errors import DataError
from tppx.data.reading.table import Table

_SPACED = r"^[+-]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d*)?$"
_ONE_GROUP = r"^\s*[+-]?([1-9]\d{0,2}\.\d{3}|\d*)\s*$"
# Seconds since 1970 with more decimals than a float holds.
_FINE = r"^\d{10}\.\d{8,}$"
_EXACT = pl.Decimal(38, 9)


@dataclass(frozen=True)
class Numbers:
    """Reads a table's numbers, with one decimal sign for all its columns."""

    decimal: str

    @classmethod
    def of(
        cls, table: Table, columns: list[str], decimal: str | None, whole: bool = False
    ) -> "Numbers":
        """Find the decimal sign from these columns, unless it is given.

        If they are ``whole`` numbers, a sign that would make fractions of them is ruled out.
        """
        if decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
        texts = [table.cells[name] for name in columns if table.cells[name].dtype == pl.String]
        if decimal is not None or not texts:
            return cls(decimal or ".")
        text = pl.concat([column.alias("") for column in texts])
        if not text.str.contains(",", literal=True).any() and not _may_group(text, table.separator):
            return cls(".")
        text = _tidy(text)
        by_point, by_comma = _rewrite(text, "."), _rewrite(text, ",")
        n_point, n_comma = by_point.count(), by_comma.count()
        differing = (by_point != by_comma).arg_true()
        if whole and len(differing):
            n_point, n_comma = (
                int((x.cast(pl.Float64) % 1 == 0).sum()) for x in (by_point, by_comma)
            )
        if n_point == n_comma and len(differing):
            at = differing[0]
            raise DataError(
                f"{table.place(at % len(table))}: {text[at]!r} could be {by_point[at]} or "
                f'{by_comma[at]}. Give the decimal sign: decimal="." or decimal=",".'
            )
        if n_comma > n_point:
            table.notes.append("Numbers: with a decimal comma")
        return cls("," if n_comma > n_point else ".")

    def read(self, column: pl.Series) -> pl.Series:
        """Integers, floats or exact decimals; null where a cell is no finite number."""
        if column.dtype.is_integer():
            return column.cast(pl.Int64, strict=False)
        if column.dtype != pl.String:
            kind = column.dtype
            return _finite(column) if kind.is_float() else _finite(column.clear(len(column)))
        if self.decimal == "," or column.cast(pl.Float64, strict=False).count() < column.count():
            column = _rewrite(_tidy(column), self.decimal)
        floats, integers = _finite(column), column.cast(pl.Int64, strict=False)
        if integers.count() == floats.count():
            return integers
        if column.str.contains(_FINE).any():
            return column.cast(_EXACT, strict=False)
        return floats


def share_of_numbers(column: pl.Series) -> float:
    """The share of text cells that are numbers, by either decimal sign."""
    text = _tidy(column)
    return max(_rewrite(text, sign).count() for sign in ".,") / max(1, len(text))


def split(numbers: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The whole part, exactly, and the fraction."""
    whole = numbers.floor()
    return whole.cast(pl.Int64, strict=False), (numbers - whole).cast(pl.Float64)


def floats(numbers: pl.Series, zero: int = 0) -> NDArray[np.float64]:
    """Numbers less ``zero``, which is taken off before any digit is lost. Null becomes NaN."""
    if not zero:
        return numbers.cast(pl.Float64).to_numpy()
    whole, fraction = split(numbers)
    return ((whole - zero).cast(pl.Float64) + fraction).to_numpy()


def outgrows_floats(numbers: pl.Series) -> bool:
    """Whether the numbers have more digits than a float keeps."""
    if numbers.dtype == pl.Int64:
        return bool((numbers.abs() > 2**53).any())
    return numbers.dtype == _EXACT


def _may_group(text: pl.Series, separator: str | None) -> bool:
    """Whether the points in numbers that all look like 1.234 may separate thousands.

    Semicolons separate fields where commas are decimal signs. With tabs or pipes it takes a bare
    whole number too, which a format with three decimals would not have written.
    """
    if separator in (None, ",") or not text.str.contains(_ONE_GROUP).all():
        return False
    pointed = text.str.contains(".", literal=True)
    return pointed.any() and (separator == ";" or not pointed.all())


def _finite(column: pl.Series) -> pl.Series:
    values = column.cast(pl.Float64, strict=False)
    return values if values.is_finite().all() else values.set(~values.is_finite(), None)


def _tidy(text: pl.Series) -> pl.Series:
    """ASCII digits and signs, and no spaces or apostrophes between thousands."""
    text = text.str.normalize("NFKC").str.strip_chars().str.replace("\u2212", "-", literal=True)
    spaced = text.str.contains(_SPACED).fill_null(False)
    return text.str.replace_all(r"[ '\u2019]", "").zip_with(spaced, text) if spaced.any() else text


def _rewrite(text: pl.Series, decimal: str) -> pl.Series:
    """Text as Python would write it; null where it is no number under this decimal sign."""
    group = "," if decimal == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}})"
    valid = text.str.contains(rf"^[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?$")
    plain = text.str.replace_all(group, "", literal=True).str.replace(",", ".", literal=True)
    return plain.set(~valid.fill_null(False), None)
