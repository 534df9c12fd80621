"""The automatic fit against the number of events, and at the size of a trial."""

from collections.abc import Iterator
from functools import partial

from experiments.benchmarks.measure import Measurement, seconds
from tppx import CoxProcess
from tppx.simulate import cox_scenario


def run(device: str, scale: float) -> Iterator[Measurement]:
    """Whole fits, with their tables. Synthetic A's jumps call for the most inducing points."""
    build = partial(CoxProcess, random_state=0, trainer={"accelerator": device})
    n_subjects = max(2, round(500 * scale))
    small, large = (
        cox_scenario(n_subjects=n_subjects * k, n_intervals=None, random_state=0).events
        for k in (1, 10)
    )
    few, many = (seconds(partial(build().fit, data), repeats=3) for data in (small, large))
    yield Measurement(f"automatic fit, {small.n_events:,} events", few, "s", "<= 2")
    yield Measurement("time for 10 times the events", many / few, "x", "<= 2")

    trial = cox_scenario("B", n_subjects=max(2, round(150 * scale)), random_state=0).data
    for name, weights in (("GP4C", False), ("GP4CW", True)):
        ours = seconds(partial(build(subject_weights=weights).fit, trial), repeats=3)
        bound = seconds(partial(build(30, 0.3, weights, "variational", kernel="rbf").fit, trial))
        yield Measurement(f"{name}, {len(trial)} subjects with 10 visits", ours, "s", "<= 1")
        yield Measurement(f"{name}, variational fit over the automatic one", bound / ours, "x")
