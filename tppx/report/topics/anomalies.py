"""What is said of stretches of time that do not belong."""

from collections.abc import Iterator

from tppx.report.charts.anomalies import COLUMNS, KINDS, length, stamp, tally
from tppx.report.results import Results
from tppx.report.words import count, label, number


def _anomalies(results: Results) -> Iterator[str]:
    if (table := results.table("anomalies", COLUMNS)) is None:
        if "anomalies" in results.tables and results.tables["anomalies"].is_empty():
            yield "No silence or burst stands out from chance."
        return
    affected = table["id"].n_unique()
    total = affected if results.assignments is None else len(results.assignments)
    where = f"{affected:,} of {total:,} subjects" if total > affected else count(total, "subject")
    yield f"Found {tally(table) or count(len(table), 'odd stretch')} in {where}."
    for row in table.unique("kind", keep="first", maintain_order=True).to_dicts():
        yield (
            f"The strongest {KINDS.get(row['kind'], 'stretch')} is in subject {label(row['id'])}, "
            f"from {stamp(results.time, row['start'])} for "
            f"{length(results.time, row['end'] - row['start'])}: "
            f"{count(round(row['observed']), 'event')}, against {number(row['expected'], 2)} "
            "expected."
        )


TOPICS = (_anomalies,)
