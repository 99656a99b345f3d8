"""Free courses: a network laid into the channels, at whatever length that takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.optimize import isotonic_regression

from snakecore.engine.membrane import spread
from snakecore.evidence.streams_axis import CELL
from snakecore.geometry import nearby
from snakecore.geometry.chains import interpolate
from snakecore.geometry.graph import Graph, arc_length, norm
from snakecore.model import Tick
from snakecore.verbs.network.channels.course import Smoother, runs, smoothed
from snakecore.verbs.network.channels.ground import CLEAR_CHANNEL, DAM, LONGEST_CULVERT, NO_CHANNEL, Ground, climb
from snakecore.verbs.network.channels.reaches import Corridor, thinned
from snakecore.verbs.network.channels.routing import route
from snakecore.verbs.network.channels.surroundings import Surroundings

CLIMBING = 3.0
"""The share by which the cost rises for each metre above the lowest channel nearby."""
SLIDING = 1.5
"""The cost per metre that the end of a reach lies from where it is expected."""
CONFLUENCE_SLIDING = 0.04
"""The same for a confluence. It is less than a metre of channel costs, or two arms would share one to spare it."""
ON_THE_MAP = 4.5
"""Metres from the mapped line within which a channel bears it out."""
HOLDING = 1000.0
"""The cost per metre of moving a held node, or a free end along its line: more than any ground costs."""
SHORTEST_REACH = 4.0
"""Metres that two junctions stay apart, if they were mapped as far apart."""
STRETCH_SIGMAS = (8.0, 30.0)
"""Metres of course over which added length is spread: most of it near where it arises, and a share more widely."""
REGIONAL_SIGMA = 80.0
"""Metres of line over which the displaced shape is averaged into the expected course."""
LEAST_GAP = 20.0
"""Metres without a channel from which a course keeps the mapped shape, where it would only follow noise."""


@dataclass(frozen=True)
class Costs:
    """How a course weighs the terrain against the map."""

    contrast: float
    """A metre costs the odds against a channel, to this power."""
    least_log_odds: float
    """Worse ground costs no more: the price of a culvert."""
    most_log_odds: float
    """A clearer channel costs no less."""
    leash: float
    """Metres from the expected course at which the cost has doubled."""
    shifted: bool
    """The course is expected where the shared fit has shifted the map, and not on the map itself."""


BOLD = Costs(contrast=0.7, least_log_odds=-7, most_log_odds=3, leash=20, shifted=True)
CAUTIOUS = Costs(contrast=0.5, least_log_odds=-4.5, most_log_odds=1, leash=7, shifted=False)
"""Both were chosen from a small grid, on the shared sites and synthetic creeks together."""


@dataclass(frozen=True)
class Router:
    graph: Graph
    ground: Ground
    shaped: np.ndarray
    """(n, 2) the displacement that keeps the mapped shape."""
    held: np.ndarray
    """(n,) nodes that stay where `shaped` has them."""
    tick: Tick

    def course(self, costs: Costs) -> np.ndarray:
        """The (n, 2) displacement. Lines that are not routed, such as culverts, follow their ends."""
        graph, corridors = self.graph, self.ground.corridors
        per_metre = [self._per_metre(*each, costs) for each in zip(corridors, self._cells, strict=True)]
        paths = route(corridors, per_metre, self._end_cost, self.tick)
        xy, routed = graph.xy + self.shaped, self.held.copy()
        ends = self._ends(paths)
        for corridor, path in zip(corridors, paths, strict=True):
            self.tick()
            nodes = corridor.nodes
            line = np.concatenate([ends[nodes[:1]], corridor.xy[path[1:-1]], ends[nodes[-1:]]])
            xy[nodes], routed[nodes] = self._bridged(nodes, _laid_on(line, graph.xy[nodes] + self.shaped[nodes])), True
        change = (xy - graph.xy - self.shaped) * ~self.held[:, None]
        if not routed.all():
            change += spread(graph, change, routed)
        return self.shaped + change

    @cached_property
    def smooth(self) -> Smoother:
        return Smoother(self.graph)

    @cached_property
    def regional(self) -> np.ndarray:
        """(n, 2) the displacement to the expected course."""
        return self.smooth(self.shaped, REGIONAL_SIGMA)

    @cached_property
    def _cells(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each corridor's cells: the metres from the expected course, and above the lowest channel nearby."""
        found = []
        for corridor in self.ground.corridors:
            nodes = corridor.nodes[thinned(len(corridor.nodes), 3)]
            reach = self.ground.radius + norm(self.regional[nodes]).max() + 2 * CELL
            expected = self.graph.xy[nodes] + self.regional[nodes]
            near = Surroundings.of(self.ground.terrain.atlas, expected, reach, self.tick)
            found.append((near.distance(near.places(corridor.xy)), _above_channel(corridor, self.ground)))
        return found

    @cached_property
    def _tangents(self) -> np.ndarray:
        return self.graph.tangents(self.graph.xy)

    def _per_metre(self, corridor: Corridor, cells: tuple[np.ndarray, np.ndarray], costs: Costs) -> np.ndarray:
        distance, above = cells[0] if costs.shifted else corridor.distance, cells[1]
        log_odds = self.ground.image.ravel()[corridor.index].clip(costs.least_log_odds, costs.most_log_odds)
        if not costs.shifted:
            # A channel on the mapped line is none the worse for a deeper one beside it.
            above = above * ((distance > ON_THE_MAP) | (log_odds < NO_CHANNEL))
        return np.exp(-costs.contrast * log_odds) * (1 + (distance / costs.leash) ** 2) * (1 + CLIMBING * above)

    def _end_cost(self, node: int, xy: np.ndarray) -> np.ndarray:
        graph, held = self.graph, self.held[node]
        east, north = (xy[:, axis] - graph.xy[node, axis] for axis in (0, 1))
        result, near = np.full(len(xy), np.inf), np.flatnonzero(east**2 + north**2 <= self.ground.radius**2)
        offset = np.column_stack([east[near], north[near]]) - (self.shaped if held else self.regional)[node]
        per_metre = 100 * HOLDING if held else CONFLUENCE_SLIDING if graph.degree[node] > 2 else SLIDING
        result[near] = per_metre * norm(offset)
        if graph.degree[node] == 1:
            result[near] += HOLDING * np.maximum(np.abs(offset @ self._tangents[node]) - 1.5, 0)
        return result

    def _ends(self, paths: list[np.ndarray]) -> np.ndarray:
        """(n, 2), set at the ends of reaches. Two junctions that took the same place are drawn apart again."""
        graph, corridors = self.graph, self.ground.corridors
        xy = graph.xy + self.shaped
        for corridor, path in zip(corridors, paths, strict=True):
            xy[corridor.nodes[[0, -1]]] = corridor.xy[path[[0, -1]]]
        for corridor, path in zip(corridors, paths, strict=True):
            head, tail = corridor.nodes[[0, -1]]
            chord = graph.xy[tail] - graph.xy[head]
            if len(path) <= 2 or np.hypot(*chord) < SHORTEST_REACH:
                half = chord / 2 * min(SHORTEST_REACH / max(np.hypot(*chord), 1e-9), 1)
                xy[[head, tail]] = (xy[head] + xy[tail]) / 2 + [-half, half]
        return np.where(self.held[:, None], graph.xy + self.shaped, xy)

    def _bridged(self, nodes: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """The reach straight through each dam, and in the mapped shape where the terrain shows nothing."""
        along, log_odds = arc_length(xy), ndimage.uniform_filter1d(self.ground.log_odds(xy), 3)
        rise, mapped = climb(self.ground.terrain.at(xy), along), self.graph.xy[nodes]
        xy = xy.copy()
        for span in _spans(log_odds < CLEAR_CHANNEL):
            if np.mean(log_odds[span] < NO_CHANNEL) > 0.5 and np.ptp(along[span]) > LEAST_GAP:
                xy[span] = mapped[span] + _chord((xy - mapped)[span])
        for span in _spans((rise > DAM) | ((rise > DAM / 2) & (log_odds < CLEAR_CHANNEL))):
            if rise[span].max() > DAM and log_odds[span].min() < NO_CHANNEL and np.ptp(along[span]) < LONGEST_CULVERT:
                xy[span] = _chord(xy[span])
        return xy


def _chord(values: np.ndarray) -> np.ndarray:
    """As many values, evenly from the first to the last."""
    return np.linspace(values[0], values[-1], len(values))


def _spans(chosen: np.ndarray) -> list[slice]:
    """Each run of True, with one more place at each end."""
    return [slice(max(start - 1, 0), stop + 1) for start, stop in runs(chosen)]


def _above_channel(corridor: Corridor, ground: Ground) -> np.ndarray:
    """(m,) metres above the lowest likely channel of the corridor's cross section, up to 1."""
    height, log_odds = ground.terrain.height.ravel()[corridor.index], ground.image.ravel()[corridor.index]
    section, channel = (corridor.station / 4).astype(int), log_odds > CLEAR_CHANNEL
    lowest = np.full(section.max() + 1, np.inf, np.float32)
    np.minimum.at(lowest, section[channel], height[channel])
    return np.nan_to_num(height - ndimage.minimum_filter1d(lowest, 3)[section]).clip(0, 1)


def _laid_on(path: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(n, 2) a place on the (m, 2) path for each of the (n, 2) nodes: in order, near the node, and evenly stretched."""
    path = smoothed(path, 1.0)
    along = arc_length(path)
    even = np.linspace(0, along[-1], int(along[-1]) + 2)
    path = interpolate(even, along, path)
    nearest = isotonic_regression(nearby.tree(nodes).query(path)[1].astype(float)).x
    # What the ends have slid is taken up over some tens of metres.
    fade = np.exp(-even / STRETCH_SIGMAS[1])
    nearest += (0 - nearest[0]) * fade + (len(nodes) - 1 - nearest[-1]) * fade[::-1]
    near, wide = (smoothed(nearest, sigma) for sigma in STRETCH_SIGMAS)
    rank = np.r_[0, np.cumsum(np.diff(0.7 * near + 0.3 * wide).clip(0.05))]
    return interpolate(np.linspace(0, rank[-1], len(nodes)), rank, path)
