"""Gather a sweep into one table: ``python -m tppx.gather runs/SWEEP``."""

import argparse
from pathlib import Path

from tppx.cli.app import one_line_errors
from tppx.cli.resolvers import expanded


def main() -> None:
    """Print the mean and s.d. of each metric over seeds, and the jobs that failed."""
    parser = argparse.ArgumentParser(prog="python -m tppx.gather", description=main.__doc__)
    add = parser.add_argument
    add("sweep", type=_path, nargs="+", help="a sweep's folder; the first gets summary.csv")
    add("--metrics", nargs="+", help="the metrics to show; by default all")
    add("--by", nargs="+", metavar="KEY", help="keep these settings, and average over the others")
    add("--pivot", metavar="KEY", help="a column for each value of this setting, as pivot.csv too")
    add("--published", type=_path, metavar="CSV", help="values to set beside ours, by settings")
    options = parser.parse_args()

    from tppx.cli.sweep import Layout, gather

    with one_line_errors():
        gather(options.sweep, Layout(options.metrics, options.by, options.pivot, options.published))


def _path(text: str) -> Path:
    return Path(expanded(text))


if __name__ == "__main__":
    main()
