"""Table 3.1 of Ding (2018): curves from exact times and from panel counts, on sets A to C."""

from experiments.common import study_parser, sweep

# At b = 1 variance can stand in for the mean, and the fit drifts without settling.
_PLAIN_BOUNDS = ("model=variant/plain_bound", "model.b=0,0.3,1", "model.max_iter=10")


def main() -> None:
    """Parse the command line and run."""
    parser = study_parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=list("ABC"), default=list("ABC"))
    options = parser.parse_args()
    sets = f"data.name={','.join(options.sets)}"
    sweep("cox_events", options.seeds, sets)
    sweep("cox_counts", options.seeds, sets)
    sweep("cox_counts", options.seeds, sets, *_PLAIN_BOUNDS, "gather.published=null")


if __name__ == "__main__":
    main()
