"""What is said of a forecast, and of a fit that was stopped by validation data."""

from collections.abc import Iterator

from tppx.report.results import Results
from tppx.report.words import count, label, number


def _forecast(results: Results) -> Iterator[str]:
    if (table := results.table("forecast", "id mean lower upper")) is None:
        return
    top = table.sort("mean", descending=True, maintain_order=True).row(0, named=True)
    spread = f"(90% interval {top['lower']:,.0f} to {top['upper']:,.0f})"
    if len(table) == 1:
        yield f"The forecast is {number(top['mean'])} more events {spread}."
        return
    total = number(float(table["mean"].sum()))
    yield f"The forecast is {total} more events from {count(len(table), 'subject')}."
    yield f"The most are expected of {label(top['id'])}: {number(top['mean'])} {spread}."


def _validation(results: Results) -> Iterator[str]:
    if (table := results.table("history", "objective validation_log_likelihood")) is not None:
        yield (
            f"After {count(len(table), 'epoch')}, the validation data has a log-likelihood of "
            f"{number(table['objective'][-1])} per event."
        )


TOPICS = (_forecast,)
LATER_TOPICS = (_validation,)
