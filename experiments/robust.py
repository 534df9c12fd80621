"""The clustering paper's Table 1 with its ablations; with --data, also bots among the commits."""

from experiments.common import study_parser, sweep

_METHODS = ("poisson", "frailty", "paper", "random_start", "plain_em", "kmeans_shares")


def main() -> None:
    """Print the tables."""
    options = study_parser(__doc__).parse_args()
    sweep("robust_table1", options.seeds, "model=" + ",".join(f"variant/{m}" for m in _METHODS))
    sweep("robust_outliers", options.seeds)
    if options.data:
        sweep("robust_bots", options.seeds, folder=options.data)


if __name__ == "__main__":
    main()
