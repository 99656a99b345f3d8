"""Maps as data URIs. They hold none of the user's text, which belongs to the page."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pgsnakes._review.drawing import AFTER, BEFORE, draw_lines, draw_relief, draw_scale
from pgsnakes._review.report import PROPOSED
from pgsnakes._review.report.facts import Place
from pgsnakes._review.report.terrain import Relief
from pgsnakes._review.report.windows import Features, Window

FLAGGED = "#ffd400"
NO_LIDAR, HATCH = "#f1ece2", "#c9bda5"
BUILDING = "#a9765a80"
DOUBT = ("#7fa8d6", "#f2a93b", "#7a1500")
"""From cells in which every feature is ok to those in which none is."""
_DPI = 130
_SHOWN_SLOPE = 0.1
"""Flat ground is exaggerated until its median slope is this, so that kerbs and ditches show."""
_MOST_EXAGGERATION = 5.0


@dataclass(frozen=True)
class Picture:
    uri: str
    width: int
    height: int


def draw_overlay(
    window: Window, relief: Relief | None, features: Features, unit: float, places: Sequence[Place]
) -> Picture:
    axes = _map(window, relief)
    _draw_change(axes, features.before, features.after, 0.8)
    _number(axes, window, places)
    return _finish(axes, window, unit)


def draw_place(window: Window, relief: Relief | None, features: Features, unit: float, place: Place) -> Picture:
    """The features in question are drawn bold. The mark runs beside the place, so as not to hide the lidar there."""
    axes = _map(window, relief)
    near = shapely.clip_by_rect(place.geometry, *shapely.box(*window.bounds).buffer(40 * window.pixel).bounds)
    _draw(axes, [near.buffer(30 * window.pixel)], FLAGGED, 1.6)
    for is_own, width in ((False, 0.8), (True, 1.8)):
        chosen = [index for index, key in enumerate(features.keys) if (key in place.feature_keys) == is_own]
        _draw_change(axes, [features.before[n] for n in chosen], [features.after[n] for n in chosen], width)
    if place.proposal:
        _draw(axes, [place.proposal], PROPOSED, 1.8, linestyle=(0, (3, 1.5)))
    return _finish(axes, window, unit)


def draw_locator(
    window: Window, content: Features | np.ndarray, unit: float, detail: Window, places: Sequence[Place]
) -> Picture:
    """The features themselves, or where they are too many, the share of them in each cell that is not ok."""
    axes = _map(window, None)
    if isinstance(content, Features):
        for doubtful, colour in ((False, DOUBT[0]), (True, DOUBT[-1])):
            shapes = [shape for shape, each in zip(content.after, content.doubtful, strict=True) if each == doubtful]
            _draw(axes, shapes, colour, _line_width(content))
    else:
        _draw_cells(axes, content, window.bounds, LinearSegmentedColormap.from_list("doubt", DOUBT))
    _number(axes, window, places)
    draw_lines(axes, [shapely.box(*detail.bounds)], "black", zorder=4)
    return _finish(axes, window, unit)


def _map(window: Window, relief: Relief | None) -> Axes:
    figure = Figure(figsize=np.round(window.size / window.pixel) / _DPI, dpi=_DPI, facecolor=NO_LIDAR)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    if relief:
        draw_relief(axes, relief.height * _exaggeration(relief), relief.bounds, relief.intensity)
        axes.images[0].set_interpolation("bilinear")
        # Only the cells of the survey's tiles hide the hatching, so that what was not loaded cannot pass for water.
        axes.add_artist(
            Rectangle((0, 0), 1, 1, transform=axes.transAxes, fill=False, hatch="/", color=HATCH, zorder=-2)
        )
        _draw_cells(axes, np.where(relief.is_loaded, 1, np.nan), relief.bounds, ListedColormap([NO_LIDAR]))
        axes.images[-1].set_zorder(-1)
        if relief.buildings is not None:
            _draw_cells(axes, np.where(relief.buildings > 0, 1, np.nan), relief.bounds, ListedColormap([BUILDING]))
    return axes


def _exaggeration(relief: Relief) -> float:
    steps = np.abs(np.diff(relief.height, axis=1)) * relief.height.shape[1] / (relief.bounds[2] - relief.bounds[0])
    slope = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else np.inf
    return float(np.clip(_SHOWN_SLOPE / max(slope, 1e-6), 1, _MOST_EXAGGERATION))


def _draw_change(
    axes: Axes, before: Sequence[shapely.Geometry], after: Sequence[shapely.Geometry], width: float
) -> None:
    """The halo of the new lines lies under the old ones, where it cannot cover a shift of a pixel or two."""
    _draw(axes, after, AFTER, width)
    _draw(axes, before, BEFORE, width)
    _draw(axes, after, AFTER, width)
    axes.collections[-1].set_path_effects([])


def _draw_cells(axes: Axes, values: np.ndarray, bounds: Sequence[float], colours: Colormap) -> None:
    left, bottom, right, top = bounds
    axes.imshow(values, cmap=colours, vmin=0, vmax=1, extent=(left, right, bottom, top), interpolation="nearest")


def _line_width(features: Features) -> float:
    return 1.3 if len(features.keys) < 200 else 0.7


def _draw(axes: Axes, shapes: Sequence[shapely.Geometry], colour: str, width: float, **style: object) -> None:
    parts = shapely.get_parts(np.array(shapes, dtype=object))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    parts = parts[~shapely.is_empty(parts)]
    draw_lines(axes, list(parts), colour, linewidth=width, **style)
    x, y = shapely.get_coordinates(parts[shapely.get_dimensions(parts) == 0]).T
    axes.plot(x, y, "o", color=colour, markersize=2 + 2.5 * width, markeredgecolor="white", markeredgewidth=0.5)


def _number(axes: Axes, window: Window, places: Sequence[Place]) -> None:
    """The worse of two places lies on top."""
    badge = {"boxstyle": "round,pad=0.2", "facecolor": FLAGGED, "linewidth": 0.4}
    for number, place in reversed(list(enumerate(places, 1))):
        x, y = place.middle
        if window.left < x < window.right and window.bottom < y < window.top:
            axes.text(x, y, str(number), fontsize=7, ha="center", va="center", bbox=badge)


def _finish(axes: Axes, window: Window, unit: float) -> Picture:
    axes.set(xlim=(window.left, window.right), ylim=(window.bottom, window.top), aspect="auto")
    draw_scale(axes, unit)
    figure, data = axes.get_figure(root=True), io.BytesIO()
    assert figure is not None
    figure.savefig(data, format="jpeg", dpi=_DPI, pil_kwargs={"quality": 72, "subsampling": 0, "optimize": True})
    return Picture(
        "data:image/jpeg;base64," + base64.b64encode(data.getvalue()).decode(), *figure.canvas.get_width_height()
    )
