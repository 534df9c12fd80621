"""What the commands share. Each runs some of the sweeps in ``configs/experiment``."""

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


def sweep(experiment: str, seeds: int, *overrides: str, folder: Path | None = None) -> None:
    """Run a Hydra experiment in a temporary folder, with seeds from 0, and print its table."""
    print(f"\n{' '.join([experiment, *overrides])}\n", flush=True)
    with tempfile.TemporaryDirectory() as out:
        train = ["tppx.train", "-m", f"+experiment={experiment}", f"seed=range({seeds})"]
        train += [*overrides, f"out={out}", *([f"folder={folder}"] if folder else [])]
        fits = subprocess.run([sys.executable, "-m", *train], capture_output=True, text=True)
        if fits.returncode:
            sys.exit(fits.stderr)
        subprocess.run([sys.executable, "-m", "tppx.gather", out], check=True)
