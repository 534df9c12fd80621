"""The base of the estimators that take any working model as their ``family``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted
from torch import nn

from tppx.data import DataError, EventData
from tppx.data.ties import carried_resolution, chosen_resolution
from tppx.intensity.catalogue import FAMILY, fresh, working_model
from tppx.intensity.contract import check_ready, initialize
from tppx.intensity.family import Family
from tppx.intensity.futures import Futures
from tppx.intensity.spline_family import SplineFamily
from tppx.training.clusterer import Clusterer
from tppx.training.estimator import M
from tppx.training.forecasting import Forecaster
from tppx.training.gradient import Descent
from tppx.training.randomness import Draws
from tppx.training.rules import POSITIVE, Rule, integer, number, one_of
from tppx.training.shard import Shard

_AUTO = one_of("auto")
FAMILY_RULES: Mapping[str, Rule] = {
    "family": FAMILY,
    "resolution": number(0) | _AUTO,
    "solver": one_of("auto", "gradient"),
    "learning_rate": POSITIVE | _AUTO,
    "minibatch_size": integer(1) | _AUTO,
}
# The start has nearly fitted a sample, so this only has to finish the job on all the data.
_LEARNING_RATE = 0.01
# Steps between two E-steps, so that an epoch over small data gets somewhere.
_LEAST_STEPS = 8
# A module chooses its start from subjects with about this many events.
_STARTING_EVENTS = 500_000


class FamilyClusterer(Clusterer[M], Forecaster):
    """An estimator whose model holds a `Family`, as ``model_.family``.

    Args:
        family: A built-in family, by name or from `tppx.intensity`, or any ``nn.Module`` that
            meets the contract of `tppx.intensity.check_family`. Each cluster fits a copy.
        resolution: The tick of the clock, within which events are spread. ``"auto"`` infers it if
            there are ties or dates alone, and 0 leaves the times as they are.
        solver: ``"auto"`` takes the family's own updates if it offers them. ``"gradient"`` trains
            it as any other module: by Adam, on minibatches, with an epoch for an iteration.
        learning_rate: Adam's first. ``"auto"`` is the family's ``learning_rate``, or 0.01.
        minibatch_size: Sequences, or pieces of long ones, in a step of Adam.
    """

    family: Any
    resolution: float | str
    solver: str
    learning_rate: float | str
    minibatch_size: int | str

    @property
    def families_(self) -> list[nn.Module]:
        """The fitted working model of each cluster."""
        check_is_fitted(self)
        return self._family.members()

    @property
    def _family(self) -> Family:
        family = self.model_.family
        assert isinstance(family, Family)
        return family

    def _futures(self, shard: Shard[Any]) -> Futures:
        assert isinstance(shard.data, EventData)
        return Futures(shard.data, self.families_, self._probabilities(shard))

    def _chosen_family(self) -> str | nn.Module:
        """The family that is fitted."""
        return self.family

    def _fast_family(self) -> SplineFamily | None:
        """A new instance of the family, if its own updates are to be used."""
        chosen = self._chosen_family()
        if self.solver != "auto" or not isinstance(chosen, str | SplineFamily):
            return None
        family = fresh(chosen)
        return family if isinstance(family, SplineFamily) and family.offers_updates() else None

    def _module(self, n_basis: int) -> nn.Module:
        """A new instance of the family for the gradient path, sized for the data."""
        return working_model(self._chosen_family(), self.schema_, n_basis)

    def _given_basis(self, n_basis: int | str) -> int | None:
        """The number of splines that the family or else the estimator was given, if any."""
        family = self._chosen_family()
        own = family.n_basis if isinstance(family, SplineFamily) else None
        return own or (None if isinstance(n_basis, str) else int(n_basis))

    def _descent(self, module: nn.Module, data: Any) -> Descent:
        """Start a module on the data and check it; return how it is to be trained."""
        if not isinstance(data, EventData):
            raise DataError("A family that learns by gradient needs the times of events.")
        order = Draws(self.seed_, 3).permutation(len(data)).numpy()
        sample = data.subset(np.sort(data._first_holding(order, _STARTING_EVENTS)))
        initialize(module, sample)
        check_ready(module, sample)
        rate: Any = self.learning_rate
        if rate == "auto":
            rate = getattr(module, "learning_rate", _LEARNING_RATE)
        size = None if isinstance(self.minibatch_size, str) else self.minibatch_size
        return Descent(self.seed_, rate, size, least_steps=_LEAST_STEPS).suited_to(module)

    def _resolution(self, data: Any) -> float:
        return chosen_resolution(data, self.resolution)

    def _unseen_resolution(self, data: Any) -> float:
        return carried_resolution(data, self.resolution_, self.resolution) or self._resolution(data)
