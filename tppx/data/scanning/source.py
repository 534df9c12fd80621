"""The events of some subjects, read from a log that has been surveyed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.errors import DataError
from tppx.data.events import EventData
from tppx.data.reading.containers.names import Names
from tppx.data.reading.ordering import sort_rows
from tppx.data.reading.table import Table
from tppx.data.reading.times.timeline import TimeOptions, read_times
from tppx.data.scanning.files import SLICE_ROWS, Files
from tppx.data.scanning.survey import Columns


@dataclass(frozen=True)
class ParquetSource:
    """Reads subjects by their numbers, with little memory beyond the result's.

    Attributes:
        blank: All the subjects, without their events.
        counts: ``[N]`` their numbers of events.
        written: The ids as they are in the files, sorted.
        numbers: The subject that each of those is.
        ranges: The least and the greatest of them in each slice.
        earliest: The first time of all. Read with any others, it puts them on the same clock.
        options: How times are read.
        edges: The fixed ``start`` and ``end``, if there are any.
    """

    files: Files
    columns: Columns
    blank: EventData
    counts: NDArray[np.int64]
    written: pl.Series
    numbers: NDArray[np.int32]
    ranges: list[tuple[Any, Any]]
    earliest: pl.Series
    options: TimeOptions
    edges: Mapping[str, Any]
    fingerprint: str

    def read(self, subjects: NDArray[np.intp]) -> tuple[NDArray[np.float64], Any]:
        """The times and marks of some subjects, which are distinct, one after another."""
        offsets = np.append(0, self.counts[subjects].cumsum())
        times, filled = np.empty(offsets[-1]), offsets[:-1].copy()
        marks = np.empty(len(times), np.int64) if self.columns.mark else None
        for owners, rows in self._rows_of(subjects):
            sizes = np.bincount(owners, minlength=len(subjects))
            if (filled + sizes > offsets[1:]).any():
                raise self._changed()
            # Each subject's rows go after those that it has, in the order of the files.
            order = sort_rows(owners, np.zeros(len(owners)))
            places = np.arange(len(order)) + (filled - sizes.cumsum() + sizes)[owners[order]]
            times[places] = self._times(rows, subjects[owners])[order]
            if marks is not None:
                marks[places] = self._marks(rows)[order]
            filled += sizes
        if (filled != offsets[1:]).any():
            raise self._changed()
        _sort_within_subjects(offsets, times, marks)
        return times, marks

    def _rows_of(self, subjects: NDArray[np.intp]) -> Iterator[tuple[NDArray[Any], pl.DataFrame]]:
        """These subjects' rows of each slice, with each row's position among the subjects."""
        columns, position = self.columns, np.full(len(self.counts), -1, np.int32)
        position[subjects] = np.arange(len(subjects))
        wanted = position[self.numbers] >= 0
        written, positions = self.written.filter(wanted), position[self.numbers][wanted]
        names = filter(None, (columns.id, columns.time, columns.mark))
        types = pl.Schema({name: columns.types[name] for name in names})
        for part, (low, high) in zip(self.files.slices, self.ranges, strict=True):
            if written.search_sorted(low, "left") == written.search_sorted(high, "right"):
                continue
            rows = self.files.read(part, types).filter(columns.stamp.is_not_null())
            rows = rows.filter(rows[columns.id] <= written[-1])
            places = written.search_sorted(rows[columns.id], "left")
            if (found := written.gather(places) == rows[columns.id]).any():
                yield positions[places.filter(found).to_numpy()], rows.filter(found)

    def _times(self, rows: pl.DataFrame, subjects: NDArray[np.intp]) -> NDArray[np.float64]:
        name, blank = self.columns.time, self.blank
        cells = pl.concat([self.earliest, rows[name]], rechunk=True).to_frame(name)
        table = Table(cells, self.files.name, typed=True)
        timeline, _ = read_times(table, [name], self.edges, self.options)
        times = timeline.columns[name][1:]
        if timeline.clock != blank.clock:
            times = timeline.clock.read_on(blank.clock, times)
        # The survey found every event inside its window. Another clock can round it out.
        return times.clip(blank.start[subjects], blank.end[subjects])

    def _marks(self, rows: pl.DataFrame) -> NDArray[np.int32]:
        marks = Names.of(rows[str(self.columns.mark)], self.blank.mark_names)
        if tuple(marks.names) != self.blank.mark_names:
            raise self._changed()
        return marks.codes

    def _changed(self) -> DataError:
        return DataError(f"{self.files.name} has changed since it was scanned. Scan it again.")


def _sort_within_subjects(offsets: NDArray[np.int64], times: NDArray[Any], marks: Any) -> None:
    """In place, some subjects at a time."""
    first = 0
    while first < len(offsets) - 1:
        last = max(first + 1, int(offsets.searchsorted(offsets[first] + SLICE_ROWS, "right")) - 1)
        block, sizes = slice(offsets[first], offsets[last]), np.diff(offsets[first : last + 1])
        order = sort_rows(np.arange(len(sizes), dtype=np.int32).repeat(sizes), times[block])
        times[block] = times[block][order]
        if marks is not None:
            marks[block] = marks[block][order]
        first = last
