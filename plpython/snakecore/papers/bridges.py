"""E_bridge (thesis Eq. 18, 19 and 21): on and under a bridge it takes the place of the other image energies."""

from dataclasses import dataclass

import numpy as np

from snakecore.evidence.bridges.bridge import Bridge
from snakecore.evidence.bridges.candidates import Candidate, candidates
from snakecore.evidence.bridges.detect import detect
from snakecore.geometry.graph import Graph
from snakecore.model import Tick
from snakecore.papers.image import ImageEnergy
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings

SLOPE = 0.3
"""Energy per metre from the goal, where the other terms span 0 to 1."""
BASIN = 2.0
"""Metres from the goal within which the pull eases off. A plain distance transform would make a node hop across it."""
PARALLEL = 0.87
"""The cosine above which a line runs along a bridge; otherwise it crosses."""
OFF_CENTRE = 0.3
"""An underpass that is farther from the centre than this share of the bridge's length has a span of its own."""


@dataclass(frozen=True)
class _Crossing:
    """A bridge, and the nodes that may come to lie on or under it."""

    bridge: Bridge
    over: np.ndarray
    lane: np.ndarray
    """For each node of `over`, metres to the left of the deck's axis where it belongs; 0 for a single line."""
    under: np.ndarray
    centred: bool
    """The underpass goes through the centre."""


class BridgeEnergy(ImageEnergy):
    """E_image with its bridge term. Without a candidate for a bridge it is the plain one, and reads nothing more."""

    def __init__(
        self,
        source: RasterSource,
        graph: Graph,
        nodes: np.ndarray,
        on_bridge: np.ndarray,
        settings: Settings,
        tick: Tick,
    ):
        super().__init__(source, graph, nodes, settings, tick)
        self._nu = settings.nu
        self._crossings: list[_Crossing] = []
        self._blind = np.zeros(len(graph), bool)
        if settings.nu == 0:
            return
        radius = settings.search_radius
        places = candidates(
            graph, source, on_bridge, np.isin(np.arange(len(graph)), nodes) | (graph.degree > 2), radius
        )
        is_road = settings.kind == "road"
        places = [place for place in places if is_road or place.origin == "structure"]
        for place, bridge in zip(places, detect(places, source, radius, tick), strict=True):
            if bridge and not any(bridge is crossing.bridge for crossing in self._crossings):
                self._crossings.append(_assign(graph, bridge, place, radius, is_road))
        # Where no deck shows, the terrain below says nothing of the road, and would only bend it.
        self._blind = on_bridge.copy()

    def force(self, xy: np.ndarray, half_width: np.ndarray | None) -> np.ndarray:
        """See `ImageEnergy`. Bridge(x, y) of Eq. 19 follows the nodes, so it is found anew on every call."""
        force = super().force(xy, half_width)
        force[self._blind] = 0
        spacing = self._graph.spacing
        for crossing in self._crossings:
            bridge = crossing.bridge
            along, left = bridge.local(xy[crossing.over]).T
            on = np.abs(along) <= bridge.length / 2 + spacing
            force[crossing.over[on]] = self._pull(crossing.lane[on] - left[on], bridge.frame[1])
            along, left = bridge.local(xy[crossing.under]).T
            below = np.abs(left) <= (bridge.width + spacing) / 2
            force[crossing.under[below]] = 0
            if crossing.centred and below.any():
                central = np.abs(left).argmin(keepdims=True)
                force[crossing.under[central]] = self._pull(
                    bridge.skew * left[central] - along[central], bridge.direction
                )
        return force

    def _pull(self, gap: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """(n, 3) minus the gradient of the distance to goals that lie `gap` metres in a direction."""
        size = np.clip(gap * (min(self._nu, 1) / BASIN), -self._nu, self._nu) * SLOPE
        return size[:, None] * np.r_[direction, 0]


def _assign(graph: Graph, bridge: Bridge, candidate: Candidate, radius: float, is_road: bool) -> _Crossing:
    """Tells the lines that the map has on the bridge from those under it. A stream can only be under it."""
    along, left = bridge.frame @ (graph.xy - candidate.xy).T
    is_parallel = (np.abs(graph.tangents(graph.xy) @ bridge.direction) >= PARALLEL) & (graph.degree <= 2)
    near = np.hypot(along, left) <= bridge.length / 2 + radius + graph.spacing

    def lines(chosen: np.ndarray, passing: np.ndarray, offset: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """The offset and the nodes of each stretch of chosen nodes that passes the candidate, the nearest first."""
        run = graph.runs(chosen)
        stretches = [
            (float(offset[passing & (run == label)].mean()), np.flatnonzero(run == label))
            for label in np.unique(run[chosen & passing])
        ]
        return sorted((stretch for stretch in stretches if abs(stretch[0]) <= radius), key=lambda s: abs(s[0]))

    carried = lines(near & is_parallel & is_road, np.abs(along) <= graph.spacing, left)
    carried = [(offset, nodes) for offset, nodes in carried if abs(offset - carried[0][0]) < bridge.width]
    middle = (min(o for o, _ in carried) + max(o for o, _ in carried)) / 2 if carried else 0.0
    over = np.concatenate([np.empty(0, int), *(nodes for _, nodes in carried)])
    lane = np.concatenate([np.empty(0), *(np.full(len(nodes), offset - middle) for offset, nodes in carried)])

    # A street that joins at an end of the bridge is cut there by its junction, and so does not pass it.
    plain = near & ~is_parallel & (graph.degree == 2)
    passing = [
        (offset, nodes)
        for offset, nodes in lines(plain, np.abs(left - middle) <= graph.spacing, along)
        if left[nodes].min() < middle - bridge.width / 2 and left[nodes].max() > middle + bridge.width / 2
    ]
    under = np.concatenate([np.empty(0, int), *(nodes for _, nodes in passing)])
    gap = abs(float(bridge.local(candidate.xy)[0]) + passing[0][0]) if len(passing) == 1 else np.inf
    return _Crossing(bridge, over, lane, under, gap <= max(OFF_CENTRE * bridge.length, 10.0))
