"""The events of a cluster's subjects, on the report's time axis."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data import EventData
from tppx.data.ties import spread
from tppx.report.results import Results
from tppx.training.tables import id_column


def located(results: Results) -> pl.DataFrame | None:
    """The assignments with each subject's ``row`` in the data, if that has event times."""
    data, table = results.data, results.assignments
    if table is None or not isinstance(data, EventData):
        return None
    subjects = pl.DataFrame({"id": id_column(data), "n_events": data.event_counts})
    subjects = subjects.cast({"id": pl.String}).with_row_index("row").unique("id", keep="first")
    table = table.drop("n_events", "row", strict=False).cast({"id": pl.String})
    located = table.join(subjects, "id", maintain_order="left")
    return located if len(located) else None


def folded_events(results: Results, subjects: pl.DataFrame) -> Iterator[NDArray[np.float64]]:
    """Each subject's times within the period, with its shift undone. A date fills its day."""
    assert isinstance(results.data, EventData)
    shown, period = results.data.subset(subjects["row"].to_numpy()), results.time.period
    shown = spread(shown, results.time.grain, seed=0)
    for row, shift in enumerate(subjects["shift"]):
        times = shown.sequence(row)
        yield (results.time.fold(times) - shift) % period if period else times
