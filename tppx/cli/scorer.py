"""A function of the user's own that adds entries to ``metrics.json``."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from omegaconf import DictConfig

from tppx.cli.components import built, target_of
from tppx.data import DataError

_ON_OFFER = ("model", "data", "test", "truth")


@dataclass(frozen=True)
class Scorer:
    """The function of a job's ``scorer`` node, with the node's other keys as its options."""

    function: Callable[..., Any]
    options: Mapping[str, Any]

    @classmethod
    def of(cls, config: DictConfig) -> Self | None:
        """The job's scorer, if it has one. A mistake in it shows now, and not after the fit."""
        if (node := config.get("scorer")) is None:
            return None
        if not isinstance(node, DictConfig) or "_target_" not in node:
            raise DataError("Name the function as scorer='{_target_: your_module.your_function}'.")
        options = built(node, "scorer", config.seed)
        scorer = cls(target_of("scorer", options.pop("_target_")), options)
        try:
            inspect.signature(scorer.function).bind(**scorer._keywords(dict.fromkeys(_ON_OFFER)))
        except TypeError as error:
            offer = f"It can take {', '.join(_ON_OFFER)} and the other keys of its node."
            raise DataError(f"The scorer cannot be called: {error}. {offer}") from None
        return scorer

    def added_to(self, metrics: Mapping[str, float], **job: Any) -> dict[str, float]:
        """The metrics, and after them those of the function."""
        found = self.function(**self._keywords(job))
        try:
            scores = {str(name): float(value) for name, value in found.items()}
        except (AttributeError, TypeError, ValueError):
            raise DataError(f"The scorer must return numbers by name, not {found!r:.200}") from None
        if taken := sorted(scores.keys() & metrics.keys()):
            raise DataError(f"The scorer returns {taken[0]!r}, which the run has. Rename it.")
        return {**metrics, **scores}

    def _keywords(self, job: Mapping[str, Any]) -> dict[str, Any]:
        takes = inspect.signature(self.function).parameters
        return {**{name: job[name] for name in _ON_OFFER if name in takes}, **self.options}
