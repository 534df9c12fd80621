"""What is said of excitation, and of how well the model fits."""

from collections.abc import Iterator

import polars as pl

from tppx.report.results import Results
from tppx.report.topics.shapes import (
    CLOSE,
    SIGNIFICANT,
)
from tppx.report.words import number


def _excitation(results: Results) -> Iterator[str]:
    if (table := results.table("excitation", "component source excitation decay_time")) is None:
        return
    totals = table.group_by("component", "source").agg(pl.sum("excitation"))["excitation"]
    low, high = f"{min(totals):.2f}", f"{max(totals):.2f}"
    delay = results.time.duration(table["decay_time"][0])
    yield (
        f"On average an event directly triggers {low if low == high else f'{low} to {high}'} "
        f"further events, which come {delay} later."
    )


def _fit(results: Results) -> Iterator[str]:
    if (table := results.table("goodness_of_fit", "scope ks_statistic p_value")) is None:
        return
    test = table.row(-1, named=True)
    gaps = "The gaps between events" if test["scope"] == "all" else f"The gaps {test['scope']}"
    if test["p_value"] >= SIGNIFICANT:
        verdict = "agree with the model"
    elif test["ks_statistic"] < CLOSE:
        verdict = "are close to what the model expects"
    else:
        verdict = "depart from what the model expects"
    yield f"{gaps} {verdict} (KS distance {number(test['ks_statistic'], 2)})."


TOPICS = (_excitation, _fit)
