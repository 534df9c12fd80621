import numpy as np
import polars as pl
import pytest

from tests.report.reading import flaws
from tppx.report import figures
from tppx.report.finding import finding
from tppx.report.results import Results


def said(clustered, **more):
    tables, data = clustered()
    return " ".join(finding(Results(tables | more, data.schema)))


def clusters(group, stability=(0.9, 0.9, 0.9)):
    return pl.DataFrame({"cluster": range(3), "size": 4, "stability": stability, "group": group})


def gaps(*shares):
    """Bins of a decade, the second from 0.01 hours."""
    shortest = [0, 0.01, 0.1, 1, 10, 100]
    rows = [(k, *bin_) for k, law in enumerate(shares) for bin_ in zip(shortest, law, strict=True)]
    return pl.DataFrame(rows, ["component", "shortest", "share"], orient="row", strict=False)


@pytest.mark.parametrize(
    ("group", "words"),
    [
        ([0, 0, 0], "only slices of one continuum"),
        ([0, 1, 0], "only 2 distinct groups: clusters 0 and 2 are slices"),
        ([0, 1, 2], "They are distinct groups"),
    ],
    ids=["one", "two", "three"],
)
def test_the_finding_says_how_many_groups_there_are(clustered, group, words):
    assert words in said(clustered, clusters=clusters(group))


def test_unstable_clusters_are_named_and_unmeasured_ones_are_not(clustered):
    assert "Cluster 1 is not stable (0.40" in said(clustered, clusters=clusters(0, [0.9, 0.4, 0.8]))
    silent = said(clustered, clusters=clusters(0, [None] * 3))
    assert "stable" not in silent
    assert "resampled" not in silent


def test_two_humps_of_gaps_are_sessions_and_one_is_not(clustered):
    text = said(clustered, gaps=gaps([0, 0.8, 0, 0, 0.2, 0], [0, 0, 0, 1.0, 0, 0]))
    assert "sessions of about 5, typically 114 seconds apart, with 32 hours between" in text
    assert "In cluster 1, events typically come 107 minutes to 5.6 hours apart" in text


def test_the_map_and_the_gaps_are_drawn_cleanly(clustered):
    tables, data = clustered()
    places = {"id": data.ids, "x": np.arange(12.0) ** 3, "y": np.arange(12) % 3}
    tables |= {"map": pl.DataFrame(places), "gaps": gaps(*[[0.1, 0.3, 0.1, 0.1, 0.3, 0.1]] * 3)}
    drawn = figures(tables, data.schema)
    assert sum(len(line.get_xdata()) for line in drawn["map"].axes[0].lines) == 12
    assert len(drawn["gaps"].axes[0].lines) == 3
    assert not flaws(drawn["map"])
    assert not flaws(drawn["gaps"])
