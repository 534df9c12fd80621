"""What the studies share: their arguments and their output."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl


def study_parser(description: str | None, seeds: int = 10) -> argparse.ArgumentParser:
    """A parser with ``--seeds`` and ``--data``."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=seeds, help="repetitions of each cell")
    parser.add_argument("--data", type=Path, help="folder of real data sets, where one is used")
    return parser


def show(title: str, table: pl.DataFrame, decimals: int = 3) -> None:
    """Print a whole table as Markdown."""
    with pl.Config(
        tbl_formatting="ASCII_MARKDOWN",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_width_chars=-1,
        fmt_str_lengths=200,
        float_precision=decimals,
    ):
        print(f"\n{title}\n\n{table}", flush=True)


def sweep(experiment: str, seeds: range, *metrics: str) -> pl.DataFrame:
    """Run a Hydra experiment in a temporary folder; its summary, with any published values."""
    published = Path(__file__).parent / "published" / f"{experiment}.csv"
    with tempfile.TemporaryDirectory() as folder:
        train = ["tppx.train", "-m", f"+experiment={experiment}", f"seed=range({len(seeds)})"]
        gather = ["tppx.gather", folder, "--metrics", *metrics]
        gather += ["--published", str(published)] * published.exists()
        for command in [*train, f"out={folder}"], gather:
            subprocess.run([sys.executable, "-m", *command], check=True, stdout=subprocess.DEVNULL)
        return pl.read_csv(Path(folder, "summary.csv"))
