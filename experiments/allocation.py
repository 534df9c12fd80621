"""Poisson process allocation: recovered curves, BaNPPA against LPPA, and authors' commit times."""

from experiments.common import study_parser, sweep

PARTS = ("recovery", "likelihood", "bound", "commits")


def main() -> None:
    """Print the tables. The slower comparisons take a third of the seeds."""
    parser = study_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    few = max(1, options.seeds // 3)
    if "recovery" in options.only:
        sweep("allocation_recovery", options.seeds)
    if "likelihood" in options.only:
        sweep("allocation_sizes", few)
    if "bound" in options.only:
        sweep("allocation_bound", 1)
    if "commits" in options.only and options.data is None:
        print("\nGive --data to fit the commit times too.")
    elif "commits" in options.only:
        sweep("allocation_commits", few, folder=options.data)


if __name__ == "__main__":
    main()
