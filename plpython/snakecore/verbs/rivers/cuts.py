"""The parts of an outline that are no banks: cuts across the water, seams, and the edges of tiles."""

from dataclasses import dataclass

import numpy as np

from snakecore.evidence.water_edges import WaterEdges
from snakecore.geometry.chains import interpolate
from snakecore.geometry.graph import dot, limited, norm
from snakecore.verbs.rivers.course import PARALLEL, Course
from snakecore.verbs.rivers.outline import Outline, Side

END_REACH = 4.0
"""Metres from the displaced outline within which a shore makes an end a bank. One farther off may be a bridge."""
FOUND_ON_END, FOUND_ON_SIDE = 0.7, 0.4
"""The share of an end, and of any other side, along which the lidar must show a shore for it to be a bank."""


def find_cuts(outline: Outline, course: Course, edges: WaterEdges, start: np.ndarray) -> list[Side]:
    """The sides that are no banks: the lidar shows none along them, and they face none.

    The course was sought from the (n, 2) displacement `start`.
    """
    on, twin, landward = course.on_edge, outline.across[1], outline.landward(outline.graph.xy, 2)
    point, (found, clear) = edges.point(course.edge[on], course.station[on]), np.zeros((2, len(on)), bool)
    clear[on] = edges.probability[point] > 0.5
    found[on] = clear[on] & (dot(edges.landward[point], landward[on]) > PARALLEL)
    near = np.abs(dot(course.displacement(outline, edges) - start, landward)) < END_REACH

    def is_bank(side: Side) -> bool:
        inner = side.nodes[1:-1]
        if side.is_end:
            return bool(np.mean((found & near)[inner]) > FOUND_ON_END)
        unbroken = np.mean((clear & np.isfinite(course.ahead))[inner]) > 0.9
        return bool(unbroken or np.mean(found[inner] | ((twin[inner] >= 0) & found[twin[inner]])) > FOUND_ON_SIDE)

    return [side for side in outline.sides if not is_bank(side)]


@dataclass(frozen=True)
class Holds:
    """All that limits a displacement, whatever the lidar shows."""

    outline: Outline
    pinned: np.ndarray
    """(n,) the nodes that stay, or go to a pin."""
    radius: float

    def eased(self, displacement: np.ndarray) -> np.ndarray:
        """The (n, 2) displacement once the banks have given way to the frames and to the nodes that stay."""
        framed = _within_frames(self.outline, displacement)
        return self.enforced(self.outline.bridged(framed, self.pinned, self.outline.target))

    def enforced(self, displacement: np.ndarray) -> np.ndarray:
        """The nearest displacement that keeps to them."""
        free = ~(self.pinned[:, None] | self.outline.on_frame)
        reach = max(self.radius, norm(self.outline.target).max())
        return _straightened(self.outline, limited(displacement * free, reach) + self.outline.target, self.pinned)


def _straightened(outline: Outline, displacement: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """Cuts stay straight between their corners, and so does each segment of a seam."""
    graph, result = outline.graph, displacement.copy()
    for cut in outline.cuts:
        along = norm(graph.xy[cut.nodes] - graph.xy[cut.nodes[0]])
        given = (graph.degree[cut.nodes] > 2) | pinned[cut.nodes]
        given[[0, -1]] = True
        result[cut.nodes] = interpolate(along, along[given], result[cut.nodes[given]])
    knot = graph.stop_node < len(graph.chains.knot_xy)
    inside = ~knot & ~(outline.on_shore | outline.on(outline.cuts))[graph.stop_node]
    result[graph.stop_node[inside]] = interpolate(graph.stop[inside], graph.stop[knot], result[graph.stop_node[knot]])
    return result


def _within_frames(outline: Outline, displacement: np.ndarray) -> np.ndarray:
    """A cut along a grid line stays on it, where the next tile begins. The banks slide along themselves to meet it."""
    graph, correction = outline.graph, np.zeros_like(displacement)
    xy, frames = graph.xy + displacement, [cut for cut in outline.cuts if cut.axis is not None]
    for cut in frames:
        for corner in cut.nodes[[0, -1]]:
            way = int(outline.neighbours[corner, 0] in cut.nodes)
            bank = xy[outline.neighbours[outline.neighbours[corner, way], way]] - xy[corner]
            if abs(bank[cut.axis]) > 0.3 * np.hypot(*bank):
                correction[corner] = -displacement[corner, cut.axis] * bank / bank[cut.axis]
            else:
                correction[corner, cut.axis] = -displacement[corner, cut.axis]
    return outline.bridged(displacement, outline.on(frames), displacement + correction) * ~outline.on_frame
