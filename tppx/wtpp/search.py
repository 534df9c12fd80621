"""Which search is in charge of a model's anomalies, and the tables that it gives."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from torch import Tensor

from tppx.anomalies.found import Found
from tppx.anomalies.norm import Norm
from tppx.anomalies.rhythm import Rhythm
from tppx.anomalies.spans import Spans
from tppx.anomalies.survey import Survey
from tppx.anomalies.tables import survey_tables
from tppx.anomalies.traits import traits
from tppx.training import Shard
from tppx.training.tables import assignments_table
from tppx.wtpp.counts import CountModel
from tppx.wtpp.findings import Findings
from tppx.wtpp.model import GapModel
from tppx.wtpp.weighing import Weighing


@dataclass(frozen=True)
class Search:
    """The search of one fitted model.

    Attributes:
        memory: What is saved with the model: whether the fit was ``screened``. The first tables add
            the ``norm`` of their data, its ``traits``, and whether the search is the ``exact`` one.
        family: The name of the working model.
        trusted: Whether the user named a model to judge by. Its stretches are then all listed.
        tick: The resolution of the clock.
        false_alarms: The most false stretches to expect in a subject.
    """

    memory: dict[str, Any]
    family: str
    trusted: bool
    tick: float
    false_alarms: float

    def survey(self, data: Any, exact: Found | None = None) -> Survey:
        """Search some data by the remembered norm, or else by its own."""
        norm = Norm.restored(self.memory["norm"]) if "norm" in self.memory else None
        return Survey.of(data, self.tick, self.false_alarms, norm, exact, self.trusted)

    def screening(self, data: Any) -> Survey | None:
        """The survey whose ordinary spans are those that count, if the fit was of that kind."""
        return self.survey(data) if self.memory.get("screened") else None

    def tables(
        self, model: GapModel, shard: Shard[Any], weighing: Weighing, screening: Survey | None
    ) -> dict[str, pl.DataFrame]:
        """All tables but the curves. ``weighing`` holds the gaps that ``screening`` keeps."""
        data, tests, exact = shard.data, {}, False
        if isinstance(model, CountModel):
            probabilities, weight, scale = shard.collect(partial(model.judge, weighing))
            columns: dict[str, Tensor] = {"weight": weight}
            columns |= {"scale": scale} if weighing.frailty else {}
            survey = screening or self.survey(data)
        else:
            findings = Findings.of(model, shard, weighing, None if screening else self.false_alarms)
            probabilities, columns = findings.probabilities, findings.columns
            exact = screening is None and self._is_exact(findings, data, weighing.weighted)
            survey = screening or self.survey(data, findings.found if exact else None)
            ordinary = findings.stretches.kinds == 0 if exact else survey.ordinary
            tests = findings.tests(ordinary[: len(findings.gaps.lengths)])
        if "norm" not in self.memory:
            self.memory.update(norm=survey.norm.stored(), exact=exact, traits=list(traits(survey)))
        counts = np.bincount(survey.spans.owner[survey.stretches.begin], minlength=len(data))
        assignments = assignments_table(data, probabilities, **columns)
        choices = {
            "family": self.family,
            "null": "model" if exact else "learned",
            "allows_for": None if exact else ", ".join(self.memory["traits"]) or None,
        }
        return {
            **survey_tables(survey),
            "assignments": assignments.with_columns(n_anomalies=counts[: len(data)]),
            **tests,
            "choices": pl.DataFrame([choices], dict.fromkeys(choices, pl.String)),
        }

    def _is_exact(self, findings: Findings, data: Any, weighted: bool) -> bool:
        if self.trusted:
            if weighted:
                findings.warn_of_misfit(self.family)
            return True
        if "exact" in self.memory:
            return bool(self.memory["exact"])
        if not findings.adequacy.exact:
            return False
        # A shop that closes on Sundays fits a daily curve well, outside one outage a week.
        rhythm, _ = Rhythm.learn(Spans.of(data), data.schema, self.tick)
        return not rhythm.exceeds(data.period)
