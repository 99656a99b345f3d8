"""The ribbon template as a snake's image energy: a table of width and offset for each node."""

from collections.abc import Iterator

import numpy as np

from snakecore.energies.detector import Detector, zero_gaps
from snakecore.energies.evidence import ROW_STEP, Background, batches
from snakecore.energies.ribbon import Template
from snakecore.model import Tick
from snakecore.network.graph import Graph, dot, normals

REACH = 4.0
"""The largest offset."""
SOFTENING = 4.0
"""Above this significance the pull grows only logarithmically, so that faint and glaring roads share one stiffness."""
WIDTH_SIGMA = 18.0
"""Metres of line over which the first width is chosen."""
WIDTH_PULL = 0.3
"""How readily the width follows the image, compared with the position."""
SEED_PULL = 0.15
"""The gain given up for a first width that is e times the stated one."""


class Sections:
    """Cross sections through some nodes at `xy`, each averaged with its neighbours so that curves cause no bias."""

    alpha, beta, kappa = 5.0, 100.0, 1.0
    """For derivatives by the metre: a clear road can bend a line within some ten metres."""
    iterations = 15

    def __init__(
        self,
        detector: Detector,
        graph: Graph,
        xy: np.ndarray,
        nodes: np.ndarray,
        background: Background,
        tick: Tick,
        step: float = 0.5,
    ):
        """`step` is the metres between the table's offsets, and between its half widths."""
        self._template = Template(step, REACH, np.arange(1.0, detector.half_widths[-1] + 0.1, step), detector.flank)
        self._graph, self._xy, self.cell = graph, xy, detector.atlas.cell
        tangent = graph.tangents(xy)
        self.normal = normals(tangent)
        shape = (len(self._template.half_widths), len(self._template.offsets), len(graph))
        significance, self._blocked = np.full(shape, np.nan, np.float32), np.zeros((1, *shape[1:]), np.float32)
        unseen = np.ones(shape[1:], bool)
        for batch, cues in self._averaged(self._sample(detector, tangent, nodes, background, tick), nodes, tick):
            found = detector.respond(cues, self._template)
            significance[..., batch] = background.significance(np.stack(list(found.by_width)), batch)
            unseen[:, batch] = found.unseen
            if found.blocked is not None:
                self._blocked[0][:, batch] = found.blocked
        middle = shape[1] // 2
        self.seen = unseen[middle - round(1 / step) : middle + round(1 / step) + 1].sum(axis=0) == 0
        """(n,) whether there is lidar at each node."""
        np.copyto(significance, 0, where=unseen)
        self._significance = zero_gaps(significance)
        self._gain = np.arcsinh(self._significance * np.float32(1 / SOFTENING)) - self._blocked
        self._by_width, self._by_offset = np.gradient(self._gain, step, axis=(0, 1))
        self.curvature = np.abs(np.diff(self._by_offset, axis=1)).max(axis=(0, 1)) * (0.7 / step)
        """(n,) the viscosity that keeps an explicit step stable."""

    def first_width(self, xy: np.ndarray, weight: np.ndarray, stated: np.ndarray) -> np.ndarray:
        """(n,) the half width that fits best near `xy`, favouring the stated one where that is not NaN."""
        near = np.abs(self._template.offsets[:, None] - self._offset(xy)) <= 1.5
        best = (self._gain + np.where(near, np.float32(0), np.float32(-9))).max(axis=1).T
        half_widths = self._template.half_widths
        doubt = np.nan_to_num(np.abs(np.log(half_widths / stated[:, None]))) * SEED_PULL
        return half_widths[(self._graph.smooth(best, weight, WIDTH_SIGMA) - doubt).argmax(axis=1)]

    def force(self, xy: np.ndarray, half_width: np.ndarray | None) -> np.ndarray:
        """(n, 3) minus the energy's gradient by x, y and w. Without a ribbon, the narrowest band stands in."""
        sideways, wider = self._look(xy, half_width, self._by_offset, self._by_width)
        return np.column_stack([self.normal * sideways[:, None], wider * WIDTH_PULL])

    def limit(self, half_width: np.ndarray) -> np.ndarray:
        return np.clip(half_width, *self._template.half_widths[[0, -1]])

    def significance(self, xy: np.ndarray) -> np.ndarray:
        """(n,) of the best ribbon centred at `xy`, and 0 beyond the table."""
        (found,) = self._look(xy, None, self._significance.max(axis=0, keepdims=True))
        return np.where(np.abs(self._offset(xy)) <= REACH, found, 0)

    def blocked(self, xy: np.ndarray) -> np.ndarray:
        return self._look(xy, None, self._blocked)[0]

    def _offset(self, xy: np.ndarray) -> np.ndarray:
        return dot(xy - self._xy, self.normal)

    def _look(self, xy: np.ndarray, half_width: np.ndarray | None, *tables: np.ndarray) -> list[np.ndarray]:
        """Bilinear in offset and width."""
        widths, offsets, count = self._gain.shape
        across = np.clip((self._offset(xy) + REACH) / self._template.step, 0, offsets - 1.001)
        index = across.astype(int) * count + np.arange(count)
        right = (across % 1).astype(np.float32)

        def row(table: np.ndarray, at: np.ndarray) -> np.ndarray:
            left = table.take(at)
            return left + (table.take(at + count) - left) * right

        if half_width is None:
            return [row(table, index) for table in tables]
        wide = np.clip((half_width - self._template.half_widths[0]) / self._template.step, 0, widths - 1.001)
        index += wide.astype(int) * (offsets * count)
        wider = wide % 1
        return [row(table, index) * (1 - wider) + row(table, index + offsets * count) * wider for table in tables]

    def _sample(
        self, detector: Detector, tangent: np.ndarray, nodes: np.ndarray, background: Background, tick: Tick
    ) -> np.ndarray:
        """(len(nodes), cues, across)"""
        across, along = self._template.across, np.array([-0.5, 0.5]) * ROW_STEP
        parts = []
        for batch in batches(nodes, 2 * len(across), tick):
            places = detector.atlas.patches(self._xy[batch], tangent[batch], across, along)
            cues = detector.cues(places.linear, tangent[batch], background.cues[..., batch])
            parts.append(cues[:, :, 0].transpose(2, 0, 1))
        return np.concatenate(parts)

    def _averaged(self, cues: np.ndarray, nodes: np.ndarray, tick: Tick) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of nodes, each with its (cues, across, nodes) averaged over the node and its two neighbours."""
        slot = np.full(len(self._graph), -1)
        slot[nodes] = np.arange(len(nodes))
        for batch in batches(nodes, cues.shape[-1], tick):
            total = cues[slot[batch]]
            for neighbour in self._graph.neighbours[batch].T:
                other = np.where(slot[neighbour] < 0, batch, neighbour)
                theirs = cues[slot[other]]
                turned = dot(self.normal[other], self.normal[batch]) < 0
                theirs[turned] = theirs[turned, :, ::-1]
                total += theirs
            yield batch, np.ascontiguousarray(total.transpose(1, 2, 0)) * np.float32(1 / 3)
