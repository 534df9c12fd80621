"""Table 3.4 of Ding (2018): two-way test log-likelihoods on three clinical trials.

The folder given as ``--data`` holds nausea.csv, bladder.csv and skin.csv.
"""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from experiments.common import show, study_parser, sweep
from experiments.studies.cox import ARMS, trial
from tppx import CoxProcess


def arms(folder: Path) -> Iterator[pl.DataFrame]:
    """Treatment against placebo, on all the subjects of each trial."""
    for file, count in dict.fromkeys(row[:2] for row in ARMS.values()):
        model = CoxProcess(subject_weights=True, random_state=0)
        comparison = model.fit(trial(folder, file, count)).tables()["comparison"]
        yield comparison.select(pl.lit(f"{file}, {count}").alias("trial"), pl.selectors.float())


def main() -> None:
    """Parse the command line and run."""
    parser = study_parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=ARMS, default=list(ARMS))
    parser.add_argument("--draws", type=int, default=50, help="curves behind each score")
    options = parser.parse_args()
    if options.data is None:
        parser.error("--data is needed")
    chosen = f"data.name={','.join(options.sets)}", f"n_draws={options.draws}"
    sweep("cox_clinical", options.seeds, *chosen, folder=options.data)
    show("Treatment over placebo, with subject weights", pl.concat(arms(options.data)))


if __name__ == "__main__":
    main()
