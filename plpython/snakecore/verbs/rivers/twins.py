"""Twin snakes (thesis 3.5): each bank descends in the bank energy, under the constraints of Eq. 23.

All terms act across the bank. Each is a pull in metres times a weight, and the weights add up to the viscosity.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import diags_array

from snakecore.evidence import shores
from snakecore.geometry.graph import dot, limited
from snakecore.model import Tick
from snakecore.rasters.source import RasterSource
from snakecore.solver.snake import Shape, Snake
from snakecore.verbs.rivers.outline import Outline
from snakecore.verbs.rivers.settings import RiverSettings

STEP = 0.5
"""Metres between the samples of a section."""
REFINING = 7.0
"""Metres to either side that a snake sees once the search has placed it."""
CAPTURE = 1.2
"""The sigma in metres of the neighbourhood whose edges pull a node."""
FAINT_EDGE = 0.01
"""The edge strength, per metre, at which the image has half its weight."""
CLEAR = 0.35
"""The support from which a place counts as an edge pixel of Eq. 27."""
WIDTH_ERROR = (3.0, 0.1)
"""A mapped width is good to this many metres plus this share of itself."""
STRETCHING, BENDING = 1.0, 4.0
"""The default weights of |u'|² and |u''|², per metre of bank."""
SLACK = 1e-3
"""The spring that keeps a snake from drifting where nothing holds it."""
ITERATIONS = 60
"""The most steps of a pass."""


@dataclass(frozen=True)
class AcrossBank:
    """What each node sees across its bank. Tables are (offsets, n), and 0 for a node that does not look."""

    base: np.ndarray
    """(n, 2) the displacement at which they were taken."""
    landward: np.ndarray
    offsets: np.ndarray
    support: np.ndarray
    """NaN without lidar."""
    pull: np.ndarray
    """Metres to the edges nearby: the gradient of the smoothed image energy's logarithm."""
    height: np.ndarray
    """Above the water, or above the first ground behind a void."""
    edge: np.ndarray
    """(n,) the offset of the likeliest bank, or NaN."""
    level: np.ndarray
    """(n,) the height of the water before it, or NaN."""

    def offset(self, displacement: np.ndarray) -> np.ndarray:
        return dot(displacement - self.base, self.landward)

    def at(self, table: np.ndarray, offset: np.ndarray) -> np.ndarray:
        row = np.clip((offset - self.offsets[0]) / STEP, 0, len(table) - 1.001)
        below, node = row.astype(int), np.arange(len(row))
        return table[below, node] + (table[below + 1, node] - table[below, node]) * (row - below)


