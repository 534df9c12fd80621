"""Tables on disk: exact in Parquet, and safe to open in a spreadsheet in CSV."""

from pathlib import Path

import polars as pl

from tppx.data.atomic import replacing
from tppx.data.errors import DataError

DATE_FORMAT = "%Y-%m-%dT%H:%M:%S%.f"
# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first. Text that
# already has apostrophes there gets one more, so that `unguard` can tell the two apart.
_FORMULA = r"'*[ ]*[=+\-@\t\r\n]"
_NUMBER = r"^[+-]?[0-9]+(\.[0-9]+)?$"


def write_table(frame: pl.DataFrame, path: str | Path) -> None:
    """Write a ``.csv`` or ``.parquet`` file, whole or not at all."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise DataError(f"Cannot write {path}: its name must end in .csv or .parquet.")
    with replacing(path) as draft:
        if suffix == ".parquet":
            frame.write_parquet(draft)
            return
        names = _guard(pl.Series(frame.columns, dtype=pl.String))
        safe = pl.DataFrame(
            {name: _guard(column) for name, column in zip(names, frame, strict=True)}
        )
        safe.write_csv(draft, datetime_format=DATE_FORMAT)


def unguard(text: pl.Series) -> pl.Series:
    """Text as it was before `write_table` kept it from becoming a formula."""
    return text.str.replace(f"^'({_FORMULA})", "${1}")


def _guard(column: pl.Series) -> pl.Series:
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return column
    text = column.cast(pl.String)
    return text.zip_with(text.str.contains(_NUMBER), text.str.replace(f"^({_FORMULA})", "'${1}"))
