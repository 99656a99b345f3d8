"""The outlines of river polygons as one graph: which stretches can be banks, which way the land lies, what is opposite.

A *seam* has a polygon on both sides. A *side* is a straight stretch between two corners, and a mere *cut* unless the
lidar shows a bank there. An *end* is a short side right across a river. A *frame* is a cut on a grid line, as clipping
to a tile leaves it.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from snakecore.evidence.water_edges import SHORTEST_EDGE
from snakecore.geometry import contours
from snakecore.geometry.chains import Chains, Lines
from snakecore.geometry.contacts import TOUCHING, contacts, signed_area
from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.model import Feature, Ties
from snakecore.solver.decision import ease

WIDEST = 2000.0
"""Metres beyond which a bank has no twin."""
FACING = -0.6
"""The cosine between the normals of two banks below which they face each other."""
STRAIGHT = 0.06
"""Radians of turn at a vertex that still leave a side straight."""
CUT_TURN, FRAME_TURN = 2.0, 1.0
"""Radians by which an outline must turn at the two corners of a cut, and of one on a grid line. It is π between
parallel banks."""
SPIKE = 1.2
"""Radians of turn at one node that no bank has unless the map says so."""
SMOOTHING_ITERATIONS = 50
"""The most rounds in which spikes are smoothed away."""
LONGEST_BRIDGE = 60.0
"""Metres of outline between two known displacements, across which the one passes straight into the other."""
BRIDGING_SLOPE = 0.7
"""The change of displacement, per metre of outline, with which a bank leads into a stretch that goes another way. It is
steeper than for lines, since a gentler one would drag the banks nearby off their shores."""
LONGEST_END = 80.0
"""Metres. A longer side may be the bank of a short reach of a wide river."""
END_SHAPE = 2.0
"""How many times longer than wide the water behind a side must be for the side to be an end."""


@dataclass(frozen=True)
class Polygon:
    """One row of a layer of rivers or lakes, or of their banks."""

    rings: tuple[np.ndarray, ...]
    """The closed (n, 2) rings of all its parts, or its lines."""
    holes: tuple[bool, ...] | None
    """Whether each ring is an island. None for lines, which do not say on which side the water is."""
    fixed: bool = False
    """It must not move, and holds the borders that it shares."""
    underground: bool = False
    """It is covered, so it looks for no banks and only moves with its neighbours."""
    pins: tuple[tuple[float, float], ...] = ()
    """Points that an operator has said its outline passes through."""
    settled: tuple[np.ndarray, ...] = ()
    """Stretches of its outline, as (n, 2) vertices, on which an operator has decided."""


@dataclass(frozen=True)
class Side:
    """A straight stretch of outline, from corner to corner, that may be a mere cut."""

    nodes: np.ndarray
    """In order."""
    is_end: bool
    axis: int | None
    """For one on a grid line, the coordinate that is constant."""


@dataclass(frozen=True)
class Outline:
    polygons: Sequence[Polygon]
    held: np.ndarray
    """(k, 2) places on the outlines that must stay."""
    graph: Graph
    water_left: np.ndarray
    """(rings,) 1 where the water is to the left of a ring, else -1."""
    sides: Sequence[Side] = ()
    """Those that are no seams."""
    cuts: Sequence[Side] = ()
    """The sides that are known to be no shore."""

    @classmethod
    def of(
        cls, polygons: Sequence[Polygon], mouths: np.ndarray, held: np.ndarray, spacing: float, ties: Ties | None = None
    ) -> "Outline":
        """The `mouths` (n, 2) and the `held` places get a node of their own, if they lie on an outline.

        Lines are joined as `ties` says. The water is on their left until `with_water_at` has found its side.
        """
        features = [Feature(each.rings, each.fixed, pins=each.pins, settled=each.settled) for each in polygons]
        joints = _contacts(features, np.concatenate([mouths, held]))
        if ties is not None:
            first_free = joints.junction.max(initial=0) + 1
            joints = Ties(
                *map(
                    np.concatenate,
                    zip(astuple(joints), astuple(replace(ties, junction=ties.junction + first_free)), strict=True),
                )
            )
        graph = Graph.of(Chains.of(features, joints), spacing)
        if any(polygon.holes is None for polygon in polygons):
            return cls(polygons, held, graph, np.ones(len(graph.chains.lines.feature), int))
        holes = np.array([hole for polygon in polygons for hole in polygon.holes or ()])
        anticlockwise = np.array([signed_area(ring) > 0 for polygon in polygons for ring in polygon.rings])
        outline = cls(polygons, held, graph, np.where(anticlockwise ^ holes, 1, -1))
        return replace(outline, sides=outline._find_sides())

    @property
    def is_lines(self) -> bool:
        return self.polygons[0].holes is None

    def with_water_at(self, landward: np.ndarray) -> "Outline":
        """Each line with the water on the side that the (n, 2) vectors point away from. A longer one counts more."""
        graph = self.graph
        step, line = np.diff(graph.xy[graph.stop_node], axis=0), graph.stop_line
        pooled = graph.smooth(landward, graph.share, 15.0)[graph.stop_node[:-1]]
        votes = np.bincount(line[:-1], dot(normals(step), pooled) * (np.diff(line) == 0), len(self.water_left))
        return replace(self, water_left=np.where(votes > 0, -1, 1))

    @property
    def has_pins(self) -> np.ndarray:
        """(polygons,)"""
        return np.array([bool(polygon.pins) for polygon in self.polygons])

    @property
    def aimed(self) -> np.ndarray:
        """(n,) the node has a pin."""
        return np.isfinite(self.graph.pinned_to[:, 0])

    @property
    def target(self) -> np.ndarray:
        """(n, 2) the displacement that takes a node to its pin, or 0."""
        return np.nan_to_num(self.graph.pinned_to)

    @cached_property
    def hidden(self) -> np.ndarray:
        """(n,) only polygons that are covered pass the node."""
        return ~self.graph.on(np.array([not polygon.underground for polygon in self.polygons]))

    @cached_property
    def pinned(self) -> np.ndarray:
        """(n,) the node's displacement is its `target`, whatever the lidar shows."""
        gap = KDTree(self.held).query(self.graph.xy, distance_upper_bound=2 * TOUCHING)[0]
        return self.graph.fixed | np.isfinite(gap) | self.aimed

    @cached_property
    def searching(self) -> np.ndarray:
        """(n,) the node looks for a shore."""
        return self.on_shore & ~self.graph.fixed & ~self.hidden & ~self.on_specks

    @cached_property
    def on_specks(self) -> np.ndarray:
        """(n,) the node lies on a ring that is too small for the lidar to show."""
        graph = self.graph
        is_speck = np.bincount(graph.stop_line, graph.stop_share) < SHORTEST_EDGE
        return (np.bincount(graph.stop_node, ~is_speck[graph.stop_line]) == 0) & (not self.is_lines)

    @cached_property
    def on_ends(self) -> np.ndarray:
        return self.on([side for side in self.sides if side.is_end])

    @cached_property
    def on_frame(self) -> np.ndarray:
        """(n, 2) whether each coordinate is that of a frame."""
        return np.column_stack([self.on([cut for cut in self.cuts if cut.axis == axis]) for axis in (0, 1)])

    @cached_property
    def paths(self) -> list[np.ndarray]:
        """The nodes in order along each unbroken shore. A ring ends with its first node again."""
        ahead = self.neighbours[:, 1]
        return [path for path in contours.paths(np.where(ahead == np.arange(len(ahead)), -1, ahead)) if len(path) > 1]

    def bridged(self, base: np.ndarray, given: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        """The (n, 2) displacement at the `given` nodes. The others bridge a short gap, or lead back to the base."""
        graph, run = self.graph, self.graph.runs(~given)
        long = ~given & (np.bincount(run, graph.share)[run] > LONGEST_BRIDGE)
        spanned = ease(graph, base, given | long, (displacement - base) * given[:, None], slope=1e-3)
        return ease(graph, base, ~long, spanned - base, BRIDGING_SLOPE)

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

    def on(self, sides: Sequence[Side], corners: bool = True) -> np.ndarray:
        """(n,) whether each node lies on any of the sides."""
        chosen = np.zeros(len(self.graph), bool)
        for side in sides:
            chosen[side.nodes if corners else side.nodes[1:-1]] = True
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
        for _ in range(SMOOTHING_ITERATIONS):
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

    def _find_sides(self) -> list[Side]:
        graph, lines, found = self.graph, self.graph.chains.lines, []
        first_stop = np.searchsorted(graph.stop_line, np.arange(len(lines.feature) + 1))
        for ring, way in enumerate(self.water_left):
            stops = slice(first_stop[ring], first_stop[ring + 1])
            measure, node = graph.stop[stops], graph.stop_node[stops]
            vertices = slice(lines.first[ring], lines.first[ring + 1])
            for start, end, axis in _cornered(lines.xy[vertices], lines.measure[vertices], way):
                since = (measure[:-1] - start + TOUCHING) % (measure[-1] - measure[0])
                order = np.argsort(since)
                length = (end - start) % (measure[-1] - measure[0])
                nodes = node[order[since[order] <= length + 2 * TOUCHING]]
                if len(nodes) > 2 and self.on_shore[nodes[1:-1]].any():
                    width, twin = (values[nodes[1:-1]] for values in self.across)
                    deep = np.mean((twin < 0) | (width > END_SHAPE * length)) > 0.5
                    free = (graph.degree[nodes[[0, -1]]] == 2).any()
                    found.append(Side(nodes, bool(deep and free and length < LONGEST_END), axis))
        return found


def _contacts(features: Sequence[Feature], extra: np.ndarray) -> Ties:
    """A knot wherever a vertex lies on another line, at the corners of sides, and at the (n, 2) extra places."""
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


def _cornered(ring: np.ndarray, measure: np.ndarray, way: int) -> list[tuple[float, float, int | None]]:
    """The sides between two corners that turn towards the water: their measures, and any constant axis."""
    vertex, turn = _turns(ring)
    following, turn = np.roll(vertex, -1), turn * way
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
