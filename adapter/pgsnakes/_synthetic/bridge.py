"""A road that crosses a valley on a bridge."""

from dataclasses import replace

import numpy as np
import shapely

from pgsnakes._synthetic.objects import Road
from pgsnakes._synthetic.scene import Scene, render

BANK_SLOPE = 0.6
PARAPET = 0.75
"""Metres of deck beside the road."""


def render_bridge(
    road: Road,
    below: Road | shapely.LineString,
    *,
    depth: float = 5.0,
    floor: float = 12.0,
    deck_in_dtm: bool = True,
    cell: float = 0.5,
    seed: int = 0,
) -> Scene:
    """The valley follows `below`, which is an underpass or a bare line, and has a floor `floor` metres wide."""
    underpass = [below] if isinstance(below, Road) else []
    bounds = road.line.union(below.line if isinstance(below, Road) else below).buffer(40).bounds
    upper, lower = (render(roads, bounds=bounds, cell=cell, relief=1, seed=seed) for roads in ([road], underpass))
    cells = shapely.points(upper.grid.centres())
    from_axis = shapely.distance(cells, below.line if isinstance(below, Road) else below)
    valley = np.clip(depth - BANK_SLOPE * (from_axis - floor / 2), 0, depth)
    deck = shapely.dwithin(cells, road.line, road.width / 2 + PARAPET)

    ground = {
        name: np.where((valley > 0) | ~shapely.dwithin(cells, road.line, 15), lower.rasters[name], values)
        for name, values in upper.rasters.items()
    }
    ground["dtm"] = ground["dtm"] - valley
    ground["dsm"] = ground["dtm"]
    seen = ("dsm", "intensity", "dtm") if deck_in_dtm else ("dsm",)
    rasters = {
        name: np.where(deck & (name in seen), upper.rasters[name], values).astype(np.float32)
        for name, values in ground.items()
    }
    return replace(upper, rasters=rasters)
