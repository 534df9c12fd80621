"""What was found, in plain words."""

from collections.abc import Iterator

import polars as pl

from tppx.report.charts.anomalies import COLUMNS, KINDS, length, stamp, tally
from tppx.report.guard import optional
from tppx.report.results import Results
from tppx.report.words import count, label, listed, number, percent

_MOST_LISTED, _MOST_NAMED = 6, 3
_SIGNIFICANT = 0.05
# With enough gaps every model is rejected. A misfit below this share is of no consequence.
_CLOSE = 0.05
_MOSTLY = 0.8


def finding(results: Results) -> list[str]:
    """Sentences, the most important first. There is always at least one."""
    sentences: list[str] = []
    for topic in (_anomalies, _patterns, _clusters, _comparison, _rates, _excitation, _fit):
        with optional(f"what it would say of the {topic.__name__.lstrip('_')}"):
            sentences.extend(topic(results))
    return sentences or [f"The model gave {count(len(results.tables), 'table')}."]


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


def _patterns(results: Results) -> Iterator[str]:
    if results.patterns is None:
        return
    if len(results.sizes) == 1:
        yield "All subjects follow one pattern."
    else:
        yield f"The subjects are blends of {len(results.sizes)} patterns."
    for key in _largest(results):
        share = percent(results.sizes[key])
        yield f"{results.name(key)} explains {share} of the events{_and_shape(results, key)}."
    subjects = results.table("subjects", "share")
    if subjects is not None and len(results.sizes) > 1:
        pure = percent(len(subjects.filter(pl.col("share") >= _MOSTLY)) / len(subjects))
        yield f"{pure} of the subjects owe {_MOSTLY:.0%} or more to a single pattern."


def _clusters(results: Results) -> Iterator[str]:
    if (table := results.assignments) is None:
        return
    odd = table.filter("is_outlier")
    occupied = sum(size > 0 for size in results.sizes.values())
    if len(results.sizes) > 1:
        fall = "falls" if len(table) - len(odd) == 1 else "fall"
        if not len(odd):
            yield f"{count(len(table), 'subject')} {fall} into {count(occupied, 'cluster')}."
        elif occupied:
            yield (
                f"{count(len(table) - len(odd), 'subject')} {fall} into "
                f"{count(occupied, 'cluster')}, and {len(odd):,} fit{'s' * (len(odd) == 1)} none."
            )
        else:
            yield "No subject fits any of the clusters."
        for key in _largest(results):
            size = count(int(results.sizes[key]), "subject")
            if (usual := results.median_events.get(key)) is not None:
                size += f" with a median of {count(round(usual), 'event')}"
            yield f"{results.name(key)} has {size}{_and_shape(results, key)}."
        if sum(sizes := sorted(results.sizes.values())[:-_MOST_LISTED]):
            rest = count(sum(size > 0 for size in sizes), "smaller cluster")
            yield f"That leaves {count(int(sum(sizes)), 'subject')} in {rest}."
    elif "anomalies" not in results.tables:
        apart = f", and {len(odd):,} that do{'es' * (len(odd) == 1)} not fit it" if len(odd) else ""
        yield f"There is one cluster of {count(len(table) - len(odd), 'subject')}{apart}."
    if table["shift"].ne(0).any():
        yield "These times are for a subject with no shift. Each one runs later by its own."
    if len(odd) and "outlier_score" in odd:
        ids = odd.sort("outlier_score", descending=True, nulls_last=True)["id"][:_MOST_NAMED]
        names = listed([label(name) for name in ids])
        yield f"The oddest subject{'s are' if len(ids) > 1 else ' is'} {names}."
    if (tried := results.table("selection", "n_clusters chosen")) is not None and len(tried) > 1:
        sizes = tried["n_clusters"].to_list()
        text = f"The number of clusters was chosen among {min(sizes)} to {max(sizes)}"
        at_limit = max(sizes) in tried.filter("chosen")["n_clusters"]
        yield text + (". The largest won, so there may be more." if at_limit else ".")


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
        verdict = "have different rates" if p < _SIGNIFICANT else "show no clear difference"
        yield f"{who} {verdict} (p\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{number(p, 2)})."
    for row in table.drop_nulls("ratio").sort("p_value").head(_MOST_LISTED).to_dicts():
        yield (
            f"Group {results.name(row['component'])} has {number(row['ratio'], 2)} times the "
            f"events of {reference} (90% band {number(row['lower'], 2)} to "
            f"{number(row['upper'], 2)})."
        )
    apart = (pl.col("lower") > 1) | (pl.col("upper") < 1)
    if len(tested) and p >= _SIGNIFICANT and len(tested.filter(apart)):
        yield "The test does not bear out what the band suggests. Trust the test: it assumes less."


def _rates(results: Results) -> Iterator[str]:
    several = len(results.sizes) > 1
    if results.patterns is not None or (results.assignments is not None and several):
        return
    if several and results.table("comparison", "p_value") is None:
        yield f"Each of the {len(results.sizes):,} groups has a rate of its own."
    for key in _largest(results):
        if (curve := results.curve(key)) is None:
            continue
        whose = f"The rate of {results.name(key)}" if several else "The rate"
        rates, unit = curve["mean"].to_numpy(), f"events per subject per {results.time.unit}"
        mean, low, high = (number(x, 2) for x in (rates.mean(), rates.min(), rates.max()))
        if low == high:
            yield f"{whose} is constant at {mean} {unit}."
        elif curve.select(pl.max("lower") <= pl.min("upper")).item():
            yield f"{whose} is about {mean} {unit}, and a flat line fits within its band."
        elif several:
            yield f"{whose} averages {mean} {unit}, and {_shape(results, key)}."
        else:
            lowest = results.time.moment(curve["time"][int(rates.argmin())])
            low = "0" if rates.min() < 0.001 * rates.max() else low
            yield f"The rate ranges from {low} to {high} {unit}."
            yield f"It averages {mean}, is lowest around {lowest}, and {_shape(results, key)}."
    if (subjects := results.table("subjects", "n_events expected")) is not None:
        observed, expected = subjects.select(pl.sum("n_events", "expected")).row(0)
        if abs(observed - expected) > max(_CLOSE * expected, 3 * expected**0.5):
            yield f"The data has {count(observed, 'event')}, against {number(expected)} expected."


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
    if test["p_value"] >= _SIGNIFICANT:
        verdict = "agree with the model"
    elif test["ks_statistic"] < _CLOSE:
        verdict = "are close to what the model expects"
    else:
        verdict = "depart from what the model expects"
    yield f"{gaps} {verdict} (KS distance {number(test['ks_statistic'], 2)})."


def _largest(results: Results) -> list[object]:
    """The components that get a sentence each, in the tables' order."""
    largest = sorted(results.sizes, key=lambda key: -results.sizes[key])[:_MOST_LISTED]
    return [key for key in results.components if key in largest]


def _and_shape(results: Results, key: object) -> str:
    if results.curve(key) is None:
        return ""
    return f", and {_shape(results, key)}"


def _shape(results: Results, key: object) -> str:
    if not (peaks := results.peaks(key)):
        return "is nearly flat over time"
    if len(peaks) > _MOST_NAMED:
        return f"peaks {len(peaks)} times, most of all around {results.time.moment(peaks[0])}"
    moments = [results.time.moment(peak) for peak in sorted(peaks)]
    return f"peaks around {listed(moments[:1] + [m.removeprefix('time ') for m in moments[1:]])}"
