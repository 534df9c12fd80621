"""What a log shows that a plain Poisson process does not, in words."""

from collections.abc import Iterator

import numpy as np

from tppx.anomalies.spans import ratio
from tppx.anomalies.survey import Survey

# A spread this many times another is worth a word.
_NOTABLE = 1.5
# So is something that this share of the subjects do.
_MANY = 0.02
# The narrow windows of this level hold whole sessions.
_SESSION_LEVEL = 2


def traits(survey: Survey) -> Iterator[str]:
    """What the learned null allows for, of the things that it can."""
    spans, null = survey.spans, survey.norm.subjects.null
    events = spans.totals(spans.count)
    due = spans.totals(spans.end - spans.start)
    due *= ratio(events.sum(), due.sum())
    if ratio((events - due) ** 2, due).mean() > 1 + 3 * np.sqrt(2 / len(spans)) + 0.2:
        yield "subjects of unlike volume"
    if null.dispersion.size:
        typical = np.median(null.dispersion[:, 0], axis=1)
        measured = int(np.flatnonzero(null.support).max(initial=0))
        narrow, wide = typical[min(_SESSION_LEVEL, len(typical) - 1)], typical[measured]
        if narrow > _NOTABLE:
            yield "events in sessions"
        if wide > _NOTABLE**2 * narrow:
            yield "busy and quiet spells"
    if survey.changes["row"].n_unique() > _MANY * len(spans):
        yield "subjects who come and go or change level"
