"""The ribbon template as a snake's image energy: a table of width and offset for each node."""

from functools import cached_property

import numpy as np

from snakecore.evidence.corridors import ROW_STEP, Background, batches
from snakecore.evidence.detector import Detector
from snakecore.evidence.ribbon import Template
from snakecore.geometry.graph import Graph, dot, normals
from snakecore.model import Tick

REACH = 4.0
"""The largest offset, in metres."""
STEP = 1.0
"""Metres between the table's offsets, and between its half widths."""
OFFSETS = np.arange(-REACH, REACH + STEP / 2, STEP)
SOFTENING = 4.0
"""Above this significance the pull grows only logarithmically, so that faint and glaring roads share one stiffness."""
WIDTH_SIGMA = 18.0
"""Metres of line over which the first width is chosen."""
NEAR = 1.5
"""Metres to either side within which it may lie."""
WIDTH_PULL = 0.3
"""How readily the width follows the image, compared with the position."""
SEED_PULL = 0.15
"""The gain given up for a first width that is e times the stated one."""


class Sections:
    """Cross sections through some nodes at `xy`, each averaged with its neighbours so that curves cause no bias."""

    alpha, beta, kappa = 5.0, 100.0, 1.0
    """For derivatives by the metre: a clear road can bend a line within some ten metres."""
    iterations = 10

    def __init__(
        self,
        detector: Detector,
        graph: Graph,
        xy: np.ndarray,
        nodes: np.ndarray,
        background: Background,
        tick: Tick,
        extra_gain: np.ndarray | None = None,
    ):
        """`extra_gain` (n, `OFFSETS`) adds to the gain of every width."""
        step = STEP
        self._template = Template(step, REACH, np.arange(1.0, detector.half_widths[-1] + 0.1, step), detector.flank)
        self._graph, self._xy, self.cell = graph, xy, detector.atlas.cell
        tangent = graph.tangents(xy)
        self.normal = normals(tangent)
        self._node = np.arange(len(graph))
        cues = self._sample(detector, tangent, nodes, background, tick)
        shape = (len(self._template.half_widths), len(self._template.offsets), len(graph))
        self._gain, self._slopes = np.empty(shape, np.float32), np.empty((2, *shape), np.float32)
        self._best, self._blocked = np.zeros((2, *shape[1:]), np.float32)
        self.seen = np.empty(len(graph), bool)
        """(n,) whether there is lidar at each node."""
        self.curvature = np.empty(len(graph), np.float32)
        """(n,) the viscosity that keeps an explicit step stable."""
        looks, near = np.zeros(len(graph), bool), np.abs(self._template.offsets) <= 1
        looks[nodes] = True
        extra = np.zeros(shape[1:]) if extra_gain is None else extra_gain.T
        for batch in batches(self._node, 2 * cues.shape[-1], tick):
            own = slice(batch[0], batch[-1] + 1)
            found = detector.respond(self._averaged(cues, batch, looks, detector.signed), self._template)
            significance = background.significance(np.stack(list(found.by_width)), batch)
            unseen = found.unseen | ~looks[own]
            np.copyto(significance, 0, where=np.isnan(significance) | unseen)
            self.seen[own], self._best[:, own] = ~unseen[near].any(axis=0), significance.max(axis=0)
            if found.blocked is not None:
                self._blocked[:, own] = found.blocked * looks[own]
            significance *= np.float32(1 / SOFTENING)
            gain = np.add(
                np.arcsinh(significance),
                (extra[:, own] - self._blocked[:, own]).astype(np.float32),
                out=self._gain[..., own],
            )
            by_offset, by_width = self._slopes[..., own]
            _differentiate(gain, step, by_width)
            _differentiate(gain.swapaxes(0, 1), step, by_offset.swapaxes(0, 1))
            self.curvature[own] = np.abs(by_offset[:, 1:] - by_offset[:, :-1]).max(axis=(0, 1)) * (0.7 / step)

    def first_width(self, xy: np.ndarray, weight: np.ndarray, stated: np.ndarray) -> np.ndarray:
        """(n,) the half width that fits best near `xy`, favouring the stated one where that is not NaN."""
        half_widths, step, (_, offsets, count) = self._template.half_widths, self._template.step, self._gain.shape
        first = np.ceil((self._offset(xy) + REACH - NEAR) / step).astype(np.intp)
        index = (first + np.arange(round(2 * NEAR / step))[:, None]).clip(0, offsets - 1) * count + self._node
        best = np.column_stack([gain.take(index, mode="wrap").max(axis=0) for gain in self._gain])
        best = self._graph.smooth(best, weight, WIDTH_SIGMA)
        known = np.isfinite(stated)
        best[known] -= np.abs(np.log(half_widths / stated[known, None])) * SEED_PULL
        return half_widths[best.argmax(axis=1)]

    def force(self, xy: np.ndarray, half_width: np.ndarray | None) -> np.ndarray:
        """(n, 3) minus the energy's gradient by x, y and w. Without a ribbon, the narrowest band stands in."""
        widths, offsets, count = self._gain.shape
        index, right = self._place(xy)
        wide = 0.0 if half_width is None else (half_width - self._template.half_widths[0]) / self._template.step
        narrower = np.minimum(wide, widths - 2).astype(np.intp)
        index = index + narrower * (offsets * count) + self._corners
        (near, far), (near_wider, far_wider) = self._slopes.take(index, mode="wrap")
        near += (far - near) * right
        near_wider += (far_wider - near_wider) * right
        sideways, wider = near + (near_wider - near) * (wide - narrower)
        force = np.empty((3, count))
        force[:2], force[2] = self.normal.T * sideways, wider * WIDTH_PULL
        return force.T

    def limit(self, half_width: np.ndarray) -> np.ndarray:
        return half_width.clip(self._template.half_widths[0], self._template.half_widths[-1])

    def significance(self, xy: np.ndarray) -> np.ndarray:
        """(n,) of the best ribbon centred at `xy`, and 0 beyond the table."""
        return np.where(np.abs(self._offset(xy)) <= REACH, self._look(xy, self._best), 0)

    def blocked(self, xy: np.ndarray) -> np.ndarray:
        return self._look(xy, self._blocked)

    @cached_property
    def _corners(self) -> np.ndarray:
        """(2, 2, 2, 1) the steps in the flat slopes to the next width, to the next offset, and to the other slope."""
        _, offsets, count = self._gain.shape
        return (np.indices((2, 2, 2)).T @ [self._gain.size, count, offsets * count])[..., None]

    def _offset(self, xy: np.ndarray) -> np.ndarray:
        return dot(xy - self._xy, self.normal)

    def _place(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where in a flat table of (offsets, n) each node is, and the share of the way to the next offset."""
        across = ((self._offset(xy) + REACH) / self._template.step).clip(0, len(self._best) - 1.001)
        whole = across.astype(np.intp)
        return whole * len(xy) + self._node, (across - whole).astype(np.float32)

    def _look(self, xy: np.ndarray, table: np.ndarray) -> np.ndarray:
        index, right = self._place(xy)
        left = table.take(index)
        return left + (table.take(index + len(xy)) - left) * right

    def _sample(
        self, detector: Detector, tangent: np.ndarray, nodes: np.ndarray, background: Background, tick: Tick
    ) -> np.ndarray:
        """(n, cues, across), 0 for a node that does not look."""
        across, along = self._template.across, np.array([-0.5, 0.5]) * ROW_STEP
        sections = np.zeros((len(self._xy), background.cues.shape[1], len(across)), np.float32)
        for batch in batches(nodes, 4 * len(across), tick):
            places = detector.atlas.patches(self._xy[batch], tangent[batch], across, along)
            cues = detector.cues(detector.read(places.linear, tangent[batch]), background.cues[..., batch])
            sections[batch] = cues[:, :, 0].transpose(2, 0, 1)
        return sections

    def _averaged(self, cues: np.ndarray, batch: np.ndarray, looks: np.ndarray, signed: tuple[int, ...]) -> np.ndarray:
        """(cues, across, len(batch)) the mean over each node and its two neighbours."""
        total = cues.take(batch, axis=0)
        for neighbour in self._graph.neighbours[batch].T:
            other = np.where(looks[neighbour], neighbour, batch)
            theirs = cues.take(other, axis=0)
            turned = np.flatnonzero(dot(self.normal[other], self.normal[batch]) < 0)
            theirs[turned] = theirs[turned, :, ::-1]
            for cue in signed:
                theirs[turned, cue] *= -1
            total += theirs
        return np.multiply(total.transpose(1, 2, 0), np.float32(1 / 3), order="C")


def _differentiate(values: np.ndarray, step: float, out: np.ndarray) -> None:
    """`np.gradient` along the first axis, written into `out`."""
    np.subtract(values[2:], values[:-2], out=out[1:-1])
    out[0], out[-1] = 2 * (values[1] - values[0]), 2 * (values[-1] - values[-2])
    out *= np.float32(0.5 / step)
