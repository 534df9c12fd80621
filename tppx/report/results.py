"""A model's tables, read the way that figures and sentences need them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl
from matplotlib.lines import Line2D

from tppx.data import EventData, PanelData, Schema
from tppx.data.ties import day_grain
from tppx.report.canvas import PALETTE
from tppx.report.time_axis import time_axis
from tppx.report.words import cut_note, label

_MOST_COMPONENTS = 12


@dataclass(frozen=True)
class Component:
    """A cluster, a group or a pattern.

    Attributes:
        key: Its value in the tables.
        name: What to call it.
        size: Its number of subjects, outliers aside; for a pattern, its share of the events.
        place: Its position among those that are drawn.
    """

    key: Any
    name: str
    size: float
    place: int

    @property
    def colour(self) -> str:
        return PALETTE[self.place % len(PALETTE)]

    @property
    def line(self) -> dict[str, Any]:
        """The style of its curves. Dashes tell apart those that share a colour."""
        dashes = "-" if self.place < len(PALETTE) else "--"
        return {"color": self.colour, "linestyle": dashes, "linewidth": 1.7}

    @property
    def entry(self) -> tuple[Line2D, str]:
        """Its entry in a legend."""
        return Line2D([], [], **self.line), self.name


class Results:
    """Tables, the frame of reference that they are in, and the data if it is at hand.

    Attributes:
        time: The time axis.
        data: The data, in that frame of reference.
    """

    def __init__(
        self,
        tables: Mapping[str, pl.DataFrame],
        schema: Schema,
        data: EventData | PanelData | None = None,
    ) -> None:
        self.tables, self.schema = tables, schema
        self.data = None if data is None else data.conform(schema)
        self.time = time_axis(schema, 0.0 if self.data is None else day_grain(self.data))

    def table(self, name: str, columns: str) -> pl.DataFrame | None:
        """The table, if it is there with some rows and all of the space-separated columns."""
        table = self.tables.get(name)
        if table is None or table.is_empty() or not set(columns.split()) <= set(table.columns):
            return None
        return table

    @cached_property
    def assignments(self) -> pl.DataFrame | None:
        """That table, always with ``is_outlier`` and ``shift``."""
        table = self.table("assignments", "id cluster")
        return None if table is None else _with_defaults(table, is_outlier=False, shift=0.0)

    @cached_property
    def patterns(self) -> pl.DataFrame | None:
        """The ``components`` table of a model in which subjects are blends."""
        return self.table("components", "component event_share in_use")

    @property
    def noun(self) -> str:
        """What a component is."""
        if self.patterns is not None:
            return "pattern"
        return "group" if self.assignments is None else "cluster"

    @cached_property
    def sizes(self) -> dict[Any, float]:
        """The `Component.size` of every component that is in use, in the tables' order."""
        if self.patterns is not None:
            return dict(self.patterns.filter("in_use").select("component", "event_share").rows())
        sizes: dict[Any, float] = dict.fromkeys(self._curves, 0)
        if self.assignments is not None:
            members = self.assignments.group_by("cluster").agg(pl.col("is_outlier").not_().sum())
            sizes |= dict(members.sort("cluster").rows())
        elif (subjects := self.table("subjects", "component")) is not None:
            sizes |= dict(subjects.group_by("component", maintain_order=True).len().rows())
        return sizes

    @cached_property
    def median_events(self) -> dict[Any, float | None]:
        """The median number of events of each cluster's subjects, outliers aside."""
        if self.assignments is None or "n_events" not in self.assignments:
            return {}
        median = pl.col("n_events").filter(~pl.col("is_outlier")).median()
        return dict(self.assignments.group_by("cluster").agg(median).rows())

    @cached_property
    def components(self) -> dict[Any, Component]:
        """The components to draw, by key: all of them, or the largest if there are many."""
        largest = sorted(self.sizes, key=lambda key: -self.sizes[key])[:_MOST_COMPONENTS]
        keys = [key for key in self.sizes if key in largest]
        return {
            key: Component(key, self.name(key), self.sizes[key], keys.index(key)) for key in keys
        }

    @property
    def components_note(self) -> str:
        """What a caption says if some components are not drawn."""
        return cut_note(len(self.components), len(self.sizes), f"largest {self.noun}s")

    def name(self, key: Any) -> str:
        """What to call a component."""
        if isinstance(key, str):
            return label(key, 24)
        alone = len(self.sizes) == 1 and self.patterns is None
        return "All subjects" if alone else f"{self.noun.capitalize()} {key}"

    def curve(self, key: Any) -> pl.DataFrame | None:
        """``time, mean, lower, upper`` of a component, all marks together, per `TimeAxis.unit`."""
        return self._curves.get(key)

    @cached_property
    def marks(self) -> list[str]:
        """The marks that have curves of their own, the busiest first."""
        if (table := self.table("intensity", "mark mean")) is None:
            return []
        totals = table.drop_nulls("mark").group_by("mark").agg(pl.col("mean").sum())
        return totals.sort("mean", "mark", descending=[True, False])["mark"].to_list()

    @cached_property
    def _curves(self) -> dict[Any, pl.DataFrame]:
        if (table := self.table("intensity", "component time mean")) is None:
            return {}
        # The marks' rates add up, but their bands do not.
        band = pl.when(pl.len() == 1).then(pl.col("lower", "upper").first().cast(pl.Float64))
        pooled = (
            _with_defaults(table, lower=None, upper=None)
            .group_by("component", "time", maintain_order=True)
            .agg(pl.col("mean").sum(), band)
            .with_columns(pl.col("mean", "lower", "upper") * self.time.per_unit)
        )
        return {key: curve.sort("time") for key, curve in split(pooled, "component").items()}


def split(table: pl.DataFrame, column: str) -> dict[Any, pl.DataFrame]:
    """The rows for each value of a column, in the order in which the values first appear."""
    return {key: part for (key,), part in table.partition_by(column, as_dict=True).items()}


def _with_defaults(table: pl.DataFrame, **defaults: Any) -> pl.DataFrame:
    missing = {name: pl.lit(value) for name, value in defaults.items() if name not in table}
    return table.with_columns(**missing)
