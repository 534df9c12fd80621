"""The public class for subjects that blend a few shared curves."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import polars as pl
import torch
from gpytorch.kernels import Kernel
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from tppx.cox.allocation.blend import Blend
from tppx.cox.allocation.model import Allocation, Inferred
from tppx.cox.allocation.step import AllocationStep, Options
from tppx.cox.allocation.tables import tabulate
from tppx.cox.allocation.tally import Tally, profile_of
from tppx.cox.allocation.weights import FreeWeights, StickWeights, Weights
from tppx.cox.gp import SparseGP
from tppx.cox.kernels import KERNEL, check_period
from tppx.cox.resolution import Pilot, on_ticks, rounding
from tppx.data import DataError, EventData, PanelData
from tppx.data.subjects import Subjects
from tppx.intensity.grid import Grid
from tppx.training import Estimator, Shard, Step
from tppx.training.curves import interpolate, parse_times
from tppx.training.rules import BOOLEAN, POSITIVE, Rule, integer, one_of
from tppx.training.tables import to_numpy

_PRIORS: dict[str, type[Weights]] = {"stick_breaking": StickWeights, "none": FreeWeights}
# With very few inducing points, the grid must still follow the curve between them.
_FEWEST_BINS = 16
# Every component costs the cube of the inducing points, so no more than this are taken unasked.
_MOST_INDUCING = 96
# Cells for each inducing point; half as many for a chosen number above the usual one.
_CELLS_PER_BIN, _USUAL_INDUCING = 4, 64


class PoissonAllocation(Estimator[Allocation]):
    """A few shared rate curves, and each subject's blend of them, from events or panel counts.

    Each curve is the square of a Gaussian process. With the stick-breaking prior this is BaNPPA
    (Ding, 2018), which leaves the curves that it does not need unused; without a prior, LPPA
    (Lloyd et al., 2016). Marks are pooled, and labels are not used.

    Args:
        n_components: The number of curves on offer.
        prior: ``"stick_breaking"``, or ``"none"`` for the most likely weights.
        constrained: Whether every curve has the same expected volume.
        alpha: The stick-breaking concentration, or ``"auto"`` to learn it. Larger is more even.
        n_inducing: The number of inducing points: about the finest detail that a curve can have.
            ``"auto"`` takes as many as the pooled subjects show detail for.
        kernel: ``"auto"`` for the likeliest on the pooled subjects; else as in `CoxProcess`.
        hyperprior: Give the length scales and amplitudes a vague prior.
        search: Choose the start by deleting and splitting components; else by EM on histograms
            from one random draw.
        reorder: Sort the components by use after each iteration.
        accelerate: Take many cheap steps with momentum in an iteration; ``False`` is plain EM.

    The other arguments are those of `tppx.training.Estimator`; ``tol`` is in nats per event
    and step of EM.

    Attributes:
        n_inducing_: The number of inducing points.
        kernel_: The kernel's name; empty for a kernel object.
        n_in_use_: The number of components in use.
        ner_: ``[L]`` each component's normalised expected responsibility: its mean share.
        uner_: ``[L]`` the same without regard to the curves' volumes.
    """

    _accepts: ClassVar[tuple[type, ...]] = (EventData, PanelData)
    _rules: ClassVar[Mapping[str, Rule]] = {
        "n_components": integer(1),
        "prior": one_of(*_PRIORS),
        "constrained": BOOLEAN,
        "alpha": POSITIVE | one_of("auto"),
        "n_inducing": integer(2) | one_of("auto"),
        "kernel": KERNEL,
        "hyperprior": BOOLEAN,
        "search": BOOLEAN,
        "reorder": BOOLEAN,
        "accelerate": BOOLEAN,
    }
    _former: ClassVar[Mapping[str, Any]] = {"n_inducing": 32, "kernel": "rbf", "accelerate": False}

    def __init__(
        self,
        n_components: int = 14,
        prior: str = "stick_breaking",
        constrained: bool = True,
        *,
        alpha: float | str = "auto",
        n_inducing: int | str = "auto",
        kernel: str | Kernel = "auto",
        hyperprior: bool = True,
        search: bool = True,
        reorder: bool = True,
        accelerate: bool = True,
        max_iter: int = 300,
        tol: float = 1e-5,
        batch_size: int | None = None,
        dtype: str = "float64",
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(max_iter, tol, batch_size, dtype, random_state, trainer)
        self.n_components = n_components
        self.prior = prior
        self.constrained = constrained
        self.alpha = alpha
        self.n_inducing = n_inducing
        self.kernel = kernel
        self.hyperprior = hyperprior
        self.search = search
        self.reorder = reorder
        self.accelerate = accelerate

    def transform(self, data: EventData | PanelData) -> NDArray[np.float64]:
        """``[N, L]`` each subject's shares of the components, in the order of ``data.ids``."""
        return to_numpy(self._infer(self._shard(data)).shares)

    def subject_intensity(
        self, data: EventData | PanelData, times: ArrayLike
    ) -> NDArray[np.float64]:
        """``[N, T]`` each subject's own rate, in events per time unit, at numbers or dates."""
        weights, model = self._infer(self._shard(data)).weights, self.model_
        at = weights.new_tensor(parse_times(self.schema_.clock, times, "times"))
        return to_numpy(weights @ interpolate(model.grid, model().mean, at) / model.grid.length)

    def score(self, data: EventData | PanelData, y: None = None) -> float:
        """A lower bound on the log-likelihood of ``data`` as new subjects, constants included.

        Without a prior the weights are fitted to ``data`` itself, which flatters the model.
        `score_held_out` is the fair way to compare the two.
        """
        return self._in_user_unit(self._infer(self._shard(data)).value.sum(), data)

    def score_held_out(
        self,
        train: EventData | PanelData,
        test: EventData | PanelData,
        *,
        ratio: float = 1.0,
        n_draws: int = 100,
    ) -> float:
        """The test likelihood of eq. 4.12: that of ``test``, with weights inferred from ``train``.

        Args:
            train: Some of each subject's events, as from `tppx.data.split_events`.
            test: Other events of the same subjects, in the same order.
            ratio: The rate of ``test`` over that of ``train``: ``p / (1 - p)`` at test size ``p``.
            n_draws: Average over this many posterior draws of the shares; 0 takes their mean.
        """
        POSITIVE.check("ratio", ratio)
        integer(0).check("n_draws", n_draws)
        seen, unseen = self._shard(train), self._shard(test)
        if not np.array_equal(train.ids, test.ids):
            raise DataError("`train` and `test` must have the same subjects, in the same order.")
        inferred, mixture = self._infer(seen), self.model_()

        def likelihood(weights: Tensor) -> Tensor:
            return unseen.sum(lambda x: Blend(mixture, x).log_likelihood(ratio * weights[x.index]))

        rng, means = np.random.default_rng(self.seed_), inferred.weights
        draws = (mixture.kind.draw(inferred.state, means, rng) for _ in range(n_draws))
        values = [likelihood(weights) for weights in draws] or [likelihood(means)]
        return self._in_user_unit(torch.stack(values).mean(), test)

    def _resolution(self, data: EventData | PanelData) -> float:
        return super()._resolution(data) or (rounding(data) if self.n_inducing == "auto" else 0.0)

    def _unseen_resolution(self, data: EventData | PanelData) -> float:
        return super()._unseen_resolution(data) or self.resolution_ * on_ticks(
            data, self.resolution_
        )

    def _build(self) -> Allocation:
        n_inducing = self.n_inducing_ if isinstance(self.n_inducing, str) else self.n_inducing
        kernel = self.kernel_ if self.kernel == "auto" else self.kernel
        grid = Grid.over(self.schema_, self._cells_per_bin * max(_FEWEST_BINS, n_inducing))
        gp = SparseGP(grid, self.n_components, n_inducing, kernel, self.hyperprior, self._dtype)
        alpha = 1.0 if self.alpha == "auto" else float(self.alpha)
        window = self.schema_.start, self.schema_.end
        profile = profile_of(grid, *window) if self.accelerate else None
        return Allocation(grid, gp, _PRIORS[self.prior], self.constrained, alpha, profile)

    @property
    def _cells_per_bin(self) -> int:
        fine = self.n_inducing == "auto" and self.n_inducing_ > _USUAL_INDUCING
        return _CELLS_PER_BIN // 2 if fine else _CELLS_PER_BIN

    def _prepare(self, data: EventData | PanelData) -> None:
        if not data.n_events:
            raise DataError("The data has no events, so there are no curves to find.")
        if (data.start == data.end).all():
            raise DataError("No subject is watched for any time. Give a `start` and an `end`.")
        check_period(self.kernel, data.period)
        if self.prior == "none" and self.alpha != "auto":
            raise DataError("prior='none' has no alpha. Leave alpha='auto'.")
        self._check_windows(data)
        with self._building():
            pilot = Pilot.pooled(data, self.n_inducing, self.kernel, _MOST_INDUCING)
        self.n_inducing_, self.kernel_ = pilot.n_inducing, pilot.kernel

    def _step(self, model: Allocation, data: EventData | PanelData) -> Step:
        learn_alpha = self.alpha == "auto" and self.n_components > 1
        options = Options(self._cells_per_bin, learn_alpha, self.search, self.reorder, self.seed_)
        return AllocationStep(model, options)

    @torch.no_grad()
    def _tabulate(self, shard: Shard[Tally]) -> dict[str, pl.DataFrame]:
        return tabulate(self.model_, self.schema_, shard.data, self._infer(shard))

    @torch.no_grad()
    def _conclude(self, shard: Shard[Tally]) -> dict[str, float]:
        model = self.model_
        metrics = {"bound": self._in_user_unit(model.bound, shard.data)}
        return metrics if self.prior == "none" else metrics | {"alpha": float(model.law[0])}

    def _table_metrics(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        components = tables["components"]
        self.ner_, self.uner_ = (components[name].to_numpy() for name in ("ner", "uner"))
        self.n_in_use_ = int(components["in_use"].sum())
        return {"n_in_use": self.n_in_use_}

    def _infer(self, shard: Shard[Tally]) -> Inferred:
        self._check_windows(shard.data)
        return self.model_.infer(shard)

    def _in_user_unit(self, value: Tensor, data: Subjects[Any]) -> float:
        n_times = data.n_events if isinstance(data, EventData) else 0
        return float(value) - n_times * math.log(self.model_.grid.length)

    def _check_windows(self, data: Subjects[Any]) -> None:
        if self.prior != "none" or not isinstance(data, EventData):
            return
        if (instant := (data.start == data.end) & (data.event_counts > 0)).any():
            raise DataError(
                f"Sequence {str(data.ids[instant.argmax()])!r} has events in a window of no "
                "length, so its most likely rate is infinite. Widen its window, or leave it out."
            )
