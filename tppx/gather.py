"""Gather a sweep into one table: ``python -m tppx.gather runs/SWEEP``."""

import argparse
from pathlib import Path

from tppx.cli.app import one_line_errors


def main() -> None:
    """Print the mean and s.d. of each metric over seeds, and the jobs that failed."""
    parser = argparse.ArgumentParser(prog="python -m tppx.gather", description=main.__doc__)
    parser.add_argument("sweep", type=Path, help="the sweep's folder; summary.csv is written there")
    parser.add_argument("--metrics", nargs="+", help="the metrics to show; by default all")
    options = parser.parse_args()

    from tppx.cli.sweep import gather

    with one_line_errors():
        gather(options.sweep, options.metrics)


if __name__ == "__main__":
    main()
