"""What is said of patterns, rate curves and the groups that they compare."""

from collections.abc import Iterator

import polars as pl

from tppx.report.results import Results
from tppx.report.topics.shapes import (
    CLOSE,
    MOST_LISTED,
    SIGNIFICANT,
    and_shape,
    largest,
    shape,
)
from tppx.report.words import count, label, listed, number, percent

# A subject with this share in one pattern is as good as a member of it.
_MOSTLY = 0.8


def _patterns(results: Results) -> Iterator[str]:
    if results.patterns is None:
        return
    if len(results.sizes) == 1:
        yield "All subjects follow one pattern."
    else:
        yield f"The subjects are blends of {len(results.sizes)} patterns."
    for key in largest(results):
        share = percent(results.sizes[key])
        yield f"{results.name(key)} explains {share} of the events{and_shape(results, key)}."
    subjects = results.table("subjects", "share")
    if subjects is not None and len(results.sizes) > 1:
        pure = percent(len(subjects.filter(pl.col("share") >= _MOSTLY)) / len(subjects))
        yield f"{pure} of the subjects owe {_MOSTLY:.0%} or more to a single pattern."


def _comparison(results: Results) -> Iterator[str]:
    table = results.table("comparison", "component reference ratio lower upper p_value")
    if table is None:
        return
    reference, tested = results.name(table["reference"][0]), table.drop_nulls("p_value")
    if len(tested):
        # Bonferroni's correction, as in the estimator's own p-value.
        p = min(1.0, len(table) * min(tested["p_value"]))
        pair = f"{results.name(table['component'][0])} and {reference}"
        who = f"The groups {pair}" if len(table) == 1 else f"The {len(table) + 1} groups"
        verdict = "have different rates" if p < SIGNIFICANT else "show no clear difference"
        yield f"{who} {verdict} (p\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{number(p, 2)})."
    for row in table.drop_nulls("ratio").sort("p_value").head(MOST_LISTED).to_dicts():
        yield (
            f"Group {results.name(row['component'])} has {number(row['ratio'], 2)} times the "
            f"events of {reference} (90% band {number(row['lower'], 2)} to "
            f"{number(row['upper'], 2)})."
        )
    apart = (pl.col("lower") > 1) | (pl.col("upper") < 1)
    if len(tested) and p >= SIGNIFICANT and len(tested.filter(apart)):
        yield "The test does not bear out what the band suggests. Trust the test: it assumes less."


def _effects(results: Results) -> Iterator[str]:
    table = results.table("effects", "covariate estimate lower upper p_value")
    if table is None:
        return
    clear = table.filter(pl.col("p_value") < SIGNIFICANT).sort("p_value")
    ratios = clear.select("covariate", pl.col("estimate", "lower", "upper").exp(), "p_value")
    for name, ratio, lower, upper, p in ratios.head(MOST_LISTED).rows():
        cause = label(name) if "=" in name else f"one unit more of {label(name)}"
        yield (
            f"With {cause}, the rate is {number(ratio)} times as high (90% interval "
            f"{number(lower)} to {number(upper)}, "
            f"p\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{number(p, 2)})."
        )
    rest = [label(name) for name in table.filter(pl.col("p_value") >= SIGNIFICANT)["covariate"]]
    if rest:
        names = listed(rest, "or") if len(rest) <= MOST_LISTED else count(len(rest), "covariate")
        yield f"At the {SIGNIFICANT:.0%} level, there is no clear effect of {names}."


def _rates(results: Results) -> Iterator[str]:
    several = len(results.sizes) > 1
    if results.patterns is not None or (results.assignments is not None and several):
        return
    if several and results.table("comparison", "p_value") is None:
        yield f"Each of the {len(results.sizes):,} groups got its own curve. No test compares them."
    for key in largest(results):
        if (curve := results.curve(key)) is None:
            continue
        whose = f"The rate of {results.name(key)}" if several else "The rate"
        rates, unit = curve["mean"].to_numpy(), f"events per subject per {results.time.unit}"
        mean, low, high = (number(x, 2) for x in (rates.mean(), rates.min(), rates.max()))
        if low == high:
            yield f"{whose} is constant at {mean} {unit}."
        elif curve.select(pl.max("lower") <= pl.min("upper")).item():
            yield f"{whose} averages {mean} {unit}."
            yield f"Its curve runs from {low} to {high}, but a flat line fits within its band."
        elif several:
            yield f"{whose} averages {mean} {unit}, and {shape(results, key)}."
        else:
            lowest = results.time.moment(curve["time"][int(rates.argmin())])
            low = "0" if rates.min() < 0.001 * rates.max() else low
            yield f"The rate ranges from {low} to {high} {unit}."
            yield f"It averages {mean}, is lowest around {lowest}, and {shape(results, key)}."
    if (subjects := results.table("subjects", "n_events expected")) is not None:
        observed, expected = subjects.select(pl.sum("n_events", "expected")).row(0)
        if abs(observed - expected) > max(CLOSE * expected, 3 * expected**0.5):
            yield f"The data has {count(observed, 'event')}, against {number(expected)} expected."


TOPICS = (_patterns, _comparison, _effects, _rates)
