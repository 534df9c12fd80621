import gzip
import pickle
import zipfile

import pytest

from tests.data.equality import assert_same, note
from tests.data.ids import named, readable
from tppx import DataError, DataWarning, read_events

CLEAN = "id,time\nZoë,1.5\nbob,2\nZoë,3\n"


@pytest.mark.parametrize(
    "content",
    named(
        {
            "utf8_bom": CLEAN.encode("utf-8-sig"),
            "utf16": CLEAN.encode("utf-16"),
            "utf16_no_bom": CLEAN.encode("utf-16-le"),
            "utf32": CLEAN.encode("utf-32"),
            "cp1252": CLEAN.encode("cp1252"),
            "crlf": CLEAN.replace("\n", "\r\n"),
            "cr": CLEAN.replace("\n", "\r"),
            "mixed_line_ends": CLEAN.replace("\n", "\r\n", 2).rstrip(),
            "semicolon": CLEAN.replace(",", ";"),
            "tab": CLEAN.replace(",", "\t"),
            "pipe": CLEAN.replace(",", "|"),
            "space_after_comma": CLEAN.replace(",", ", "),
            "spaces_around_comma": CLEAN.replace(",", " , "),
            "trailing_commas": CLEAN.replace("\n", ",\n"),
            "decomposed_accent": CLEAN.replace("ë", "e\u0308", 1),
            "decimal_comma": "id;time\nZoë;1,5\nbob;2\nZoë;3\n",
            "quoted_decimal_comma": 'id,time\nZoë,"1,5"\nbob,2\nZoë,3\n',
            "spaced_quotes": '"id", "time"\n"Zoë", "1.5"\n"bob", "2"\n"Zoë", "3"\n',
            "ragged": "id,time\nZoë,1.5,\nbob,2,\nZoë,3,\n",
            "quotes": 'id,note,time\nZoë,"two\nlines, ""quoted""",1.5\nbob,5" disk,2\nZoë,,3\n',
            "title": "Visits, by user and time\n\n" + CLEAN,
            "comments": "# Exported: 2024-01-01\nRows,3\n" + CLEAN,
            "declared_separator": "sep=;\n" + CLEAN.replace(",", ";"),
            "blank_rows": "\n\nid,time\n\nZoë,1.5\n   \nbob,2\n,\nZoë,3\n\n",
            "no_header": "Zoë,1.5\nbob,2\nZoë,3\n",
            "title_and_no_header": "My log\n\n1.5,Zoë\n2,bob\n3,Zoë\n",
            "patterns_as_names": "^a$,*,id,time\n1,1,Zoë,1.5\n1,1,bob,2\n1,1,Zoë,3\n",
            "other_order": " TIME ,User ID\n3,Zoë\n2,bob\n1.5,Zoë\n",
            "row_numbers": ",id,user_id,time\n0,1,Zoë,1.5\n1,2,bob,2\n2,3,Zoë,3\n",
            "gzip": gzip.compress(CLEAN.encode("utf-16")),
        }
    ),
)
def test_another_form_gives_the_same_data(read, content):
    events = read(content)
    assert list(events.ids) == ["Zoë", "bob"]
    assert events.times.tolist() == [1.5, 3, 2]
    assert events.event_counts.tolist() == [2, 1]


