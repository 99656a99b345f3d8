"""The outlines of river polygons as one graph: which stretches can be banks, which way the land lies, what is opposite.

A *seam* has a polygon on both sides. An *edge* is a straight stretch between two corners, and a mere *cut* unless the
lidar shows a bank there. An *end* is a short edge right across a river. A *frame edge* lies on a grid line, as clipping
to a tile leaves it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.chains import Chains, Lines
from snakecore.geometry.contacts import TOUCHING, contacts, signed_area
from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.model import Feature, Ties

WIDEST = 2000.0
"""Metres beyond which a bank has no twin."""
FACING = -0.6
"""The cosine between the normals of two banks below which they face each other."""
STRAIGHT = 0.06
"""Radians of turn at a vertex that still leave an edge straight."""
CUT_TURN, FRAME_TURN = 2.0, 1.0
"""Radians by which an outline must turn at the two corners of a cut, and of one on a grid line. It is π between
parallel banks."""
SPIKE = 1.2
"""Radians of turn at one node that no bank has unless the map says so."""
IRONING = 50
LONGEST_END = 80.0
"""Metres. A longer edge may be the bank of a short reach of a wide river."""
END_SHAPE = 2.0
"""How many times longer than wide the water behind an edge must be for the edge to be an end."""


@dataclass(frozen=True)
class Polygon:
    """One row of a layer of rivers."""

    rings: tuple[np.ndarray, ...]
    """The closed (n, 2) rings of all its parts."""
    holes: tuple[bool, ...]
    """Whether each ring is an island."""
    fixed: bool = False
    """It must not move, and holds the borders that it shares."""
    underground: bool = False
    """It is covered, so it looks for no banks and only moves with its neighbours."""


@dataclass(frozen=True)
class Edge:
    """A straight stretch of outline, from corner to corner, that may be a mere cut."""

    nodes: np.ndarray
    """In order."""
    is_end: bool
    axis: int | None
    """For a frame edge, the coordinate that is constant."""


@dataclass(frozen=True)
class Outline:
    graph: Graph
    water_left: np.ndarray
    """(rings,) 1 where the water is to the left of a ring, else -1."""
    cuts: Sequence[Edge] = ()
    """The edges that are known to be no shore."""

    @classmethod
    def of(cls, polygons: Sequence[Polygon], mouths: np.ndarray, spacing: float) -> "Outline":
        """`mouths` (n, 2) are places that get a node of their own, if they lie on an outline."""
        features = [Feature(polygon.rings, fixed=polygon.fixed) for polygon in polygons]
        rings = [ring for polygon in polygons for ring in polygon.rings]
        holes = np.array([hole for polygon in polygons for hole in polygon.holes])
        anticlockwise = np.array([signed_area(ring) > 0 for ring in rings])
        return cls(
            Graph.of(Chains.of(features, ties(features, mouths)), spacing), np.where(anticlockwise ^ holes, 1, -1)
        )

    def resampled(self, spacing: float) -> "Outline":
        return Outline(Graph.of(self.graph.chains, spacing), self.water_left)

    @cached_property
    def shore(self) -> np.ndarray:
        """(e, 2) the edges with water on one side only, turned so that it is on their left."""
        graph = self.graph
        step = np.flatnonzero(np.diff(graph.stop_line) == 0)
        start, end = graph.stop_node[step], graph.stop_node[step + 1]
        pairs, same = np.unique(np.sort(np.column_stack([start, end]), axis=1), axis=0, return_inverse=True)
        side = np.bincount(same.ravel(), np.sign(end - start) * self.water_left[graph.stop_line[step]])
        edges = np.concatenate([pairs[side > 0], pairs[side < 0, ::-1]])
        return edges[~self.on(self.cuts, corners=False)[edges].any(axis=1)]

    def on(self, edges: Sequence[Edge], corners: bool = True) -> np.ndarray:
        """(n,) whether each node lies on any of the edges."""
        chosen = np.zeros(len(self.graph), bool)
        for edge in edges:
            chosen[edge.nodes if corners else edge.nodes[1:-1]] = True
        return chosen

    @cached_property
    def on_shore(self) -> np.ndarray:
        """(n,) false inside a seam or a cut."""
        return np.bincount(self.shore.ravel(), minlength=len(self.graph)) > 0

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(n, 2) the nodes behind and ahead along the shore; where there is none, the node itself."""
        result = np.repeat(np.arange(len(self.graph))[:, None], 2, axis=1)
        result[self.shore[:, 1], 0], result[self.shore[:, 0], 1] = self.shore.T
        return result

    def landward(self, xy: np.ndarray, steps: int = 1) -> np.ndarray:
        """(n, 2) unit normals when the nodes are at `xy`, from the chord between the nodes `steps` to either side."""
        behind, ahead = self.neighbours.T
        chord = xy[ahead] - xy[behind]
        for _ in range(steps - 1):
            behind, ahead = self.neighbours[behind, 0], self.neighbours[ahead, 1]
            chord += xy[ahead] - xy[behind]
        length = norm(chord)[:, None]
        return np.where(length > 0, -normals(chord) / np.maximum(length, 1e-12), [1.0, 0.0])

    def without_spikes(self, displacement: np.ndarray) -> np.ndarray:
        """Irons out the loops and spikes that a sharp bend grows when it moves towards its inside."""
        graph, (behind, ahead) = self.graph, self.neighbours.T

        def turn(xy: np.ndarray) -> np.ndarray:
            before, after = xy - xy[behind], xy[ahead] - xy
            return np.abs(np.arctan2(dot(normals(before), after), dot(before, after)))

        allowed, result = np.maximum(turn(graph.xy) + SPIKE / 3, SPIKE), displacement.copy()
        free = ~graph.fixed & (self.neighbours != np.arange(len(graph))[:, None]).all(axis=1)
        for _ in range(IRONING):
            xy = graph.xy + result
            spike = free & (turn(xy) > allowed)
            if not spike.any():
                break
            near = (spike | spike[behind] | spike[ahead]) & free
            result[near] += ((xy[behind] + xy[ahead]) / 2 - xy)[near] / 2
        return result

    @cached_property
    def across(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's (n,) width of water, and its (n,) twin: the node that faces it there, or -1."""
        xy, shore = self.graph.xy, np.flatnonzero(self.on_shore)
        normal, spacing = self.landward(xy, 2), self.graph.spacing
        tree, width, twin = KDTree(xy[shore]), np.full(len(xy), min(1.5 * spacing, 5.0)), np.full(len(xy), -1)
        # A ray may advance by its distance from the nearest shore without passing any.
        going = shore
        while len(going):
            gap, nearest = tree.query(xy[going] - normal[going] * width[going, None])
            arrived = gap < 0.75 * spacing
            twin[going[arrived]] = shore[nearest[arrived]]
            width[going] += np.where(arrived, 0, gap)
            going = going[~arrived & (width[going] < WIDEST)]
        twin[dot(normal, normal[twin]) > FACING] = -1
        return np.where(twin >= 0, dot(xy - xy[twin], normal), width), twin

    @cached_property
    def edges(self) -> list[Edge]:
        """Those that are no seams."""
        graph, lines, found = self.graph, self.graph.chains.lines, []
        first_stop = np.searchsorted(graph.stop_line, np.arange(len(lines.feature) + 1))
        for ring, side in enumerate(self.water_left):
            stops = slice(first_stop[ring], first_stop[ring + 1])
            measure, node = graph.stop[stops], graph.stop_node[stops]
            vertices = slice(lines.first[ring], lines.first[ring + 1])
            for start, end, axis in _cornered(lines.xy[vertices], lines.measure[vertices], side):
                since = (measure[:-1] - start + TOUCHING) % (measure[-1] - measure[0])
                order = np.argsort(since)
                length = (end - start) % (measure[-1] - measure[0])
                nodes = node[order[since[order] <= length + 2 * TOUCHING]]
                if len(nodes) > 2 and self.on_shore[nodes[1:-1]].any():
                    width, twin = (values[nodes[1:-1]] for values in self.across)
                    deep = np.mean((twin < 0) | (width > END_SHAPE * length)) > 0.5
                    free = (graph.degree[nodes[[0, -1]]] == 2).any()
                    found.append(Edge(nodes, bool(deep and free and length < LONGEST_END), axis))
        return found


def ties(features: Sequence[Feature], extra: np.ndarray) -> Ties:
    """Wherever a vertex lies on another line, at the corners of straight edges, and at the (n, 2) extra places."""
    lines = Lines.of(features)
    parts = np.split(lines.xy, lines.first[1:-1])
    points = np.unique(np.concatenate([lines.xy, extra]), axis=0)
    met = contacts(points, parts)
    measure = np.interp(lines.first[met.line] + met.position, np.arange(len(lines.xy)), lines.measure)
    low, high = np.full(len(points), np.inf), np.full(len(points), -np.inf)
    np.minimum.at(low, met.point, measure)
    np.maximum.at(high, met.point, measure)
    wanted = [extra, *(_corners(part) for part in parts if (part[0] == part[-1]).all())]
    tied = (high - low > 10 * TOUCHING) | (KDTree(np.concatenate(wanted)).query(points)[0] == 0)
    keep = tied[met.point]
    feature = lines.feature[met.line[keep]]
    return Ties(met.point[keep], feature, met.line[keep] - np.searchsorted(lines.feature, feature), met.position[keep])


def _turns(ring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices at which a ring is not straight, and the radians by which it turns left there."""
    vertex = np.flatnonzero(norm(np.diff(ring, axis=0)) > TOUCHING)
    ahead = ring[vertex + 1] - ring[vertex]
    behind = np.roll(ahead, 1, axis=0)
    turn = np.arctan2(dot(normals(behind), ahead), dot(behind, ahead))
    return vertex[np.abs(turn) > STRAIGHT], turn[np.abs(turn) > STRAIGHT]


def _cornered(ring: np.ndarray, measure: np.ndarray, side: int) -> list[tuple[float, float, int | None]]:
    """The straight edges between two corners that turn towards the water: their measures, and any constant axis."""
    vertex, turn = _turns(ring)
    following, turn = np.roll(vertex, -1), turn * side
    constant = np.abs(ring[following] - ring[vertex]) <= TOUCHING
    return [
        (measure[vertex[i]], measure[following[i]], int(constant[i].argmax()) if constant[i].any() else None)
        for i in np.flatnonzero(_between_corners(turn, constant.any(axis=1)))
    ]


def _between_corners(turn: np.ndarray, on_grid: np.ndarray | bool) -> np.ndarray:
    """Whether each turn and the next are both to the left, and sharp enough together for a cut, however oblique."""
    following = np.roll(turn, -1)
    return (np.minimum(turn, following) > 0) & (turn + following > np.where(on_grid, FRAME_TURN, CUT_TURN))


def _corners(ring: np.ndarray) -> np.ndarray:
    vertex, turn = _turns(ring)
    before_another = _between_corners(turn, True) | _between_corners(-turn, True)
    return ring[vertex[before_another | np.roll(before_another, 1)]]
