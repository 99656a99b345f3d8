"""Lines on shaded relief, for the demo and for reports. Figures need no display."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

BEFORE, AFTER = "#d7301f", "#0868d8"
"""Red and blue, which the colour-blind can tell apart too."""

_SUN = np.array([-0.5, 0.5, np.sqrt(0.5)])
"""From the north-west, 45 degrees up, as maps have it."""


def hillshade(height: np.ndarray, cell: float, exaggeration: float = 2.0) -> np.ndarray:
    """How bright each cell of a north-up raster is in the sun, from 0 to 1. NaN stays NaN."""
    southward, eastward = np.gradient(height * exaggeration, cell)
    normal = np.stack([-eastward, southward, np.ones_like(height)], axis=-1)
    return np.clip(normal @ _SUN / np.linalg.norm(normal, axis=-1), 0, 1)


def draw_relief(axes: Axes, height: np.ndarray, bounds: Sequence[float], intensity: np.ndarray | None = None) -> None:
    """Fill the axes with a raster's hillshade, darkened where the intensity on the same grid is low."""
    left, bottom, right, top = bounds
    brightness = 0.2 + 0.8 * hillshade(height, (right - left) / height.shape[1])
    if intensity is not None and np.isfinite(intensity).any():
        dark, bright = np.nanpercentile(intensity, [1, 90])
        if bright > dark:
            brightness *= 0.68 + 0.32 * np.nan_to_num((intensity - dark) / (bright - dark), nan=1).clip(0, 1)
    axes.imshow(brightness, cmap="gray", vmin=0, vmax=0.95, extent=(left, right, bottom, top))
    axes.set(xlim=(left, right), ylim=(bottom, top), xticks=[], yticks=[])


def draw_lines(axes: Axes, geometries: Sequence[shapely.Geometry], colour: str, **style: Any) -> None:
    """Draw lines, and the outlines of polygons, with a pale halo. `style` goes to LineCollection."""
    parts = shapely.get_parts(geometries)
    lines = [*parts[shapely.get_dimensions(parts) == 1], *shapely.get_rings(parts)]
    width = style.pop("linewidth", 1.5)
    halo = withStroke(linewidth=width + 1, foreground="white", alpha=0.7)
    paths = [shapely.get_coordinates(line) for line in lines]
    axes.add_collection(
        LineCollection(paths, colors=colour, linewidth=width, path_effects=[halo], **style), autolim=False
    )


def draw_scale(axes: Axes, metres_per_unit: float = 1.0) -> None:
    """A bar of a round length in the lower left corner."""
    left, right = axes.get_xlim()
    span = (right - left) * metres_per_unit
    decade = 10 ** np.floor(np.log10(span / 4))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= span / 4)
    halo = [withStroke(linewidth=3, foreground="white")]
    axes.plot([0.03, 0.03 + length / span], [0.03, 0.03], "k", transform=axes.transAxes, path_effects=halo)
    axes.text(0.03, 0.045, f"{length:g} m", transform=axes.transAxes, fontsize=9, path_effects=halo)
