"""Draw the README's picture from the quickstart: ``python scripts/draw_quickstart.py``."""

from pathlib import Path

import numpy as np
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from tppx.report.canvas import INK, MUTED, SMALL, heading, panels
from tppx.report.results import Results

ROOT = Path(__file__).resolve().parents[1]


def quickstart() -> Results:
    """The results of ``+experiment=quickstart``."""
    with initialize_config_dir(str(ROOT / "configs"), version_base="1.3"):
        config = compose("train", ["+experiment=quickstart"])
    data = instantiate(config.data)
    model = instantiate(config.model).fit(data)
    return Results(model.tables(), model.schema_, data)


def picture(results: Results) -> Figure:
    """A column for each cluster: its curve, above the departures of its routes."""
    data, members = results.data, results.assignments
    assert data is not None
    assert members is not None
    size = len(results.components)
    figure, axes = panels(2 * size, columns=size, height=1.7)
    axes[0].get_gridspec().set_height_ratios([1, 1.25])
    figure.get_layout_engine().set(w_pad=0.06, h_pad=0.08)
    for cluster, above, below in zip(
        results.components.values(), axes[:size], axes[size:], strict=True
    ):
        curve = results.curve(cluster.key)
        above.fill_between(curve["time"], curve["mean"], color=cluster.colour, alpha=0.15, lw=0)
        above.plot(curve["time"], curve["mean"], **cluster.line)
        above.set_ylim(bottom=0)
        heading(above, f"{cluster.name}: {cluster.size} routes")

        rows = ((members["cluster"] == cluster.key) & ~members["is_outlier"]).arg_true()
        hours = sorted((data.sequence(row) % 24 for row in rows), key=len, reverse=True)
        below.eventplot(hours, colors=cluster.colour, linewidths=0.5, linelengths=0.85)
        below.set_ylim(len(hours), -1)
        for each in (above, below):
            each.set(xlim=(0, 24), yticks=[])
            each.set_xticks([6, 12, 18], ["06:00", "12:00", "18:00"])
        above.tick_params(labelbottom=False, bottom=False)
    axes[0].set_ylabel("Fitted rate", fontsize=SMALL, color=MUTED)
    axes[size].set_ylabel("Departures by route", fontsize=SMALL, color=MUTED)
    odd = members["is_outlier"].sum()
    title = f"Flights from New York: {size} daily rhythms, and {odd} routes that fit none"
    figure.suptitle(title, x=0.024, ha="left", fontsize=12.5, fontweight="bold", color=INK)
    return figure


def main() -> None:
    """Write the picture with a palette, which keeps the file small."""
    figure = picture(quickstart())
    figure.set_dpi(180)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    path = ROOT / "docs" / "images" / "quickstart.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    main()
