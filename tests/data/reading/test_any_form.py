"""Random data, saved in a random form by other means than tppx's, reads back equal."""

import bz2
import csv
import gzip
import io
import json
import lzma
import tempfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.equality import moments
from tppx import read_events

pytestmark = pytest.mark.filterwarnings("ignore::tppx.DataWarning")

IDS = ["007", "7", "NA", "null", "12345678901234567890", "12345678901234567891", "Zoë", "a,b"]
IDS += ["x;y", 'say "hi"', "O'Neil", "p|q", "two words", "1.50", "user"]
HEADERS = [
    ("user_id", "timestamp", "event_type"),
    ("ID", "Time", "Mark"),
    (" User ID ", "Created At ", " Event Type"),
    ("customerId", "eventTime", "action"),
]


def _unix(at):
    return int(at.replace(tzinfo=UTC).timestamp())


def _elsewhere(at):
    zone = timezone(timedelta(minutes=30 * (at.second % 20 - 10)))
    return at.replace(tzinfo=UTC).astimezone(zone).isoformat()


DATES = [
    lambda at: at.isoformat(),
    lambda at: at.isoformat(" ", "milliseconds"),
    lambda at: at.isoformat() + "Z",
    _elsewhere,
    lambda at: f"{at:%d/%m/%Y %H:%M:%S}",
    lambda at: f"{at.month}/{at.day}/{at.year} {at:%I:%M:%S %p}",
    lambda at: f"{at:%d.%m.%Y %H:%M:%S}",
    lambda at: f"{at:%Y/%m/%d %H:%M:%S}",
    lambda at: f"{at:%a, %d %b %Y %H:%M:%S} GMT",
    lambda at: f"{at:%B %d, %Y %I:%M:%S %p}",
    lambda at: str(_unix(at)),
    lambda at: str(_unix(at) * 10**3),
    lambda at: str(_unix(at) * 10**9),
]
NUMBERS = [
    repr,
    lambda x: f"{x:.4f}".replace(".", ","),
    lambda x: f"{x:,.2f}",
    lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")),
    lambda x: f"{x:,.2f}".translate(str.maketrans(",.", "\xa0,")),
    lambda x: f"{x:.9e}",
]


def _delimited(draw, path, header, rows):
    separator = draw(st.sampled_from(",;\t|"))
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=separator,
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    title = draw(st.sampled_from([[], [["Export of 3 May"], []], [["# Log", "", ""]]]))
    rows.insert(draw(st.integers(0, len(rows))), draw(st.sampled_from([[], ["", "", ""]])))
    writer.writerows([*title, header, *rows])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    compress = draw(st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress]))
    path.write_bytes(compress(text.getvalue().encode(encoding)))


def _json(draw, path, header, rows):
    records = [dict(zip(header, row, strict=True)) for row in rows]
    layouts = [json.dumps(records, indent=1), json.dumps({"events": records})]
    path.write_text(draw(st.sampled_from([*layouts, "\n".join(map(json.dumps, records))])))


def _parquet(draw, path, header, rows):
    pl.DataFrame(rows, schema=list(header), orient="row").write_parquet(path)


def _workbook(draw, path, header, rows):
    top, left = draw(st.integers(0, 2)), draw(st.integers(0, 2))
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([header, *rows]):
            sheet.write_row(top + number, left, row)


@settings(max_examples=300)
@given(st.data())
def test_random_data_in_a_random_form_reads_back_equal(data):
    draw = data.draw
    dated = draw(st.booleans())
    if dated:
        span = datetime(2023, 12, 1), datetime(2024, 4, 1)
        times = st.datetimes(*span).map(lambda at: at.replace(microsecond=0))
        # A day past the twelfth tells day from month.
        telling = datetime(2024, 1, 25, 13, 5, 9)
    else:
        times, telling = st.integers(0, 10**8).map(lambda cents: cents / 100), 1234.25
    event = st.tuples(st.sampled_from(IDS), times, st.sampled_from(["buy", "vérifier", "3"]))
    events = [("7", telling, "buy"), *draw(st.lists(event, max_size=12))]
    events += draw(st.lists(st.sampled_from(events), max_size=2))
    idle = draw(st.sampled_from([[], ["idle"]]))

    spell = draw(st.sampled_from(DATES if dated else NUMBERS))
    rows = [(who, spell(at), what) for who, at, what in events] + [(who, "", "") for who in idle]
    order = draw(st.permutations(range(3)))
    header, *rows = (
        [row[i] for i in order]
        for row in [draw(st.sampled_from(HEADERS)), *draw(st.permutations(rows))]
    )
    save = draw(st.sampled_from([_delimited] * 4 + [_json, _parquet, _workbook]))
    with tempfile.TemporaryDirectory() as folder:
        save(draw, Path(folder, "log"), header, rows)
        options = {"period": "1d", "timezone": "UTC"} if dated else {}
        found = read_events(Path(folder, "log"), **options)

    assert sorted(found.ids) == sorted({who for who, _, _ in events} | {*idle})
    owners = found.ids.repeat(found.event_counts)
    marks = [found.mark_names[code] for code in found.marks]
    triples = zip(owners, moments(found) if dated else found.times, marks, strict=True)
    assert sorted(triples) == sorted(events)
