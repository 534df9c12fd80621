"""MM-MPP: the tables of Yin et al. beside k-means, and the accuracy of the method's parts."""

from pathlib import Path

from experiments.common import study_parser, sweep

_SIMULATED = ("table1", "baselines", "equal_means", "sampling", "quadrature", "recovery", "auto")
PARTS = (*_SIMULATED, "flights")


def main() -> None:
    """Run the chosen parts."""
    parser = study_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    for name in options.only:
        if name == "flights":
            trials = f"scorer.n_trials={max(2, options.seeds)}"
            sweep("mmmpp_table3", 1, "data.name=flights", trials, folder=Path())
        else:
            sweep(f"mmmpp_{name}", options.seeds)


if __name__ == "__main__":
    main()
