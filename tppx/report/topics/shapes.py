"""What several topics share: which components get a sentence, and their shape in words."""

from tppx.report.results import Results
from tppx.report.words import listed

MOST_LISTED, MOST_NAMED = 6, 3
SIGNIFICANT = 0.05
# With enough gaps every model is rejected. A misfit below this share is of no consequence.
CLOSE = 0.05


def largest(results: Results) -> list[object]:
    """The components that get a sentence each, in the tables' order."""
    most = sorted(results.sizes, key=lambda key: -results.sizes[key])[:MOST_LISTED]
    return [key for key in results.components if key in most]


def and_shape(results: Results, key: object) -> str:
    """`shape` as a further clause, if the component has a curve."""
    if results.curve(key) is None:
        return ""
    return f", and {shape(results, key)}"


def supported(results: Results, key: object, peaks: list[float]) -> list[float]:
    """Those of the peaks, highest first, that the component's band bears out, if it has one.

    The band must fall wholly below a peak's own somewhere, and between it and each higher peak.
    """
    curve = results.curve(key)
    if curve is None or curve["lower"].has_nulls():
        return peaks
    times, kept = curve["time"].to_numpy(), list[float]()
    for peak in peaks:
        dips = times[(curve["upper"] < curve["lower"][int(times.searchsorted(peak))]).to_numpy()]
        between = [(dips > min(peak, other)) & (dips < max(peak, other)) for other in kept]
        # A cycle has a second way from one peak to another.
        if len(dips) and all(x.any() and not (results.time.period and x.all()) for x in between):
            kept.append(peak)
    return kept


def shape(results: Results, key: object) -> str:
    """When a component's rate peaks, as a predicate."""
    if not (peaks := results.peaks(key)):
        return "is nearly flat over time"
    if not (peaks := supported(results, key, peaks)):
        return "has no peak that stands out of its band"
    if len(peaks) > MOST_NAMED:
        return f"peaks {len(peaks)} times, most of all around {results.time.moment(peaks[0])}"
    moments = [results.time.moment(peak) for peak in sorted(peaks)]
    return f"peaks around {listed(moments[:1] + [m.removeprefix('time ') for m in moments[1:]])}"
