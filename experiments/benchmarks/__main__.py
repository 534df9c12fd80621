"""Run the benchmarks and print one table, with the hardware it was measured on."""

import argparse
import os
import platform
from importlib import import_module
from pathlib import Path

import polars as pl
import torch

from experiments.common import show

# Each is a module here with `run(device: str, scale: float) -> Iterator[Measurement]`.
BENCHMARKS = (
    "robust",
    "wtpp",
    "hawkes",
    "cox",
    "allocation",
    "mmmpp",
    "neural",
    "reading",
    "scaling",
    "sharing",
    "launches",
)


def hardware(device: str) -> str:
    """One line on the machine."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    cpu = f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores"
    gpu = f"{torch.cuda.get_device_name()}; " if device == "cuda" else ""
    return f"{gpu}{cpu}; torch {torch.__version__}, {torch.get_num_threads()} threads"


def main() -> None:
    """Parse the command line and run."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=BENCHMARKS)
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument("--scale", type=float, default=1.0, help="factor on the data sizes")
    options = parser.parse_args()
    if options.device == "cuda" and not torch.cuda.is_available():
        parser.exit(1, "--device cuda was asked for, but PyTorch finds no CUDA device.\n")
    rows = [
        {"benchmark": name, **vars(measurement)}
        for name in options.only
        for measurement in import_module(f"experiments.benchmarks.{name}").run(
            options.device, options.scale
        )
    ]
    show(f"Device {options.device}: {hardware(options.device)}", pl.DataFrame(rows))


if __name__ == "__main__":
    main()
