"""The roads before and after, side by side on the lidar."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pgsnakes._demo.trial import Trial
from pgsnakes._drawing import AFTER, BEFORE, draw_lines, draw_relief, draw_scale
from pgsnakes._errors import UserError

_FORMATS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")
_MARGIN = 14.0
"""Metres of lidar around the roads."""


def require_drawable(path: Path) -> None:
    """Refuse a path before the work is done."""
    if path.suffix.lower() not in _FORMATS:
        raise UserError(f"{path} is not named like a picture", hint=f"End --output in one of {', '.join(_FORMATS)}.")
    if not path.parent.is_dir():
        raise UserError(f"there is no folder {path.parent}", hint="Create it, or give another --output.")


def draw(trial: Trial, path: Path) -> None:
    scene = trial.village.scene
    boxes = np.array([line.bounds for line in trial.before.lines + trial.after.lines])
    low, high = boxes[:, :2].min(axis=0) - _MARGIN, boxes[:, 2:].max(axis=0) + _MARGIN
    figure = Figure(figsize=(13, 5.7), layout="constrained")
    panels = [("As mapped", trial.before, BEFORE), ("After adapt_network", trial.after, AFTER)]
    for axes, (title, state, colour) in zip(figure.subplots(1, 2), panels, strict=True):
        draw_relief(axes, scene.rasters["dsm"], scene.grid.bounds, scene.rasters["intensity"])
        draw_lines(axes, state.lines, colour)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        axes.set_title(f"{title}: {state.rms:.2f} m RMS from the truth", color=colour, fontsize=14, loc="left")
        draw_scale(axes)
    axes.set_title("synthetic lidar", color="dimgray", fontsize=10, loc="right")
    figure.savefig(path, dpi=120, bbox_inches="tight")
