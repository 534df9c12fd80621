"""What values an estimator's arguments may take."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from torch import Tensor, nn

from tppx.data import DataError, DataWarning


@dataclass(frozen=True)
class Rule:
    """A test of a value, with its description. ``a | b`` allows what either allows."""

    allows: Callable[[Any], bool]
    description: str

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(
            lambda value: self.allows(value) or other.allows(value),
            f"{self.description}, or {other.description}",
        )

    def check(self, name: str, value: Any) -> None:
        """Raise `DataError` unless the value is allowed."""
        if not self.allows(value):
            raise DataError(f"{name} must be {self.description}, not {value!r}.")


def integer(minimum: int) -> Rule:
    """A whole number from ``minimum`` up."""
    return Rule(
        lambda value: _is(value, Integral) and value >= minimum,
        f"a whole number of at least {minimum}",
    )


def number(minimum: float, maximum: float = math.inf) -> Rule:
    """A finite number within inclusive limits."""
    limits = f"of at least {minimum}" if maximum == math.inf else f"from {minimum} to {maximum}"
    return Rule(
        lambda value: _is(value, Real) and math.isfinite(value) and minimum <= value <= maximum,
        f"a number {limits}",
    )


def one_of(*choices: Any) -> Rule:
    """One of the given values."""
    return Rule(
        lambda value: any(isinstance(value, type(c)) and value == c for c in choices),
        " or ".join(map(repr, choices)),
    )


def check_cluster_count(n_clusters: int, n_sequences: int) -> None:
    """Raise `DataError` unless there are enough usable sequences to fill the clusters."""
    if n_sequences < n_clusters:
        raise DataError(
            f"n_clusters={n_clusters} needs at least that many sequences with events, and the "
            f"data has {n_sequences}. Ask for fewer clusters."
        )


def warn_of_empty_clusters(probabilities: Tensor) -> None:
    """Warn if, by ``[N, K]`` probabilities, some cluster is no subject's likeliest."""
    n_clusters = probabilities.shape[1]
    if n_empty := n_clusters - len(probabilities.argmax(dim=1).unique()):
        warnings.warn(
            f"{n_empty} of the {n_clusters} clusters have no members. Ask for fewer.",
            DataWarning,
            stacklevel=5,
        )


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


POSITIVE = Rule(lambda value: _is(value, Real) and 0 < value < math.inf, "a positive number")
BOOLEAN = one_of(True, False)
MODULE = Rule(lambda value: isinstance(value, nn.Module), "an instance of nn.Module")
NONE = one_of(None)
