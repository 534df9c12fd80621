"""What the studies share: their arguments and their output."""

import argparse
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
