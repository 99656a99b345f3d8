"""scikit-image's `active_contour`, line by line. Only that call is timed, and not the making of its image."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import shapely
from skimage.segmentation import active_contour
from threadpoolctl import threadpool_limits

from benchmarks.peers.crops import Crop

SPACING = 3.0
"""Metres between nodes."""
ITERATIONS = 500


@dataclass(frozen=True)
class Snake:
    """The defaults are the quick setting: the snake is stiff, and so comes to rest soon."""

    alpha: float = 0.01
    beta: float = 10
    gamma: float = 3
    smoothing: float = 2
    """Metres."""

    def __call__(self, crops: Sequence[Crop], kind: str) -> tuple[list[shapely.LineString], float]:
        """The lines, and the CPU seconds."""
        lines, seconds = [], 0.0
        weights = {"alpha": self.alpha, "beta": self.beta, "gamma": self.gamma, "w_line": 1.0, "w_edge": 0.0}
        with threadpool_limits(1):
            for crop in crops:
                image, nodes = crop.likeness(kind, self.smoothing), crop.nodes(SPACING)
                start = time.process_time()
                nodes = active_contour(image, nodes, **weights, max_num_iter=ITERATIONS, boundary_condition="free")
                seconds += time.process_time() - start
                lines.append(crop.line_through(nodes))
        return lines, seconds
