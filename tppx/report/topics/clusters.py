"""What is said of clusters and their outliers."""

from collections.abc import Iterator

from tppx.report.results import Results
from tppx.report.topics.shapes import (
    MOST_LISTED,
    MOST_NAMED,
    and_shape,
    largest,
)
from tppx.report.words import count, label, listed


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
        for key in largest(results):
            size = count(int(results.sizes[key]), "subject")
            if (usual := results.median_events.get(key)) is not None:
                size += f" with a median of {count(round(usual), 'event')}"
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
    if (tried := results.table("selection", "n_clusters chosen")) is not None and len(tried) > 1:
        sizes = tried["n_clusters"].to_list()
        text = f"The number of clusters was chosen among {min(sizes)} to {max(sizes)}"
        at_limit = max(sizes) in tried.filter("chosen")["n_clusters"]
        yield text + (". The largest won, so there may be more." if at_limit else ".")


TOPICS = (_clusters,)
