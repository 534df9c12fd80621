import io

import pytest

from tests.report.reading import Page, drawn_texts, flaws
from tppx.report import figures

pytestmark = pytest.mark.filterwarnings("error")
# The last is a character for private use, which no font has to have.
NAMES = ["<script>", r"$\frac$", "=1+1", "東京", "</svg>&amp;", "{{ 7 }}\U0010fffd"]


def test_the_user_s_text_stays_text_in_the_page(clustered):
    tables, data = clustered(6, ids=NAMES, marks=NAMES)
    page = Page.of(tables, data, warnings=["<script>alert(1)</script>"])
    assert "script" not in page.tags
    assert "<script>alert(1)</script>" in page.texts
    # Each name heads a mark's panel and an odd subject's, and has a row in the table under them.
    assert all(page.texts.count(name) >= 3 for name in NAMES)


def test_the_user_s_text_stays_text_in_figures(clustered, caplog):
    tables, data = clustered(6, ids=NAMES, marks=NAMES)
    drawn = figures(tables, data.schema, data)
    for name in ("marks", "outliers"):
        drawn[name].savefig(io.BytesIO(), format="pdf")
        assert set(NAMES) <= set(dict(drawn_texts(drawn[name])))
    assert [record.message for record in caplog.records if record.levelname != "INFO"] == []


def test_long_names_are_shortened_to_fit(clustered):
    names = [f"{letter * 300}{i}" for i, letter in enumerate("Wa東Wa東")]
    tables, data = clustered(6, ids=names, marks=names)
    drawn = figures(tables, data.schema, data)
    assert flaws(drawn["marks"]) == flaws(drawn["outliers"]) == []


def test_the_page_needs_nothing_else_and_has_its_parts_in_order(clustered):
    page = Page.of(*clustered())
    assert page.ids == ["data", "intensity", "marks", "raster", "outliers", "warnings", "reproduce"]
    assert page.addresses
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    assert not page.tags & {"link", "script", "iframe"}


def test_a_large_run_gives_a_small_page_that_says_what_it_leaves_out(clustered):
    page = Page.of(*clustered(100_000, n_clusters=50, marks=[f"m{i}" for i in range(100)]))
    assert page.size < 5_000_000
    text = " ".join(page.texts)
    assert "the 12 largest clusters of 50" in text
    assert "the 9 busiest marks of 100" in text
    assert "An even sample of" in text
