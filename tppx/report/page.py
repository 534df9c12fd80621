"""The report: one page that needs no network, no script and no other file."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from tppx.data import EventData
from tppx.report.canvas import Chart
from tppx.report.results import Results
from tppx.report.words import number, printable

# Of the parts of a figure that are pixels: the raster's ticks and the heat maps.
_DPI = 160


@dataclass(frozen=True)
class Run:
    """What the page says of a job, beside its results.

    Attributes:
        title: Which model was used, and whether it was fitted or applied.
        command: The command line that repeats the job.
        config: Its whole configuration, as YAML.
        versions: The software that it ran on.
        metrics: The entries of ``metrics.json``.
        warnings: What it warned of.
        files: The other files in the page's folder.
    """

    title: str
    command: str
    config: str
    versions: str
    metrics: Mapping[str, float]
    warnings: Sequence[str]
    files: Sequence[str]


def render(results: Results, finding: Sequence[str], charts: Mapping[str, Chart], run: Run) -> str:
    """The page, as HTML."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(svg=_svg, number=number, printable=printable)
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    notes = results.data.notes if results.data else ()
    return environment.from_string(source).render(
        finding=finding, facts=_facts(results), notes=notes, charts=charts, run=run
    )


def _svg(figure: Figure) -> Markup:
    """A figure whose text is left to the browser, which has fonts for every script."""
    buffer = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.image_inline": True}):
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(buffer, format="svg", dpi=_DPI, metadata=blank)
    drawing = buffer.getvalue()
    # Matplotlib escapes the text. It numbers its groups from 1 in every figure.
    return Markup(re.sub(r'<g id="[^"]*"', "<g", drawing[drawing.index("<svg") :]))


def _facts(results: Results) -> dict[str, str]:
    """The size and frame of the data."""
    if (data := results.data) is None:
        return {}
    sizes, schema, time = data.event_counts, data.schema, results.time
    facts = {
        "Subjects": f"{len(data):,}",
        "Events": f"{data.n_events:,}",
        "Median per subject": number(float(np.median(sizes))),
    }
    if not isinstance(data, EventData):
        facts["Intervals"] = f"{len(data.start):,}"
    elif data.mark_names:
        facts["Marks"] = f"{len(data.mark_names):,}"
    facts["Window"] = time.duration(schema.end - schema.start)
    if schema.period:
        facts["Period"] = time.duration(schema.period)
    return facts