@pytest.mark.parametrize("footer", ["Total,6.5\n", "(3 rows)\n"], ids=readable)
def test_a_footer_is_left_out_with_a_warning(read, footer):
    with pytest.warns(DataWarning, match="row 5 .* left out"):
        events = read(CLEAN + footer)
    assert_same(events, read(CLEAN))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,time\n\n", "header, but no rows"),
        ("id,time\na,1,5\nb,2\n", "row 2 has more fields than the header's 2"),
        ("id,time\n" + "a,1\n" * 300 + "a,1,5\n", "row 302 has more fields"),
        ('id,time\na,1\n"b,2\nc,3\n', "line 3: a quoted field is not closed"),
        ("a,1\nb,2\nid,time\nk,3\n", "row 3: the header has rows of data above it"),
        ("who,when\na,1\n", "holds the time. The columns are 'who', 'when'"),
        ("who,time\na,1\n", "holds the id. The columns are 'who', 'time'.*id=False"),
        ("user_id,customer_id,time\na,b,1\n", "'user_id', 'customer_id' could each"),
        ("who,time,product_id\na,1,2\n", "holds the id"),
        ("id,when,response_time\na,2024-01-01,0.2\n", "'when', 'response_time' could each"),
        ("id,date,time\na,2024-01-01,930\n", "'date', 'time' could each.*hhmm"),
        ("id\n1\n2\n", "holds the time"),
        ("id,time,time\na,1,2\n", "could each hold the time"),
        ("1,5\n2,7\n", "no header, so the columns are called 'column_1', 'column_2'"),
        ("id,time\n Юлия,1\n".encode("cp1251"), "line 2: .* encoding="),
        ("id,time\nZoë,1\n".encode() + "Zoë,2\n".encode("cp1252"), "line 3: .* encoding="),
        (bytes(range(32)) * 9, "is not text"),
        (pickle.dumps([1.0]), "pickle.*Parquet"),
        (gzip.compress(pickle.dumps([1.0])), "pickle"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (b"PAR1" + bytes(40), "Parquet file that is cut short"),
        (b"PK\x03\x04" + bytes(40), "cut short or damaged"),
    ],
    ids=readable,
)
def test_a_doubtful_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_keywords_settle_what_the_file_leaves_open(read):
    assert list(read("id,time\n Юлия,1\n".encode("cp1251"), encoding="cp1251").ids) == ["Юлия"]
    assert read("who,when\na,1\n", id="WHO", time="when").times.tolist() == [1]
    assert read("1,5\n2,7\n", id="column_1", time="column_2").times.tolist() == [5, 7]
    assert read("id  time\na   4\n", separator=" ").times.tolist() == [4]
    assert len(read("who,time\na,1\nb,2\n", id=False)) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"id": "nobody"},
        {"id": ["id"]},
        {"time": False},
        {"encoding": "klingon"},
        {"encoding": 5},
        {"separator": "::"},
        {"decimal": ";"},
        {"window": "all"},
        {"bad_rows": "skip"},
        {"timezone": "Mars/Olympus"},
        {"time_format": "iso-ish"},
        {"start": "soon"},
        {"start": float("nan")},
        {"start": 5, "end": 1},
        *({"period": period} for period in [0, -1, True, "1.5mo", "often", float("inf"), [1]]),
    ],
    ids=readable,
)
def test_a_senseless_setting_is_named(read, options):
    with pytest.raises(DataError, match=next(iter(options))):
        read(CLEAN, **options)


def test_one_column_is_one_sequence(read):
    for content in ["time\n1.5\n3\n", "1.5\n3\n", "spikes\n1.5\n\n3\n"]:
        assert read(content).times.tolist() == [1.5, 3]


def test_ids_stay_as_written(read):
    ids = ["007", "7", "7.0", "NA", "null", "12345678901234567890", "12345678901234567891"]
    assert list(read("id,time\n" + "".join(f"{id},1\n" for id in ids)).ids) == sorted(ids)
    assert list(read("id,time\n10,1\n9,1\n09,1\n").ids) == ["09", "9", "10"]


def test_ids_rounded_by_a_spreadsheet_and_marks_spelt_two_ways_warn(read):
    with pytest.warns(DataWarning, match="rounded"):
        read("id,time\n1.23457E+19,1\n")
    with pytest.warns(DataWarning, match="both 'Buy' and 'buy'"):
        read("id,time,mark\na,1,buy\na,2,Buy\n")


def test_a_zip_with_one_file_is_read(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("export/log.csv", CLEAN)
        archive.writestr("__MACOSX/._log.csv", "")
    assert_same(read_events(tmp_path / "log.zip"), read(CLEAN))
    with zipfile.ZipFile(tmp_path / "log.zip", "a") as archive:
        archive.writestr("more.csv", CLEAN)
    with pytest.raises(DataError, match="holds 2 files"):
        read_events(tmp_path / "log.zip")


def test_a_guessed_encoding_and_a_skipped_title_are_reported(read):
    events = read(("Report\n" + CLEAN).encode("cp1252"))
    assert "Windows-1252" in note(events, "Encoding")
    assert "1 row" in note(events, "Skipped")


def test_columns_aligned_with_spaces_get_the_option_that_reads_them(read):
    with pytest.raises(DataError, match='give separator=" "'):
        read("id  time\na   4\n")
