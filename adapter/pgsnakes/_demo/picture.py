"""The map before and after, side by side on the lidar."""

from pathlib import Path

import shapely
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from pgsnakes._common.errors import UserError
from pgsnakes._demo.trial import Trial
from pgsnakes._review.drawing import AFTER, BEFORE, draw_lines, draw_relief, draw_scale

_FORMATS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")
_TINTS = ["yellowgreen", "gold", "seagreen", "peru", "orchid"]
"""Of the land use, in turn."""


def require_drawable(path: Path) -> None:
    """Refuse a path before the work is done."""
    if path.suffix.lower() not in _FORMATS:
        raise UserError(f"{path} is not named like a picture", hint=f"End --output in one of {', '.join(_FORMATS)}.")
    if not path.parent.is_dir():
        raise UserError(f"there is no folder {path.parent}", hint="Create it, or give another --output.")


def draw(trial: Trial, path: Path) -> None:
    scene = trial.parish.village.scene
    figure = Figure(figsize=(13, 5.9), layout="constrained")
    panels = [("As mapped", trial.before, BEFORE), ("After adapt_map", trial.after, AFTER)]
    for axes, (title, state, colour) in zip(figure.subplots(1, 2), panels, strict=True):
        layers = state.layers
        draw_relief(axes, scene.rasters["dsm"], scene.grid.bounds, scene.rasters["intensity"])
        fields = [shapely.get_coordinates(field.exterior) for field in layers["land_use"]]
        axes.add_collection(PolyCollection(fields, facecolors=_TINTS, edgecolors="k", alpha=0.16), autolim=False)
        draw_lines(axes, layers["houses"], colour, linewidth=0.8)
        draw_lines(axes, layers["streams"], colour, linestyle="dashed")
        draw_lines(axes, layers["roads"], colour)
        axes.scatter(*shapely.get_coordinates(layers["posts"]).T, s=22, c="white", edgecolors=colour, zorder=3)
        axes.set_title(f"{title}: roads {state.rms:.2f} m RMS from the truth", color=colour, fontsize=14, loc="left")
        draw_scale(axes)
    figure.supxlabel("Roads, a brook, land use, houses and posts on synthetic lidar", color="dimgray", fontsize=10)
    figure.savefig(path, dpi=120, bbox_inches="tight")
