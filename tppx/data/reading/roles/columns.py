"""Which column plays which role: the one that was asked for, or the one with a usual name."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tppx.data.errors import DataError
from tppx.data.reading.table import Table, listed

# The column that a folder's table gains.
FILE_NAME = "file name"


@dataclass(frozen=True)
class Role:
    """A reader's keyword, with patterns for its usual names in snake case, the surest first."""

    keyword: str
    patterns: tuple[str, ...]

    def candidates(self, names: list[str]) -> list[str]:
        """The names that fit the surest pattern that any of them fits."""
        keys = {name: snake_case(name) for name in names}
        for pattern in self.patterns:
            if found := [name for name, key in keys.items() if re.fullmatch(pattern, key)]:
                return found
        return []


_WHO = (
    "user|subject|patient|participant|customer|client|person|member|author|sequence|seq|entity|case"
)
# A bare `id` beside a `user_id` numbers the rows.
ID = Role(
    "id",
    (
        rf"({_WHO})_?id|case_concept_name",
        rf"({_WHO})(_?name)?|uid|usubjid",
        r"id",
        r"seq_idx|(account|device|visitor|player|session)(_?id)?",
        r"(unique|series)_?id|series",
    ),
)
TIME = Role(
    "time",
    (
        r"(event_?)?(time_?stamps?|date_?time|times?)|ts|t|time_timestamp",
        r"time_since_start|(event_?)?date|(occurred|created)(_?at)?|epoch|at|ds",
        r"\w+_at|(?!\w*zone)(\w+_)?(time|timestamp|datetime|date|ts|epoch)(_\w+)?",
    ),
)
DATE = Role("date", (r"(event_?)?date|day",))
MARK = Role(
    "mark",
    (r"marks?|event_?type", r"type_event|concept_name", r"event(_?name)?|action|activity", "type"),
)
STATUS = Role("status", (r"event|(event|recurrence)_?(status|indicator|flag)", r"status|delta"))
TOTAL = Role(
    "count",
    (r"counts?|(n_?|num_?)events|events?_?count", r"y|n|cnt|totals?|events", r"\w+_count|values?"),
)
GAPS = Role("gaps", ())
EVENTS_IN_ROW = Role("count", ())
PERIOD = Role("period", ())
LABEL = Role("label", (r"label",))
WINDOW_START = Role("start", (r"window_start",))
WINDOW_END = Role("end", (r"window_end",))

START = Role("start", (r"t?(start|begin)|from|t0|left", r"(\w+_)?(start|begin|from)(_\w+)?"))
END = Role(
    "end",
    (
        r"t?(end|stop)|to|until|t1|right",
        r"(\w+_)?(end|stop|to)(_\w+)?",
        r"(visit_?)?(time|date|day|week|month)s?|timestamp|t",
        r"(\w+_)?(time|date|day|week|month)s?(_\w+)?",
        r"visit",
    ),
)
COUNT = Role("count", (r"counts?|(n_?|num_)?events|event_?count", r"n"))
GROUP = Role("group", LABEL.patterns)


class Wanted:
    """What a reader looks for: each role, and what the user gave for it."""

    def __init__(self, given: Mapping[Role, Any], covariates: Sequence[str] = ()) -> None:
        self.given, self.covariates = given, covariates
        asked = [*given.values(), *covariates]
        self._asked = {_squashed(name) for name in asked if isinstance(name, str)}
        self._usual = re.compile("|".join(p for role in given for p in role.patterns))

    def __contains__(self, name: str) -> bool:
        return _squashed(name) in self._asked or bool(self._usual.fullmatch(snake_case(name)))


