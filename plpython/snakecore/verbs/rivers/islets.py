"""Small rings that the lidar does not show. A bank that would run over one pushes it ahead, so that none is lost."""

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.chains import ramps
from snakecore.geometry.graph import dot, norm, normals
from snakecore.verbs.rivers.cuts import Holds
from snakecore.verbs.rivers.outline import Outline

LONGEST_ISLET = 40.0
"""Metres of outline. A longer island holds the bank back instead."""
CLEARANCE = 0.5
"""Metres that are kept between an islet and any other ring. It is also the step at which both are sampled."""


def find_islets(outline: Outline, excluded: np.ndarray) -> list[np.ndarray]:
    """The nodes of each small ring that touches no other, and has none of the `excluded` (n,) nodes."""
    graph = outline.graph
    return [
        path[:-1]
        for path in outline.paths
        if path[0] == path[-1]
        and graph.share[path[:-1]].sum() < LONGEST_ISLET
        and (graph.degree[path] == 2).all()
        and not (excluded & outline.searching)[path].any()
        and not outline.pinned[path].any()
    ]


def afloat(holds: Holds, islets: list[np.ndarray], displacement: np.ndarray) -> np.ndarray:
    """The (n, 2) displacement, with each islet moved as little as keeps it on its side of the banks."""
    outline, graph, result = holds.outline, holds.outline.graph, displacement.copy()
    if not islets:
        return result
    centres = KDTree([graph.xy[nodes].mean(axis=0) for nodes in islets])
    banks = outline.shore[~np.isin(outline.shore[:, 0], np.concatenate(islets))]
    banks = banks[centres.query(graph.xy[banks[:, 0]])[0] < 2 * holds.radius + LONGEST_ISLET]
    if not len(banks):
        return result
    before, after = (_Banks(graph.xy + move, banks) for move in (0, displacement))
    steps = np.arange(-holds.radius, holds.radius + 1e-9, 2 * CLEARANCE)
    shifts = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    shifts = shifts[np.argsort(norm(shifts), kind="stable")]
    xy = graph.xy + displacement
    # The x, y and radius of each islet where it is now.
    placed = np.array([[*xy[nodes].mean(axis=0), norm(xy[nodes] - xy[nodes].mean(axis=0)).max()] for nodes in islets])
    for index, nodes in enumerate(islets):
        centre, move = graph.xy[nodes].mean(axis=0), displacement[nodes].mean(axis=0)
        result[nodes] = move
        size, side = placed[index, 2] + CLEARANCE, before.inland(centre[None])[0]
        now = after.inland((centre + move)[None])[0]
        in_the_way = abs(now - side) > CLEARANCE / 2 and now * np.sign(side) < size and abs(side) < 2 * holds.radius
        for batch in np.split(centre + move + shifts, range(256, len(shifts), 256)) if in_the_way else ():
            fits = (after.inland(batch) * np.sign(side) > size) & (norm(batch - centre) <= holds.radius)
            others = placed[(norm(placed[:, :2] - centre) < 2 * holds.radius) & (np.arange(len(islets)) != index)]
            fits &= (np.linalg.norm(batch[:, None] - others[:, :2], axis=2) > others[:, 2] + size).all(axis=1)
            if fits.any():
                result[nodes], placed[index, :2] = batch[fits.argmax()] - centre, batch[fits.argmax()]
                break
    return result


class _Banks:
    """Tells the side of the shore on which a point lies."""

    def __init__(self, xy: np.ndarray, shore: np.ndarray):
        start, step = xy[shore[:, 0]], xy[shore[:, 1]] - xy[shore[:, 0]]
        count = np.ceil(norm(step) / CLEARANCE).astype(int)
        edge, rank = ramps(count)
        self._xy = start[edge] + step[edge] * ((rank + 0.5) / count[edge])[:, None]
        self._landward, self._tree = -normals(step[edge]), KDTree(self._xy, balanced_tree=False)

    def inland(self, xy: np.ndarray) -> np.ndarray:
        """(k,) metres from the nearest shore, negative in the water."""
        distance, nearest = self._tree.query(xy)
        return np.copysign(distance, dot(xy - self._xy[nearest], self._landward[nearest]))
