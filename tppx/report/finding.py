"""What was found, in plain words."""

from tppx.report.guard import optional
from tppx.report.results import Results
from tppx.report.topics import anomalies, checks, clusters, forecasts, rates
from tppx.report.words import count

_TOPICS = (
    *forecasts.TOPICS,
    *anomalies.TOPICS,
    *clusters.TOPICS,
    *rates.TOPICS,
    *checks.TOPICS,
    *forecasts.LATER_TOPICS,
)


def finding(results: Results) -> list[str]:
    """Sentences, the most important first. There is always at least one."""
    sentences: list[str] = []
    for topic in _TOPICS:
        with optional(f"what it would say of the {topic.__name__.lstrip('_')}"):
            sentences.extend(topic(results))
    return sentences or [f"The model gave {count(len(results.tables), 'table')}."]
