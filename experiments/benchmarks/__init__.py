"""Speed and memory, as ratios taken in one run: ``python -m experiments.benchmarks``."""
