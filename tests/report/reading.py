"""Reads pages and figures back, as a reader would see them."""

from html.parser import HTMLParser
from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from tppx.report import page
from tppx.report.finding import finding
from tppx.report.gallery import laid_out
from tppx.report.results import Results


class Page(HTMLParser):
    """A page's tags, the addresses that it refers to, and its texts."""

    def __init__(self, html):
        super().__init__()
        self.size, self.tags, self.addresses, self.texts = len(html.encode()), set(), [], []
        self.ids = []
        self.feed(html)

    @classmethod
    def of(cls, tables, data, warnings=()):
        results = Results(tables, data.schema, data)
        run = page.Run("Model", "python -m tppx.train", "seed: 0", "tppx", {}, warnings, [])
        return cls(page.render(results, finding(results), laid_out(results), run))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name.endswith(("href", "src"))]
        self.ids += [dict(attrs)["id"]] if tag == "section" else []

    def handle_data(self, data):
        self.texts.append(data.strip())


def drawn_texts(figure):
    """Each text that a rendering of the figure puts on the canvas, with its box."""
    drawn = []
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine(None)
    for text in set(figure.findobj(Text)):

        def record(renderer, text=text):
            if text.get_visible() and text.get_text().strip():
                drawn.append((text.get_text(), text.get_window_extent(renderer)))

        text.draw = record
    canvas.draw()
    return drawn


def flaws(figure):
    """The texts that are cut off, and the pairs of level texts that run into each other."""
    texts, frame = drawn_texts(figure), figure.bbox.padded(1)
    assert texts
    cut = [text for text, box in texts if frame.count_contains(box.corners()) < 4]
    slanted = {text.get_text() for text in figure.findobj(Text) if text.get_rotation() % 90}
    level = [(text, box.padded(-1)) for text, box in texts if text not in slanted]
    return cut + [(a, b) for (a, one), (b, two) in combinations(level, 2) if one.overlaps(two)]
