"""Where a course has lost its object, the router is asked for a way, and a logistic model rates what it finds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from snakecore.evidence.map import EvidenceMap
from snakecore.geometry import nearby
from snakecore.geometry.graph import Graph, norm, normals
from snakecore.geometry.strokes import Strokes
from snakecore.model import Tick
from snakecore.solver import router
from snakecore.solver.belief import RIGHT
from snakecore.solver.decision import ease

GAP, CLEAR, DIMMER = 0.5, 2.5, 3.0
"""A course has lost its object below the first log odds, or by the last below what is usual on its stroke. Above the
second it is clearly on it."""
LEVELS = (-3.0, 6.0)
"""Log odds beyond these say no more."""
LEAD = 16.0
"""Metres before and after a gap that are routed with it."""
LONGEST = 800.0
"""Metres of line that are routed at once."""
END_COSTS = (6.0, 0.4)
"""For each metre by which a route ends beside a free end, and by which it moves a junction along the other lines."""


@dataclass(frozen=True)
class Routes:
    displacement: np.ndarray
    """(n, 2) the free course, with a route through each gap."""
    changed: np.ndarray
    """(n,) where that differs from the free course."""
    number: np.ndarray
    """(n,) of each stretch on which a route departs from the other courses, and -1 elsewhere."""
    cues: np.ndarray
    """(stretches, cues) for the logistic model of whether such a stretch is right."""


@dataclass(frozen=True)
class Routing:
    graph: Graph
    evidence: EvidenceMap
    output: np.ndarray
    """(n,)"""
    field: np.ndarray
    free: np.ndarray
    """(n, 2) the courses that there are already."""
    is_open: np.ndarray
    """(n,) it may be routed."""
    reach: np.ndarray
    """(n,) metres from the field within which."""
    log_odds: Callable[[np.ndarray], np.ndarray]
    """(n,) on a course."""
    tick: Tick

    def routes(self, longest_gap: float, limited: Callable[[np.ndarray], np.ndarray], off_share: np.ndarray) -> Routes:
        """See `Kind` for the longest gap. `off_share` (n,) is how wrong the mapped shapes are around each node."""
        graph, levels = self.graph, [self.log_odds(each).clip(*LEVELS) for each in (self.field, self.free)]
        result = self._routed(self._gaps(np.minimum(*levels) if np.isinf(longest_gap) else levels[1], longest_gap))
        changed = (result != self.free).any(axis=1)
        result[changed] = limited(result)[changed]
        apart = np.zeros((2, len(graph)))
        apart[:, changed] = [
            np.maximum(distance(graph, result, each, changed), distance(graph, each, result, changed))
            for each in (self.field, self.free)
        ]
        departs = changed & np.isfinite(graph.distance_to(apart.max(axis=0) > RIGHT - 1, LEAD / 2))
        number, after = np.full(len(graph), -1), self.log_odds(result).clip(*LEVELS) if departs.any() else levels[1]
        number[departs] = np.unique(graph.runs(departs)[departs], return_inverse=True)[1]
        behind, ahead = (graph.xy + result)[graph.neighbours.T]
        metres = np.maximum(norm(ahead - behind) / 2, 1e-3)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(number[departs], (values * metres)[departs]) / np.bincount(
                number[departs], metres[departs]
            )

        # A course is as good as its worst part, which a soft minimum stands for.
        worst, on_field, on_free = (-2 * np.log(mean(np.exp(-each / 2))) for each in (after, *levels))
        everywhere = np.average(after - levels[0], weights=self.is_open + 1e-9) + 0 * worst
        cues = [
            0 * worst + 1,
            mean(after),
            worst,
            np.maximum(worst - CLEAR, 0),
            on_field,
            np.maximum(on_free - worst, -1),
        ]
        cues += [
            np.log1p(mean(apart[0])),
            np.log1p(mean(apart[1])),
            np.sqrt(mean(off_share)),
            everywhere.clip(0, CLEAR),
        ]
        return Routes(
            result, changed, number, np.column_stack([*cues, cues[3] * cues[6], -np.log(mean(graph.share / metres))])
        )

    def _gaps(self, log_odds: np.ndarray, longest: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The nodes of each stretch of a stroke that has lost its object, and whether it goes on at each end."""
        graph, strokes, lead = self.graph, Strokes.of(self.graph), round(LEAD / self.graph.spacing)
        level = strokes.mean(log_odds[strokes.node], 1)
        is_lost = level < np.maximum(GAP, np.log(strokes.mean(np.exp(level), 4 * lead)) - DIMMER)
        # Gaps that nearly meet are one.
        is_lost = strokes.mean(1.0 * (strokes.mean(1.0 * is_lost, 2 * lead) > 0), lead) > 0.999
        gaps, index = strokes.part(is_lost & self.is_open[strokes.node])
        goes_on = np.array([strokes.step(-1), strokes.step(1)]) != np.arange(len(strokes))
        for stations in np.split(index, gaps.first[1:-1]) if len(index) else []:
            is_anchored, length = goes_on[[0, 1], stations[[0, -1]]], len(stations) * graph.spacing
            is_short = is_anchored.all() and length < longest
            if len(stations) > lead and (
                np.isinf(longest)
                or (is_short and min(level[stations[:lead]].max(), level[stations[-lead:]].max()) > CLEAR)
            ):
                parts = np.array_split(strokes.node[stations], int(length / LONGEST) + 1)
                yield from ((nodes, is_anchored | [n > 0, n < len(parts) - 1]) for n, nodes in enumerate(parts))

    def _routed(self, gaps: Iterator[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        graph, result = self.graph, self.free.copy()
        # For each arm of a junction: the junction, the next node, and where that arm takes the junction to be.
        arms = np.concatenate([graph.edges, graph.edges[:, ::-1]])
        junction, arm = arms[(graph.degree[arms[:, 0]] > 2) & (graph.degree[arms[:, 1]] == 2)].T
        assumed, is_joined = result[junction], np.zeros(len(graph), bool)
        # A line that ends at a junction is routed last, and so decides where it meets the others.
        for nodes, is_anchored in sorted(gaps, key=lambda gap: (graph.degree[gap[0][[0, -1]]] > 2).any()):
            self.tick()
            ends = [self._end(each, result, flag) for each, flag in zip((nodes, nodes[::-1]), is_anchored, strict=True)]
            line, output = graph.xy[nodes] + self.field[nodes], self.output[nodes[len(nodes) // 2]]
            result[nodes] = router.route(self.evidence, output, line, ends, self.reach[nodes].max()) - graph.xy[nodes]
            is_joined[:], is_joined[nodes] = False, True
            passes = is_joined[junction] & is_joined[arm]
            assumed[passes] = result[junction[passes]]
        correction = np.zeros_like(result)
        correction[arm] = (result[junction] - assumed) * ~graph.fixed[arm, None]
        return ease(graph, result, graph.mask(arm) | (graph.degree > 2) | graph.fixed, correction, 0.5)

    def _end(self, nodes: np.ndarray, course: np.ndarray, is_anchored: bool) -> np.ndarray:
        """(k, 3) the places at which the route of these nodes may begin, with the cost of each."""
        graph, first = self.graph, nodes[0]
        if is_anchored:
            return np.r_[graph.xy[first] + course[first], 0][None]
        if graph.degree[first] > 2:
            metres = graph.distance_to(graph.mask(nodes[:1]), self.reach[first])
            metres[nodes[1:]] = np.inf
            near = np.flatnonzero(np.isfinite(metres) & ~graph.fixed)
            # It stops short of the next junction.
            near = near[
                metres[near] < metres[near[(graph.degree[near] != 2) & (near != first)]].min(initial=np.inf) / 2
            ]
            return np.column_stack([graph.xy[near] + course[near], END_COSTS[1] * metres[near]])
        ahead = graph.xy[nodes[min(4, len(nodes) - 1)]] - graph.xy[first]
        aside = np.arange(-self.reach[first] // 2, self.reach[first] // 2 + 1)[:, None] * 2
        normal = normals(ahead[None]) / max(np.hypot(*ahead), 1e-9)
        places = graph.xy[first] + self.field[first] + aside * normal
        return np.column_stack([places, END_COSTS[0] * np.abs(aside)])


def distance(graph: Graph, displacement: np.ndarray, other: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Metres from the chosen nodes of one course to another course, as far as its chosen nodes tell."""
    metres = nearby.tree((graph.xy + other)[among]).query((graph.xy + displacement)[among])[0]
    return np.sqrt(np.maximum(metres**2 - (graph.spacing / 2) ** 2, 0))
