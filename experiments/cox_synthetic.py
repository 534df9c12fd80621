"""Table 3.1 of Ding (2018): curves from exact times and from panel counts, on sets A to C."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from sklearn.exceptions import ConvergenceWarning

from experiments.common import show, study_parser
from tppx.baselines import ConstantRate, KernelSmoother, LocalEM, LocalLikelihood
from tppx.cox import CoxProcess
from tppx.simulate import cox_scenario

N_TRAIN = N_TEST = 50
VARIATIONAL: dict[str, Any] = {"n_inducing": 30, "kernel": "rbf", "inference": "variational"}


def methods(seed: int) -> Iterator[tuple[str, str, Any]]:
    """Each method's name, what it sees, and its estimator."""
    yield "GP3", "events", CoxProcess(random_state=seed)
    yield "GP3, variational", "events", CoxProcess(**VARIATIONAL, random_state=seed)
    yield "kernel smoothing", "events", KernelSmoother()
    yield "local likelihood", "events", LocalLikelihood()
    yield "GP4C", "counts", CoxProcess(random_state=seed)
    yield "GP4C, variational", "counts", CoxProcess(**VARIATIONAL, random_state=seed)
    for b in (0.0, 0.3, 1.0):
        # At b = 1 variance can stand in for the mean, and the fit drifts without settling.
        model = CoxProcess(
            **VARIATIONAL, b=b, calibrate=False, hyperprior=False, max_iter=10, random_state=seed
        )
        yield f"GP4C, plain bound, b={b:g}", "counts", model
    yield "LocalEM", "counts", LocalEM(random_state=seed)
    yield "constant", "counts", ConstantRate()


def trial(name: str, seed: int, only: list[str] | None = None) -> Iterator[dict[str, Any]]:
    """Every method on one draw. All are scored on the test subjects' panel counts."""
    truth = cox_scenario(name, n_subjects=N_TRAIN + N_TEST, random_state=seed)
    train, test = np.split(np.arange(N_TRAIN + N_TEST), [N_TRAIN])
    for method, sees, model in methods(seed):
        if only and method not in only:
            continue
        model.fit((truth.events if sees == "events" else truth.data).subset(train))
        ise = truth.evaluate(model.tables())["ise"]
        score = model.score(truth.data.subset(test))
        yield {"set": name, "method": method, "sees": sees, "ise": ise, "test": score}


def main() -> None:
    """Parse the command line and run."""
    parser = study_parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=list("ABC"), default=list("ABC"))
    parser.add_argument("--only", nargs="+", help="names of methods; by default all")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".* after 10 iterations", ConvergenceWarning)
    rows = [
        row
        for name in options.sets
        for seed in range(options.seeds)
        for row in trial(name, seed, options.only)
    ]
    table = pl.DataFrame(rows).group_by("set", "method", "sees", maintain_order=True)
    figures = pl.col("ise", "test")
    summary = table.agg(figures.mean(), figures.std().name.suffix(" s.d."))
    show(f"Integrated squared error and test log-likelihood, {options.seeds} seeds", summary, 2)


if __name__ == "__main__":
    main()
