"""The lengths of a component's gaps, read from the ``gaps`` table."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.report.results import Results, split

# Gaps are of two kinds if each has this share, and the density between falls to half of both peaks.
_LEAST_SHARE, _DIP = 0.1, 0.5


@dataclass(frozen=True)
class GapLaw:
    """``[A]`` shares of the gaps between ``[A + 1]`` base-10 logs of their length."""

    edges: NDArray[np.float64]
    shares: NDArray[np.float64]

    @classmethod
    def of(cls, rows: pl.DataFrame) -> Self:
        """From one component's rows. The open bins at the ends get their neighbours' widths."""
        inner = np.log10(rows["shortest"].to_numpy()[1:])
        edges = np.pad(inner, 1, mode="reflect", reflect_type="odd")
        return cls(edges, rows["share"].to_numpy())

    @property
    def density(self) -> NDArray[np.float64]:
        """The share of the gaps per factor of ten."""
        return self.shares / np.diff(self.edges)

    def quantile(self, level: float) -> float:
        """The length below which that share of the gaps lies."""
        return float(10 ** np.interp(level, np.r_[0, self.shares.cumsum()], self.edges))

    def within_sessions(self) -> float | None:
        """The share of the gaps that lie within sessions, if they stand apart from the rest."""
        density, below = self.density, self.shares.cumsum() - self.shares / 2
        peaks = np.minimum(
            np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
        )
        depth = np.where(abs(below - 0.5) < 0.5 - _LEAST_SHARE, density / peaks.clip(1e-12), 1)
        return float(below[depth.argmin()]) if depth.min() < _DIP else None


def gap_laws(results: Results) -> dict[Any, GapLaw]:
    """The law of each component that is drawn."""
    if (table := results.table("gaps", "component shortest share")) is None:
        return {}
    parts = split(table, "component").items()
    return {k: GapLaw.of(rows) for k, rows in parts if k in results.components and len(rows) > 2}
