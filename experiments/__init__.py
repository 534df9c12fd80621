"""Studies that rebuild the papers' tables, and benchmarks. Run them from the repository root."""
