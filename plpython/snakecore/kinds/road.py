"""A road resists bending, and is not steep."""

import numpy as np

from snakecore.geometry.graph import arc_length
from snakecore.geometry.strokes import Strokes
from snakecore.kinds import flow
from snakecore.model import Feature
from snakecore.solver.fit import Fit
from snakecore.solver.flags import Doubts
from snakecore.solver.kind import Kind

WIDTHS = (4.0, 18.0)
"""The metres of width from which a road is no path, and from which its line may lie between two carriageways."""
LANE = 3.25
"""Metres."""
STEEPEST = 0.3
"""As a tangent."""
_CLASSES = {
    "path": "track path footway cycleway bridleway steps",
    "street": "district county municipal secondary tertiary residential unclassified service living_street pedestrian",
}
_OUTPUT_OF_CLASS = {name: output for output, names in _CLASSES.items() for name in names.split()}


def output(feature: Feature) -> str:
    """A stated width goes before the number of lanes, and that before a class of ATKIS or OpenStreetMap."""
    stated = [
        value for value in (feature.width, feature.lanes and feature.lanes * LANE) if value and 0.5 <= value <= 60
    ]
    if stated:
        return ("path", "street", "motorway")[sum(stated[0] >= least for least in WIDTHS)]
    return _OUTPUT_OF_CLASS.get((feature.road_class or "").strip().lower(), "road")


def prominence(feature: Feature) -> int:
    is_main = (feature.road_class or "").strip().lower() in ("motorway", "trunk", "primary", "federal", "state")
    return {"path": -1, "motorway": 1}.get(output(feature), int(is_main))


ROAD = Kind("road", output, spacing=4.0, stiffness=5.0, longest_gap=160.0, prominence=prominence)


def widths(fit: Fit) -> np.ndarray:
    return fit.evidence.width(fit.xy, "road")


def doubts(fit: Fit, height: np.ndarray, on_ground: np.ndarray) -> tuple[Doubts, np.ndarray]:
    """Its own doubts, and (n,) the nodes at which something explains that it does not show."""
    behind, ahead = fit.graph.neighbours.T
    height = np.where(on_ground, height, np.nan)
    grade = np.abs(height[ahead] - height[behind]) / np.maximum(np.hypot(*(fit.xy[ahead] - fit.xy[behind]).T), 4)
    is_steep = grade > STEEPEST
    # Where the ground falls away and comes back, the road is on a bridge that the terrain model lacks.
    for nodes in np.split((strokes := Strokes.of(fit.graph)).node, strokes.first[1:-1]) if is_steep.any() else []:
        if is_steep[nodes].any():
            depth = flow.climb(-height[nodes], arc_length(fit.xy[nodes]))
            is_steep[nodes[np.convolve(depth > 1, np.ones(3))[1:-1] > 0]] = False
    return {"too_steep": (is_steep, 100 * grade)}, ~on_ground