class Columns:
    """Gives a table's columns their roles, each column one at most unless the user says so."""

    def __init__(self, table: Table, wanted: Wanted) -> None:
        self._table, self._given = table, wanted.given
        self._covariates = wanted.covariates
        self._derived: set[str] = set()
        self.chosen: dict[str, str] = {}

    def named(self, name: Any) -> str | None:
        """The column of this name, whatever its case and spacing."""
        names = self._table.cells.columns
        if not isinstance(name, str):
            return None
        found = [name] if name in names else [n for n in names if _squashed(n) == _squashed(name)]
        if len(found) > 1:
            raise self._table.error(f"{listed(found)} could each be {name!r}. Spell one exactly.")
        return found[0] if found else None

    def optional(self, role: Role) -> str | None:
        """The role's column, if it has one. The user turns a role off with ``False``."""
        asked = self._given.get(role)
        if asked is None:
            found = self._usual(role)
        elif asked is False:
            found = None
        elif not isinstance(asked, str | int) or asked is True:
            raise DataError(f"{role.keyword} must be the name of a column, not {asked!r}.")
        elif (found := self.named(str(asked))) is None:
            raise self._table.error(f"{role.keyword}={asked!r} is not a column. {self._choices()}")
        return found and self.take(role, found)

    def required(self, role: Role) -> str:
        """The role's column."""
        if (found := self.optional(role)) is None:
            raise self.missing(role)
        return found

    def covariates(self) -> tuple[str, ...]:
        """The columns that were named as covariates."""
        found = {name: self.named(name) for name in self._covariates}
        for name, column in found.items():
            if column is None:
                raise self._table.error(f"covariates: {name!r} is not a column. {self._choices()}")
        return tuple(dict.fromkeys(filter(None, found.values())))

    def subject(self) -> str | None:
        """The column of ids: by its name, the files' names in a folder, or the last one left."""
        table, unused = self._table, self.unused()
        if self._given[ID] is None and table.files is not None:
            # A bare `id` in a folder's files may number their rows, but a `user_id` does not.
            found = Role("id", ID.patterns[:2]).candidates(unused)
            return self.take(ID, found[0] if len(found) == 1 else FILE_NAME)
        alone = self._given[ID] is None and len(unused) == 1
        if alone and (not table.named or snake_case(unused[0]).endswith("_id")):
            return self.take(ID, unused[0])
        return self.optional(ID)

    def take(self, role: Role, name: str) -> str:
        """Give a column a role."""
        if f"{name} (2)" in self._table.cells.columns and self._given.get(role) is None:
            raise self.ambiguous(role, [name, f"{name} (2)"])
        self._table.load(name)
        self.chosen[role.keyword] = name
        return name

    def derive(self, name: str) -> None:
        """Take in a column that was made from others, which have their roles."""
        self._derived.add(name)

    def release(self, role: Role) -> None:
        """Take back a role from a column that turned out not to play it."""
        del self.chosen[role.keyword]

    def missing(self, role: Role, otherwise: str = "") -> DataError:
        """The error for a role that no column could be found for."""
        return self._table.error(
            f"cannot tell which column holds the {role.keyword}. {self._choices()} "
            f'Name one with {role.keyword}="..."{otherwise}.'
        )

    def unused(self) -> list[str]:
        """The columns that have no role and were not asked for."""
        taken = {
            *self.chosen.values(),
            *map(self.named, [*self._given.values(), *self._covariates]),
        }
        return [name for name in self._table.cells.columns if name not in taken | self._derived]

    def describe(self) -> str:
        """A line for the summary."""
        order = dict.fromkeys([*(role.keyword for role in self._given), *self.chosen])
        keywords = [keyword for keyword in order if keyword in self.chosen]
        roles = ", ".join(f"{keyword} = {self.chosen[keyword]!r}" for keyword in keywords)
        unused = f"; not used: {listed(self.unused(), 8)}" if self.unused() else ""
        return f"Columns: {roles}{unused}"

    def _usual(self, role: Role) -> str | None:
        found = role.candidates(self.unused())
        if len(found) > 1:
            raise self.ambiguous(role, found)
        return found[0] if found else None

    def ambiguous(self, role: Role, names: list[str]) -> DataError:
        """The error for a role that several columns could play."""
        return self._table.error(
            f"the columns {listed(names)} could each hold the {role.keyword}. "
            f"Choose one, as in {role.keyword}={names[0]!r}."
        )

    def _choices(self) -> str:
        table = self._table
        if table.named:
            return f"The columns are {listed(table.cells.columns)}."
        return (
            f"There is no header, so the columns are called {listed(table.cells.columns)}; "
            f"the first row is {listed(table.cells.row(0))}."
        )


def column_names(covariates: Any) -> tuple[str, ...]:
    """The names in a setting for ``covariates``."""
    names = [covariates] if isinstance(covariates, str) else covariates
    if names is None:
        return ()
    if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
        raise DataError(f"covariates must be a list of column names, not {covariates!r}.")
    return tuple(names)


def is_code(name: str) -> bool:
    """Whether a column's name says that its numbers are names."""
    return bool(re.search(r"(^|_)(id|code|no|nr|key)$", snake_case(name)))


def snake_case(name: str) -> str:
    """``" userID "`` and ``"User Id"`` both become ``"user_id"``."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return "_".join(re.findall(r"[^\W_]+", spaced.casefold()))


def distinct(names: list[str]) -> list[str]:
    """Column names with none blank and none repeated."""
    result: list[str] = []
    seen: dict[str, int] = {}
    for position, written in enumerate(names, start=1):
        name = written.strip() or f"column_{position}"
        if re.fullmatch(r"\*|\^.*\$", name, re.DOTALL):
            name = f"({name})"  # Polars would take it for a pattern.
        while name in seen:
            seen[name] += 1
            name = f"{name} ({seen[name]})"
        seen[name] = 1
        result.append(name)
    return result


def _squashed(name: str) -> str:
    return snake_case(name).replace("_", "") or name