@dataclass(frozen=True)
class Twins:
    outline: Outline
    searching: np.ndarray
    """(n,) the nodes that look for a bank."""
    source: RasterSource
    settings: RiverSettings
    tick: Tick

    def run(self, start: np.ndarray, passes: int) -> np.ndarray:
        """The (n, 2) displacement at which the snakes settle, keeping the shape of the map displaced by `start`."""
        displacement = start
        for turn in range(passes):
            reach = REFINING if self.settings.search or turn else max(self.settings.search_radius, REFINING)
            profiles = self._profiles(displacement, reach)
            displacement = self.outline.without_spikes(self._descend(profiles, start))
        return displacement

    def _profiles(self, displacement: np.ndarray, reach: float) -> AcrossBank:
        graph, settings, nodes = self.outline.graph, self.settings, np.flatnonzero(self.searching)
        xy = graph.xy + displacement
        landward = self.outline.landward(xy, 2)
        width = graph.smooth(np.minimum(self.outline.across[0], 2 * shores.FAR), 1.0 * self.searching, 9.0)
        offsets = np.arange(-round((reach + shores.FAR) / STEP), round((reach + shores.LAND) / STEP) + 1) * STEP
        kept, along = np.abs(offsets) <= reach, np.array([-1, 0, 1]) * graph.spacing / 3
        support, pull, height = np.zeros((3, kept.sum(), len(graph)), np.float32)
        edge, level = np.full((2, len(graph)), np.nan)
        for batch, patches in shores.sample(self.source, xy[nodes], landward[nodes], offsets, along, self.tick):
            chosen, sections = nodes[batch], patches.pooled()
            seen = shores.shore_support(sections, width[chosen])
            likely = np.nan_to_num(seen.support) * (kept * (1 - 0.3 * np.abs(offsets) / reach))[:, None]
            best = likely.argmax(axis=0), np.arange(len(batch))
            # The water's level is taken a little farther out, clear of a gentle shore.
            level[chosen] = np.minimum(
                seen.level[best], np.fmin(seen.level[best], seen.level[best[0] - round(3 / STEP), best[1]])
            )
            edge[chosen] = np.where(seen.support[best] > CLEAR, offsets[best[0]], np.nan)
            strength = shores.edge_strength(sections, level[chosen], settings.energy, settings.a, settings.b)
            mass, slope = (gaussian_filter1d(strength, CAPTURE / STEP, axis=0, order=order) for order in (0, 1))
            pull[:, chosen] = (CAPTURE**2 * slope / STEP / (mass + FAINT_EDGE))[kept]
            support[:, chosen] = seen.support[kept]
            ground = (np.isfinite(sections.height) & (offsets[:, None] > offsets[best[0]] - 2)).argmax(axis=0)
            base = np.where(np.isnan(level[chosen]), sections.height[ground, best[1]], level[chosen])
            above = np.nan_to_num(sections.height - base).clip(0)
            height[:, chosen] = gaussian_filter1d(above, shores.BLUR / STEP, axis=0)[kept]
        return AcrossBank(displacement, landward, offsets[kept], support, pull, height, edge, level)

    def _descend(self, profiles: AcrossBank, rest: np.ndarray) -> np.ndarray:
        graph, settings = self.outline.graph, self.settings
        twin = np.where(self.searching & self.searching[self.outline.across[1]], self.outline.across[1], -1)
        alpha = STRETCHING if settings.alpha is None else settings.alpha * graph.spacing**2
        beta = BENDING if settings.beta is None else settings.beta * graph.spacing**4
        shape = Shape(graph)
        matrix, springs = alpha * shape.stretching + beta * shape.bending, diags_array(SLACK * graph.share)
        # Eq. 16: the rigid model charges for a change of shape, the classic one for the shape itself.
        constant = springs @ rest + matrix @ (rest if settings.internal == "rigid" else graph.xy[0] - graph.xy)

        evidence = np.clip(np.nan_to_num(profiles.support).max(axis=0) / CLEAR, 0, 1) ** 2
        image = (1.0 if settings.kappa is None else settings.kappa) * evidence
        leeway = WIDTH_ERROR[0] + WIDTH_ERROR[1] * self.outline.across[0]
        twinning = settings.twin * settings.kappa_twin * (twin >= 0) * np.minimum(2 * WIDTH_ERROR[0] / leeway, 1) ** 2
        twinning *= 1 - 0.9 * evidence
        flowing = settings.flow * settings.kappa_flow * np.isfinite(profiles.level)
        gradient = settings.gradient * settings.kappa_gradient * self._paired(profiles, twin, leeway)
        viscosity = (image + 2 * twinning + 0.5 * flowing + 0.5 * gradient + SLACK) * graph.share
        snake, slope = Snake(matrix + springs, viscosity, graph.fixed), np.gradient(profiles.height, STEP, axis=0)
        mapped_normal = self.outline.landward(graph.xy, 2)

        def force(displacement: np.ndarray) -> np.ndarray:
            offset = profiles.offset(displacement)
            pull = image * profiles.at(profiles.pull, offset)
            # Eq. 24, with the mapped width as d0. A width that is far off is the map's error, and pulls no harder.
            pull -= twinning * np.clip(dot(displacement - displacement[twin], mapped_normal), -leeway, leeway)
            pull -= flowing * np.clip(self._uphill(profiles, offset) * profiles.at(slope, offset), -0.5, 0.5)
            # Eq. 27 pulls equally from any distance, and leaves the last metres to the image energy.
            gap = np.nan_to_num(profiles.edge - offset)
            pull += gradient * np.sign(gap) * np.clip(np.abs(gap) / CAPTURE - 1, 0, 2)
            return constant + (pull * graph.share)[:, None] * profiles.landward

        steps = int(settings.max_iterations or ITERATIONS)
        return snake.descend(
            profiles.base, force, steps, self.tick, lambda _, after: limited(after, settings.search_radius)
        )

    def _paired(self, profiles: AcrossBank, twin: np.ndarray, leeway: np.ndarray) -> np.ndarray:
        """(n,) whether a node has an edge that lies about the mapped width from its twin's, if that has one."""
        target = profiles.base + profiles.landward * profiles.edge[:, None]
        widening = dot(target - target[twin], profiles.landward)
        return np.isfinite(profiles.edge) & ~((twin >= 0) & (np.abs(widening) > 2 * leeway))

    def _uphill(self, profiles: AcrossBank, offset: np.ndarray) -> np.ndarray:
        """Eq. 25. A polygon has no direction, so a node is compared with both neighbours, less the water's own fall."""
        height = profiles.at(profiles.height, offset)
        others = np.where(self.searching & np.isfinite(profiles.level), height, np.inf)
        return np.maximum(height - others[self.outline.neighbours].min(axis=1), 0)
