"""From bytes in any encoding to UTF-8 with Unix line ends."""

import codecs
import re

from tppx.data.errors import DataError

# UTF-32's marks come first, since UTF-16's are their prefixes.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
# Western words have accents here and there. Other scripts in their code pages have runs of high
# bytes, or bytes that Windows-1252 leaves unused or gives to a florin sign.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x83\x8d\x8f\x90\x9d]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xd1][\x80-\xbf]|[\xe2-\xef][\x80-\xbf]{2}")


def to_utf8(data: bytes, source: str, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text, and a note on its encoding unless that is UTF-8."""
    encoding = _marked(data) or encoding or _guessed(data, source)
    try:
        if encoding != "ASCII":
            data = data.decode(encoding).removeprefix("\ufeff").encode()
    except (LookupError, TypeError):
        raise DataError(f"encoding={encoding!r} is not the name of a text encoding.") from None
    except UnicodeError as error:
        raise _undecodable(data, getattr(error, "start", 0), source, encoding) from None
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, [] if encoding in ("ASCII", "UTF-8") else [f"Encoding: {encoding}"]


def line_at(data: bytes, position: int) -> int:
    """The number of the line that a byte is in."""
    return data.count(b"\n", 0, position) + 1


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def _guessed(data: bytes, source: str) -> str:
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", head)) > len(head) / 16 + 4:
        raise DataError(
            f"{source} is not text, Parquet or a workbook. Save it as CSV, Parquet, xlsx or JSON."
        )
    if data.isascii():
        return "ASCII"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        if _NOT_WESTERN.search(data) or _UTF8_LETTER.search(data):
            raise _undecodable(data, error.start, source, "UTF-8 or Windows-1252") from None
        return "Windows-1252"
    return "UTF-8"


def _undecodable(data: bytes, position: int, source: str, tried: str) -> DataError:
    return DataError(
        f"{source}, line {line_at(data, position)}: the bytes {data[position : position + 8]!r} do "
        f'not fit the encoding {tried}. Name the right one, as in encoding="cp1251" or '
        'encoding="gbk", or save the file as UTF-8.'
    )
