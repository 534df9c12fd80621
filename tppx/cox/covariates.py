"""From columns that describe subjects to the terms of a proportional rates model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.stats import t as student

from tppx.data import DataError
from tppx.data.subjects import Subjects
from tppx.training.curves import LEVEL

# More terms than this are more likely a column of ids than categories to compare.
_MOST_TERMS = 200
# A standardised term that the others explain to within this share is a combination of them.
_COLLINEAR = 1e-6

# ``column``; for a category its ``level`` and all the ``levels``; ``centre`` and ``spread``.
# They are plain values, so that a model file can hold them.
Term = dict[str, Any]


def terms_of(data: Subjects[Any], group: NDArray[np.int64]) -> list[Term]:
    """A term for each numeric covariate, and for each category but a column's first.

    Raises `DataError` unless the data can tell every term's effect, beside a curve for each group.
    """
    if data.covariates is None or not data.covariates.width:
        return []
    terms = [term for name in data.covariates.columns for term in _terms(_column(data, name))]
    room = min(_MOST_TERMS, len(data) - int(group.max()) - 2)
    if len(terms) > room:
        raise DataError(
            f"The covariates {data.covariates.columns} make {len(terms):,} terms, and the most for "
            f"{len(data):,} subjects is {max(0, room)}. Merge categories, or leave columns out."
        )
    for term in terms:
        values = _values(data, term)
        term |= {"centre": float(values.mean()), "spread": float(values.std())}
    _check_rank(design(data, terms), group, [_name(term) for term in terms])
    for name in data.covariates.columns:
        _check_events(_column(data, name), data.event_counts)
    return terms


def design(data: Subjects[Any], terms: Sequence[Term]) -> NDArray[np.float64]:
    """``[N, P]`` the terms' values, standardised as they were in the training data."""
    columns = [(_values(data, term) - term["centre"]) / term["spread"] for term in terms]
    return np.reshape(columns, (len(terms), len(data))).T.copy()


def effects_table(
    terms: Sequence[Term],
    estimate: NDArray[np.float64],
    std_error: NDArray[np.float64],
    freedom: NDArray[np.float64],
) -> pl.DataFrame:
    """The ``effects`` table, from ``[P]`` figures for the standardised terms."""
    spread = np.array([term["spread"] for term in terms])
    estimate, std_error = estimate / spread, std_error / spread
    margin = student.ppf((1 + LEVEL) / 2, freedom) * std_error
    return pl.DataFrame(
        {
            "covariate": [_name(term) for term in terms],
            "estimate": estimate,
            "std_error": std_error,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "p_value": 2 * student.sf(np.abs(estimate) / std_error, freedom),
        }
    )


def _name(term: Term) -> str:
    return f"{term['column']}={term['level']}" if "level" in term else term["column"]


def _is_number(column: pl.Series) -> bool:
    return column.dtype.is_numeric() or column.dtype == pl.Boolean


def _column(data: Subjects[Any], name: str) -> pl.Series:
    if data.covariates is None or name not in data.covariates.columns:
        raise DataError(
            f"The model has the covariate {name!r}. Name it in this data's `covariates`."
        )
    column = data.covariates[name]
    missing = column.is_null()
    if _is_number(column):
        missing |= ~column.cast(pl.Float64).is_finite().fill_null(False)
    if missing.any():
        raise DataError(
            f"The covariate {name!r} is missing or not finite for {missing.sum():,} of the "
            f"subjects, first {str(data.ids[missing.arg_true()[0]])!r}. Fill it in, or leave "
            "those out."
        )
    return column


def _terms(column: pl.Series) -> list[Term]:
    if column.n_unique() == 1:
        raise DataError(
            f"The covariate {column.name!r} is constant: {column[0]!r} for every subject, so it "
            "has no effect to estimate. Leave it out."
        )
    if _is_number(column):
        return [{"column": column.name}]
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        raise DataError(
            f"The covariate {column.name!r} holds {column.dtype} values. Give numbers or text."
        )
    ordered = column if column.dtype == pl.Enum else column.cast(pl.String)
    levels = ordered.unique().sort().to_list()
    return [{"column": column.name, "level": level, "levels": levels} for level in levels[1:]]


def _values(data: Subjects[Any], term: Term) -> NDArray[np.float64]:
    column = _column(data, term["column"])
    if "level" not in term:
        if not _is_number(column):
            raise DataError(f"The covariate {column.name!r} must hold numbers, as in the fit.")
        return column.cast(pl.Float64).to_numpy()
    text = column.cast(pl.String)
    if len(unknown := text.filter(~text.is_in(term["levels"]))):
        raise DataError(
            f"The model has not seen {column.name}={unknown[0]!r}; it knows {term['levels']}. "
            "Remove those subjects, or fit again with them."
        )
    return (text == term["level"]).cast(pl.Float64).to_numpy()


def _check_rank(values: NDArray[np.float64], group: NDArray[np.int64], names: list[str]) -> None:
    n_groups = int(group.max()) + 1
    matrix = np.hstack([np.eye(n_groups)[group], values])
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    lost = np.abs(triangle.diagonal()) < _COLLINEAR * np.sqrt(len(matrix))
    if lost.any():
        at = int(lost.argmax())
        used = np.abs(np.linalg.solve(triangle[:at, :at], triangle[:at, at])) > 1e-4
        others = [repr(name) for name, u in zip(names, used[n_groups:], strict=False) if u]
        if n_groups > 1 and used[:n_groups].any():
            others.append("the groups, which have a curve each")
        raise DataError(
            f"The covariate {names[at - n_groups]!r} is collinear with {' and '.join(others)}, so "
            "their effects cannot be told apart. Leave one of them out."
        )


def _check_events(column: pl.Series, counts: NDArray[np.int64]) -> None:
    """An effect is infinite if a category has no events, or one extreme of a number has all."""
    active = column.filter(counts > 0)
    if _is_number(column):
        extreme = active.n_unique() == 1 and active[0] in (column.min(), column.max())
        silent = (
            column.filter(column != active[0]) if extreme else column.head(active.is_empty() * 1)
        )
    else:
        silent = column.filter(~column.is_in(active.unique().to_list()))
    if len(silent):
        raise DataError(
            f"No subject with {column.name}={silent[0]!r} has an event, so that effect is "
            "infinite. Merge the value with another, or leave the covariate out."
        )
