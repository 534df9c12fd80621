"""The look that all figures share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from tppx.report.time_axis import TimeAxis
from tppx.report.words import number

# Okabe and Ito's colours for colour-blind readers, with two of Tol's for their yellow and black.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#999933")
BLUE, RED = PALETTE[0], PALETTE[5]
INK, MUTED, GREY, FAINT = "#1c2430", "#566070", "#b4bbc6", "#e9ecf1"
WIDTH, SMALL, NORMAL = 9.6, 8.5, 9.5
# In characters.
_LEGEND_WIDTH = 105


@dataclass(frozen=True)
class Chart:
    """A figure, with what the page says of it.

    Attributes:
        title: What the figure shows.
        caption: How to read it, and what it leaves out.
        figure: The drawing.
        rows: A short table to go under it, as text by column name.
    """

    title: str
    caption: str
    figure: Figure
    rows: Sequence[Mapping[str, str]] = ()


def panels(
    size: int = 1, *, columns: int | None = None, height: float | None = None
) -> tuple[Figure, list[Axes]]:
    """A figure of ``size`` axes, in rows that are ``height`` inches high."""
    columns = columns or (2 if size == 4 else min(size, 3))
    rows = math.ceil(size / columns)
    height = height or (2.7 if rows == 1 else 1.8)
    figure = Figure((WIDTH, rows * height + 0.5), facecolor="white", layout="constrained")
    grid = figure.add_gridspec(rows, columns, wspace=0.05, hspace=0.1)
    return figure, [_styled(figure.add_subplot(grid[place])) for place in range(size)]


def over_time(axes: Sequence[Axes], time: TimeAxis, quantity: str = "") -> None:
    """Give all panels of a figure the time axis, and name both axes once."""
    grid = axes[0].get_gridspec()
    assert grid is not None
    for each in axes:
        time.apply(each, {1: 9, 2: 6}.get(grid.ncols, 4))
    name_axes(axes, time.name, quantity)


def name_axes(axes: Sequence[Axes], x: str, y: str = "") -> None:
    """Name the axes of one panel, or of all a figure's panels at once."""
    if len(axes) == 1:
        axes[0].set_xlabel(x, fontsize=NORMAL, color=MUTED)
        axes[0].set_ylabel(y, fontsize=NORMAL, color=MUTED)
        return
    axes[0].figure.supxlabel(x, fontsize=NORMAL, color=MUTED)
    if y:
        axes[0].figure.supylabel(y, fontsize=NORMAL, color=MUTED)


def heading(axes: Axes, text: str, aside: str = "") -> None:
    """A panel's title, with a quieter remark at its right."""
    # A given height spares Matplotlib from measuring the axes again for each title.
    axes.set_title(text, loc="left", y=1, fontsize=NORMAL + 0.5, color=INK)
    axes.set_title(aside, loc="right", y=1, fontsize=SMALL, color=MUTED)


def legend(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """A key above the panels, in as many columns as there is room for."""
    handles, names = zip(*entries, strict=True)
    widths = [len(name) + 7 for name in names]
    figure.legend(
        handles,
        names,
        loc="outside upper right",
        ncols=len(names) if sum(widths) < _LEGEND_WIDTH else _LEGEND_WIDTH // max(widths),
        fontsize=SMALL,
        labelcolor=INK,
        frameon=False,
        borderaxespad=0.1,
    )


def logarithmic(axis: Axis) -> None:
    """Plain numbers on a logarithmic axis, once its data is drawn."""
    low, high = axis.get_view_interval()
    if high < 5 * low:
        axis.set_major_locator(MaxNLocator(5))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))


def colour_key(image: ScalarMappable, axes: Sequence[Axes], name: str) -> Colorbar:
    """A colour bar beside heat maps, which lose their grid and frame."""
    for each in axes:
        each.grid(False)
        each.spines[:].set_visible(False)
        each.tick_params(length=0)
    rows = axes[0].figure.bbox.height / axes[0].figure.dpi / 2.5
    bar = axes[0].figure.colorbar(image, ax=axes, shrink=min(1, 1 / rows), aspect=18, pad=0.02)
    bar.set_label(name, fontsize=SMALL, color=MUTED)
    bar.ax.spines[:].set_visible(False)
    bar.ax.tick_params(length=0, labelsize=SMALL, labelcolor=MUTED)
    return bar


def _styled(axes: Axes) -> Axes:
    axes.set(facecolor="white", axisbelow=True)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(which="both", color=GREY, labelcolor=MUTED, labelsize=SMALL, left=False)
    axes.grid(color=FAINT, linewidth=0.8)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    # A common factor would be written where the heading is.
    axes.yaxis.set_major_formatter(lambda value, _: number(value, 4))
    axes.xaxis.get_offset_text().set(fontsize=SMALL, color=MUTED)
    return axes
