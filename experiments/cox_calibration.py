"""Do the 90% bands cover the truth, and does the test of two groups keep its level?"""

import polars as pl

from experiments.common import show, study_parser, sweep
from experiments.studies.trials import p_value, trials


def main() -> None:
    """Parse the command line and run. ``--seeds 0`` leaves out the bands."""
    parser = study_parser(__doc__, seeds=20)
    parser.add_argument("--trials", type=int, default=400, help="trials for each rejection rate")
    options = parser.parse_args()
    if options.seeds:
        sweep("cox_coverage", options.seeds)
        sweep("cox_nuts", options.seeds)
    tests = pl.DataFrame(
        {"trial": name, "rejected": p_value(data, seed) <= 0.05}
        for seed in range(options.trials)
        for name, data in trials(seed)
    )
    rates = tests.group_by("trial", maintain_order=True).mean()
    show(f"Share of {options.trials} trials that the test rejects at level 0.05", rates)


if __name__ == "__main__":
    main()
