"""The peers that find a new path within a corridor round each line: by least cost, or by the flow of water."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage
from skimage.graph import MCP_Geometric

from benchmarks.peers import routing
from benchmarks.peers.crops import Crop
from pgsnakes._synthetic.creek import generalised


@dataclass(frozen=True)
class LeastCost:
    """The cheapest way over level ground, as ALSroads and PGMaps find roads, or through hollows for a stream.

    Only the search is timed. Those tools also weigh what the point cloud tells of vegetation and intensity. This one
    has only the DTM.
    """

    corridor: float
    """Metres to either side of the mapped line."""
    contrast: float
    """The log of the factor by which the cost falls for each standard deviation of `Crop.likeness`."""
    smoothing: float
    """Metres."""

    def __call__(self, crops: Sequence[Crop], kind: str) -> tuple[list[shapely.LineString], float]:
        """The lines, and the CPU seconds."""
        lines, seconds = [], 0.0
        for crop in crops:
            nodes = crop.nodes(crop.cell)
            off_line = np.ones(crop.heights.shape, bool)
            off_line[tuple(nodes.round().astype(int).T)] = False
            aside = ndimage.distance_transform_edt(off_line) * crop.cell / self.corridor
            # Of two equal roads, the one nearer to the map is the cheaper.
            cost = np.exp(-self.contrast * crop.likeness(kind, self.smoothing)) * (1 + aside**2)
            starts, ends = (self._across(crop, *nodes[pair]) for pair in ([0, 2], [-1, -3]))
            start = time.process_time()
            search = MCP_Geometric(np.where(aside <= 1.05, cost, np.inf))
            total, _ = search.find_costs(starts, ends)
            path = np.array(search.traceback(ends[total[tuple(ends.T)].argmin()]))
            seconds += time.process_time() - start
            lines.append(generalised(crop.line_through(path), 4) if len(path) > 2 else crop.line)
        return lines, seconds

    def _across(self, crop: Crop, end: np.ndarray, inner: np.ndarray) -> np.ndarray:
        """The cells across the corridor at one end, since a mapped end is misplaced too."""
        normal = (inner - end)[::-1] * [1, -1] / np.hypot(*(inner - end))
        steps = np.arange(-self.corridor, self.corridor, crop.cell) / crop.cell
        return (end + steps[:, None] * normal).round().astype(int)


@dataclass(frozen=True)
class FlowRouting(routing.Setting):
    """Timed are the filling of depressions and the routing, after numba has compiled them."""

    def __call__(self, crops: Sequence[Crop], kind: str) -> tuple[list[shapely.LineString], float]:
        """The lines, and the CPU seconds."""
        tiles = [crop.tile for crop in crops]
        routing.routed(crops[0].line, tiles[0], self)
        start = time.process_time()
        lines = [routing.routed(crop.line, tile, self) for crop, tile in zip(crops, tiles, strict=True)]
        return lines, time.process_time() - start
