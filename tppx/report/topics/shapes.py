"""What several topics share: which components get a sentence, and their shape in words."""

import polars as pl

from tppx.report.peaks import bumps, peaks
from tppx.report.results import Results
from tppx.report.words import listed

MOST_LISTED, MOST_NAMED = 6, 3
SIGNIFICANT = 0.05
# With enough gaps every model is rejected. A misfit below this share is of no consequence.
CLOSE = 0.05
# A curve is called flat if it stays above this share of its highest rate.
_FLAT = 0.9


def largest(results: Results) -> list[object]:
    """The components that get a sentence each, in the tables' order."""
    most = sorted(results.sizes, key=lambda key: -results.sizes[key])[:MOST_LISTED]
    return [key for key in results.components if key in most]


def and_shape(results: Results, key: object) -> str:
    """`shape` as a further clause, if the component has a curve."""
    if results.curve(key) is None:
        return ""
    return f", and {shape(results, key)}"


def shape(results: Results, key: object) -> str:
    """When a component's rate peaks, as a predicate."""
    curve = results.curve(key)
    if not bumps(results, key):
        flat = curve is None or curve.select(pl.min("mean") >= _FLAT * pl.max("mean")).item()
        return "is nearly flat over time" if flat else "has no marked peak"
    if not (times := peaks(results, key)):
        banded = curve is not None and not curve["lower"].has_nulls()
        return f"has no peak that stands out {'of its band' if banded else 'from chance'}"
    moments = list(dict.fromkeys(results.time.moment(time) for time in sorted(times)))
    if len(moments) > MOST_NAMED:
        return f"peaks {len(moments)} times, most of all around {results.time.moment(times[0])}"
    return f"peaks around {listed(moments[:1] + [m.removeprefix('time ') for m in moments[1:]])}"
