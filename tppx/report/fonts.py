"""Keeps the user's text as text in a figure: never a formula, and in a font that has it."""

from functools import lru_cache

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text

# Both come with Matplotlib. The second has a stand-in for every character, so nothing warns.
_FIRST, _LAST = "DejaVu Sans", "Last Resort High-Efficiency"


def keep_literal(figure: Figure) -> None:
    """Have every text of a finished figure drawn as it is written."""
    for text in figure.findobj(Text):
        text.set(parse_math=False, usetex=False)
        if not text.get_text().isascii():
            families = dict.fromkeys(_family_with(char) for char in text.get_text())
            text.set_fontfamily(sorted(families, key=lambda name: (name != _FIRST, name == _LAST)))


@lru_cache(maxsize=4096)
def _family_with(char: str) -> str:
    return next((name for name in _families() if char in _characters(name)), _LAST)


def _families() -> list[str]:
    """The installed families that have a regular face, those without serifs first."""
    regular = (font for font in fontManager.ttflist if (font.style, font.weight) == ("normal", 400))
    names = {font.name for font in regular if "Last" not in font.name}
    return [_FIRST, *sorted(names, key=lambda name: ("Sans" not in name, name))]


@lru_cache(maxsize=1024)
def _characters(family: str) -> str:
    try:
        path = findfont(FontProperties(family=[family]), fallback_to_default=False)
        return "".join(map(chr, get_font(path).get_charmap()))
    except (OSError, RuntimeError, ValueError):
        # Matplotlib's list of fonts is a cache, and may name a file that is gone or broken.
        return ""
