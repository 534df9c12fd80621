"""What is said of clusters and their outliers."""

from collections.abc import Callable, Iterator

import polars as pl

from tppx.report.gaps import GapLaw, gap_laws
from tppx.report.results import Results
from tppx.report.topics.shapes import (
    MOST_LISTED,
    MOST_NAMED,
    and_shape,
    largest,
)
from tppx.report.words import count, label, listed, percent

# Hennig's rule of thumb: a cluster whose mean Jaccard index is lower is not to be relied on.
_STABLE = 0.75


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
        yield from _distinctness(results)
        yield from _stability(results)
        for key in largest(results):
            size = count(int(results.sizes[key]), "subject")
            if (usual := results.median_events.get(key)) is not None:
                median = "a median of " * (results.sizes[key] > 1)
                size += f" with {median}{count(round(usual), 'event')}"
            yield f"{results.name(key)} has {size}{and_shape(results, key)}."
        if sum(sizes := sorted(results.sizes.values())[:-MOST_LISTED]):
            rest = count(sum(size > 0 for size in sizes), "smaller cluster")
            yield f"That leaves {count(int(sum(sizes)), 'subject')} in {rest}."
    elif "anomalies" not in results.tables:
        apart = f", and {len(odd):,} that do{'es' * (len(odd) == 1)} not fit it" if len(odd) else ""
        yield f"There is one cluster of {count(len(table) - len(odd), 'subject')}{apart}."
    if table["shift"].ne(0).any():
        yield "These times are for a subject with no shift. Each one runs later by its own."
    if len(odd) and "outlier_score" in odd:
        ids = odd.sort("outlier_score", descending=True, nulls_last=True)["id"][:MOST_NAMED]
        names = listed([label(name) for name in ids])
        yield f"The oddest subject{'s are' if len(ids) > 1 else ' is'} {names}."
        if "reason" in odd and (reason := odd.filter(id=ids[0])["reason"][0]):
            yield f"What stands out in {label(ids[0])}: {label(reason, 120)}."
    if (tried := results.table("selection", "n_clusters chosen")) is not None and len(tried) > 1:
        sizes = tried["n_clusters"].to_list()
        text = f"The number of clusters was chosen among {min(sizes)} to {max(sizes)}"
        at_limit = max(sizes) in tried.filter("chosen")["n_clusters"]
        sliced = any(len(members) > 1 for members in _groups(results))
        verdict = "as it tends to in a continuum" if sliced else "so there may be more"
        yield text + (f". The largest won, {verdict}." if at_limit else ".")


def _groups(results: Results) -> list[list[int]]:
    """The clusters that have members, by group."""
    if (table := results.table("clusters", "cluster group")) is None:
        return []
    table = table.filter(pl.col("cluster").is_in([k for k, size in results.sizes.items() if size]))
    return table.group_by("group", maintain_order=True).agg("cluster")["cluster"].to_list()


def _distinctness(results: Results) -> Iterator[str]:
    groups = _groups(results)
    sliced = [members for members in groups if len(members) > 1]
    if len(groups) == 1 and sliced:
        yield (
            "They are not distinct groups. No valley separates any two, so as far as this data "
            "shows they are only slices of one continuum."
        )
    elif sliced:
        which = "; so are ".join(_named(members) for members in sliced[1:])
        yield (
            f"They form only {len(groups)} distinct groups: {_named(sliced[0])} are slices of one "
            f"continuum{which and '; so are '}{which}."
        )
    elif len(groups) > 1:
        yield "They are distinct groups, with few subjects in between."


def _stability(results: Results) -> Iterator[str]:
    if (table := results.table("clusters", "cluster size stability")) is None:
        return
    table = table.drop_nulls("stability").filter(pl.col("size") > 0)
    weak = table.filter(pl.col("stability") < _STABLE)
    if len(weak):
        which = "None is" if len(weak) == len(table) else f"{_named(weak['cluster'].to_list())}"
        verb = "" if len(weak) == len(table) else " is not" if len(weak) == 1 else " are not"
        reach = " to ".join(dict.fromkeys(f"{x:.2f}" for x in weak["stability"].sort()[[0, -1]]))
        yield (
            f"{which.capitalize()}{verb} stable ({reach} out of 1): another sample or seed would "
            f"draw {'it' if len(weak) == 1 else 'them'} differently."
        )
    elif len(table) > 1:
        yield "Each comes back when the subjects are resampled."


def _named(clusters: list[int]) -> str:
    return f"cluster{'s' * (len(clusters) > 1)} {listed([str(key) for key in clusters])}"


def _gaps(results: Results) -> Iterator[str]:
    laws = gap_laws(results)
    for key in (key for key in largest(results) if key in laws):
        text = _spacing(laws[key], results.time.duration)
        yield (
            f"In {results.name(key).lower()}, {text}." if len(laws) > 1 else f"{text.capitalize()}."
        )


def _spacing(law: GapLaw, duration: Callable[[float], str]) -> str:
    if (short := law.within_sessions()) is None:
        low, high = (duration(law.quantile(level)) for level in (0.25, 0.75))
        return f"events typically come {low} to {high} apart"
    within, between = (duration(law.quantile(x)) for x in (short / 2, (1 + short) / 2))
    if (size := round(1 / (1 - short))) < 2:
        return f"{percent(short)} of gaps last about {within}, and the rest about {between}"
    sessions = f"sessions of about {size}, typically {within} apart"
    return f"events come in {sessions}, with {between} between sessions"


TOPICS = (_clusters, _gaps)
