"""The fitted curves and surfaces as long tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
import torch
from torch import Tensor

from tppx.data import Schema
from tppx.mmmpp.fpca import oriented
from tppx.mmmpp.model import MultilevelModel
from tppx.training.tables import intensity_table, to_numpy

# A surface grows as the square of its points, so the table shows at most this many per mark,
# and about this many over all the marks.
_SURFACE_POINTS, _SURFACE_SIDE = 24, 144
_EIGENFUNCTIONS = 6
# A variance below this is rounding, and has no direction or correlation.
_NO_VARIANCE = 1e-10


@dataclass(frozen=True)
class _Process:
    """The ``[R, G, R, G]`` covariance of one level, and at the row level of one cluster."""

    level: str
    component: int | None
    covariance: Tensor


class Tabulator:
    """Writes a model out in the user's terms. Times are the centres of the cells."""

    def __init__(self, model: MultilevelModel, schema: Schema) -> None:
        self.model, self.schema, self.grid = model, schema, model.grid
        self.marks = pl.Series(schema.mark_names or [None], dtype=pl.String)
        times = self.grid.origin + to_numpy(self.grid.centres(model.mean)) * self.grid.length
        self.times = times % self.grid.length if self.grid.periodic else times
        # Days may start at any time of the period; tables run from its beginning.
        self.order = np.argsort(self.times)

    def tables(self) -> dict[str, pl.DataFrame]:
        """Every table that depends on the model alone."""
        parts = {
            "covariance": self._covariance,
            "eigenfunctions": self._eigenfunctions,
            "correlation": self._correlation,
        }
        processes = list(self._processes())
        return {
            "intensity": self._intensity(),
            "log_intensity": self._log_intensity(),
            **{
                name: pl.concat(_labelled(part(each.covariance), each) for each in processes)
                for name, part in parts.items()
            },
        }

    def _processes(self) -> Iterator[_Process]:
        shape = self.model.mean.shape[1:] * 2
        for cluster, loadings in enumerate(self.model.loadings):
            yield _Process("row", cluster, (loadings @ loadings.T).view(shape))
        for level, covariance in zip(("day", "residual"), self.model.levels, strict=False):
            yield _Process(level, None, covariance.view(shape))

    def _intensity(self) -> pl.DataFrame:
        mixture, grid = self.model.mixture, self.grid
        rates = (mixture.mean + mixture.variance / 2).exp() / grid.length
        times = grid.table_times(2 * grid.n_cells + 1, rates)
        # Straight lines join the cells' centres; the day's two ends keep their own values.
        phase = grid.phase(times)
        phase[-1] = 1 - (1 - phase[-1]) % 1
        place = (phase * grid.n_cells - 0.5).clamp(0, grid.n_cells - 1)
        curves = rates[..., place.floor().long()].lerp(rates[..., place.ceil().long()], place % 1)
        return intensity_table(self.schema, times, curves)

    def _log_intensity(self) -> pl.DataFrame:
        mean = to_numpy(self.model.row_mean())[..., self.order] - np.log(self.grid.length)
        spread = to_numpy(self.model.mixture.variance.sqrt())[..., self.order]
        component, mark, cell = np.indices(mean.shape).reshape(3, -1)
        axes = {"component": component, "mark": self.marks[mark], "time": self._at(cell)}
        return pl.DataFrame({**axes, "mean": mean.ravel(), "sd": spread.ravel()})

    def _covariance(self, covariance: Tensor) -> pl.DataFrame:
        n_points = min(_SURFACE_POINTS, max(2, _SURFACE_SIDE // len(self.marks)))
        stride = -(-self.grid.n_cells // n_points)
        cells = self.order[stride // 2 :: stride]
        values = to_numpy(covariance).transpose(0, 2, 1, 3)[:, :, cells[:, None], cells]
        mark, other_mark, point, other_point = np.indices(values.shape).reshape(4, -1)
        return pl.DataFrame(
            {
                "mark": self.marks[mark],
                "other_mark": self.marks[other_mark],
                "time": self.times[cells[point]],
                "other_time": self.times[cells[other_point]],
                "covariance": values.ravel(),
            }
        )

    def _eigenfunctions(self, covariance: Tensor) -> pl.DataFrame:
        """Scaled so that the squares, averaged over the day and summed over marks, are 1."""
        n_marks, n_cells = covariance.shape[:2]
        values, vectors = torch.linalg.eigh(covariance.reshape(n_marks * n_cells, -1) / n_cells)
        variances = to_numpy(values.flip(0))
        size = min(_EIGENFUNCTIONS, int((variances > _NO_VARIANCE).sum()))
        curves = to_numpy(oriented(vectors.flip(1)[:, :size]).T).reshape(size, n_marks, n_cells)
        order, mark, cell = np.indices(curves.shape).reshape(3, -1)
        return pl.DataFrame(
            {
                "order": order + 1,
                "mark": self.marks[mark],
                "time": self._at(cell),
                "value": curves[..., self.order].ravel() * n_cells**0.5,
                "variance": variances[order],
                "share": variances[order] / variances.sum(),
            }
        )

    def _correlation(self, covariance: Tensor) -> pl.DataFrame:
        """The mean correlation between times of one day that lie a lag apart (section 7.4)."""
        within = np.einsum("rsrt->rst", to_numpy(covariance))
        variance = np.einsum("rtt->rt", within)
        varies = variance > _NO_VARIANCE
        scale = varies / np.sqrt(variance.clip(min=_NO_VARIANCE))
        lags = range(self.grid.n_cells)
        sums, sizes = (
            np.stack([np.trace(values, lag, 1, 2) for lag in lags], axis=1)
            for values in (
                within * scale[:, :, None] * scale[:, None],
                varies[:, :, None] & varies[:, None],
            )
        )
        mark, lag = np.indices(sums.shape).reshape(2, -1)
        return pl.DataFrame(
            {
                "mark": self.marks[mark],
                "lag": lag * self.grid.length / self.grid.n_cells,
                "correlation": (sums / sizes.clip(min=1)).ravel(),
            }
        ).filter(sizes.ravel() > 0)

    def _at(self, cell: np.ndarray) -> np.ndarray:
        return self.times[self.order[cell]]


def _labelled(table: pl.DataFrame, process: _Process) -> pl.DataFrame:
    component = pl.lit(process.component, pl.Int64)
    return table.select(pl.lit(process.level).alias("level"), component.alias("component"), "*")
