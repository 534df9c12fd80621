"""A finished run in TensorBoard: its finding, its figures, and its row in the HParams tab."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from tensorboard.plugins.hparams.summary_v2 import hparams_pb  # type: ignore[import-untyped]
from torch.utils.tensorboard import SummaryWriter

from tppx.report.canvas import Chart


def log_results(writer: SummaryWriter, finding: Sequence[str], charts: Mapping[str, Chart]) -> None:
    """Write the finding to the Text tab and the figures to the Images tab."""
    # TensorBoard reads text as Markdown, in which indented lines stand as they are.
    writer.add_text("finding", "\n".join(f"    {sentence}" for sentence in finding))
    for name, chart in charts.items():
        canvas = FigureCanvasAgg(chart.figure)
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())[..., :3]
        writer.add_image(f"figures/{name}", pixels, dataformats="HWC")


def log_trial(
    writer: SummaryWriter, name: str, settings: Mapping[str, Any], metrics: Mapping[str, float]
) -> None:
    """Write a run's flat settings and final metrics, for comparison with other runs.

    No list of columns is written, as ``add_hparams`` would: TensorBoard takes the first such list
    that it finds for the whole sweep, and hides whatever other models have beyond it.
    """
    values = {
        key: value if isinstance(value, bool | int | float) else str(value)
        for key, value in settings.items()
    }
    writer._get_file_writer().add_summary(hparams_pb(values, trial_id=name))
    for tag, value in metrics.items():
        if math.isfinite(value):
            writer.add_scalar(tag, value)
