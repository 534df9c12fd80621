"""Numbers and the user's names, as a reader should see them."""

import math
import unicodedata
from collections.abc import Sequence

# Controls, surrogates and line breaks; and the marks that reverse the text after them.
_UNPRINTABLE = ("Cc", "Cs", "Zl", "Zp")
_REVERSING = ("LRE", "RLE", "LRO", "RLO", "LRI", "RLI", "FSI")


def printable(text: str) -> str:
    """The text, with the characters that would steer a terminal or a page written as escapes."""
    return "".join(
        char.encode("unicode_escape").decode()
        if unicodedata.category(char) in _UNPRINTABLE
        or unicodedata.bidirectional(char) in _REVERSING
        else char
        for char in text
    )


def label(value: object, width: int = 40) -> str:
    """An id, mark or group on one short line. Both ends stay: either may tell it apart."""
    text = printable(str(value))
    room = int(width * len(text) / max(1, sum(map(_breadth, text))))
    if len(text) <= room:
        return text
    return f"{text[: room // 2]}…{text[len(text) - (room - 1) // 2 :]}"


def _breadth(char: str) -> float:
    """About how much room a character takes, in digits."""
    if unicodedata.east_asian_width(char) in "WF":
        return 2
    return 1.6 if char in "MWmw@%" else 1.1 if char.isupper() else 1


def subject_name(value: object, width: int) -> str:
    """An id as a heading, where a bare number would be taken for a quantity."""
    text = label(value, width)
    return f"Subject {text}" if text.isdigit() and len(text) + 8 <= width else text


def number(value: float | None, digits: int = 3) -> str:
    """A number to some significant digits, but with all of its whole part."""
    if value is None or math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def percent(share: float) -> str:
    """A share that is never rounded to nothing or to everything."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "<1%" if share < 0.5 else ">99%"
    return f"{share:.0%}"


def count(size: int, noun: str) -> str:
    """``1 burst``, ``1,200 bursts``."""
    return f"{size:,} {noun}{'' if size == 1 else 's'}"


def listed(items: Sequence[str], last: str = "and") -> str:
    """``a, b and c``."""
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def cut_note(shown: int, total: int, which: str) -> str:
    """A sentence to end a caption with, if the figure leaves something out."""
    return f" Shown are the {shown:,} {which} of {total:,}." if shown < total else ""
