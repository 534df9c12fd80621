"""Web servers' access logs, in the common and the combined format."""

import re

import polars as pl

from tppx.data.limits import LINE_BYTES
from tppx.data.reading.table import Table, check_size

_STAMP = r"\[(?P<time>\d\d?/\w{3}/\d{4}:[^\]]+)\]"
_QUOTED = r'(?:[^"\\]|\\.)*'
_START = rf'^(?:[\w.-]+:\d+ )?(?P<client>[^\s,]+(?:, [^\s,]+)*) \S+ (?P<login>[^\[]+) {_STAMP} "'
_LINE = (
    rf'{_START}(?:(?P<method>[A-Z]+) (?P<path>[^\s"]+))?{_QUOTED}" (?P<status>\S+) (?P<bytes>\S+)'
    rf'(?: "(?P<referrer>{_QUOTED})" "(?P<agent>{_QUOTED})")?'
)
_HEAD_LINES, _HEAD_BYTES, _START_BYTES = 10, 2**16, 500


def is_access_log(text: bytes) -> bool:
    """Whether any of the first lines is a request. A rotated log may start with half of one."""
    lines = text[:_HEAD_BYTES].split(b"\n")[:_HEAD_LINES]
    return any(re.match(_START.encode(), line[:_START_BYTES]) for line in lines)


def read_access_log(text: bytes, source: str) -> Table:
    """A row for each line. One that is no request stands whole in ``time``, to be reported."""
    check_size(text.count(b"\n"), re.compile(_LINE).groups, source)
    lines = pl.Series([text.decode()]).str.split("\n").explode()
    LINE_BYTES.check(lines.str.len_bytes().to_numpy().max(), f"{source}: a line")
    cells = lines.str.extract_groups(_LINE).struct.unnest()
    cells = cells.with_columns(pl.col("time").fill_null(lines), pl.col("client").fill_null("?"))
    table = Table(cells, source, row_word="line", notes=["Format: a web server's access log"])
    table.keep(lines.str.strip_chars() != "")
    return table
