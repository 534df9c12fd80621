"""What is said of incidents, of single subjects' stretches, and of lasting changes."""

from collections.abc import Iterator
from typing import Any

from tppx.report.charts.anomalies import COLUMNS, KINDS, tally
from tppx.report.charts.incidents import (
    CHANGES,
    DIRECTIONS,
    INCIDENTS,
    change_name,
    length,
    pace,
    stamp,
    whole_window,
)
from tppx.report.results import Results
from tppx.report.words import count, label, listed, number


def _incidents(results: Results) -> Iterator[str]:
    if (table := results.table("incidents", INCIDENTS)) is None:
        return
    row = table.row(0, named=True)
    which = "It is" if table.height == 1 else "The strongest is"
    yield f"Found {count(table.height, 'incident')} that several subjects share."
    yield (
        f"{which} a {DIRECTIONS.get(row['kind'], 'stretch')} in "
        f"{count(row['n_subjects'], 'subject')}, {_extent(results, row)}"
    )


def _anomalies(results: Results) -> Iterator[str]:
    if (table := results.table("anomalies", COLUMNS)) is None:
        return
    affected = table["id"].n_unique()
    total = affected if results.assignments is None else len(results.assignments)
    where = f"{affected:,} of {total:,} subjects" if total > affected else count(total, "subject")
    yield f"Found {tally(table) or count(len(table), 'odd stretch')} in {where}."
    for row in table.unique("kind", keep="first", maintain_order=True).to_dicts():
        yield (
            f"The strongest {KINDS.get(row['kind'], 'stretch')} is in subject {label(row['id'])}, "
            f"{_extent(results, row)}"
        )


def _changes(results: Results) -> Iterator[str]:
    if (table := results.table("changes", CHANGES)) is None:
        return
    names = {"arrival": "arrival", "departure": "departure", "level": "step"}
    sizes = {name: int((table["kind"] == kind).sum()) for kind, name in names.items()}
    row = table.row(0, named=True)
    yield f"Lasting changes: {listed([count(size, x) for x, size in sizes.items() if size])}."
    which = "It" if table.height == 1 else "The clearest"
    yield (
        f"{which} is the {change_name(row)} of subject {label(row['id'])} at "
        f"{stamp(whole_window(results), row['time'])}, from a rate of "
        f"{pace(results, row['before'])} to {pace(results, row['after'])}."
    )


def _nothing_else(results: Results) -> Iterator[str]:
    if "anomalies" in results.tables and results.tables["anomalies"].is_empty():
        besides = results.table("incidents", INCIDENTS) is not None
        yield f"No {'other ' * besides}silence or burst stands out from chance."


def _choices(results: Results) -> Iterator[str]:
    if (table := results.table("choices", "family null allows_for")) is None:
        return
    family, null, allowed = table.select("family", "null", "allows_for").row(0)
    if null == "model":
        yield f"Stretches are judged by the {label(family)} model."
        return
    allowing = f": {listed(allowed.split(', '))}" if allowed else ""
    yield f"What is ordinary was learned from the log{allowing}."
    yield f"The {label(family)} model gives only the curve, and has no say in those findings."


def _extent(results: Results, row: dict[str, Any]) -> str:
    time = whole_window(results)
    return (
        f"from {stamp(time, row['start'])} for {length(time, row['end'] - row['start'])}: "
        f"{count(round(row['observed']), 'event')}, against {number(row['expected'], 2)} expected."
    )


TOPICS = (_incidents, _anomalies, _changes, _nothing_else, _choices)
