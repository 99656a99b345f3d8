"""The last step: the thesis's network snake sets the precise position, from the course that was chosen."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from snakecore.engine.belief import Belief
from snakecore.engine.decision import best_subset, ease
from snakecore.engine.descent import Descent
from snakecore.engine.profiles import Profiles
from snakecore.engine.snake import Shape
from snakecore.evidence.corridors import Background
from snakecore.evidence.detector import Detector
from snakecore.evidence.sections import OFFSETS, Sections
from snakecore.geometry import conflicts
from snakecore.geometry.graph import Graph, dot, normals
from snakecore.model import Tick
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings

SLACK = 1e-3
"""The spring that keeps a snake from drifting along itself."""
ANCHOR = 0.01
"""The spring that keeps it on the chosen course where the lidar shows nothing."""
MODEL_GAIN = 0.25
"""Of the model's log likelihood in the snake's image energy, where a clear ribbon has about 0.7."""
SHARP = (2.8, 4.6)
"""The template's significance over which a ribbon goes from having vague edges to sharp ones. The next three follow."""
WORTH_BENDING = (1.0, 0.25)
"""The metres RMS by which a shape must miss the middle of its object to be changed."""
WORTH_TOUCHING = (1.3, 0.6)
"""The same for a line that would otherwise stay as it is."""
MOST_BENDING = (0.4, 2.0)
"""Metres. A larger change of shape is a free course, which has to win the decision."""
SHARPNESS_SIGMA = 16.0
"""Metres of line over which that significance is averaged."""
BENDING_COST = 10.0
"""Metres of line that a bend must improve to begin or end, if it misses by 1.4 times that much."""
BENDING_SIGMA = 6.0
"""Metres of line over which a bend begins."""
ROUNDING = 6.0
"""Metres over which a line that passes through a held junction begins to move, so that it gets no corner there."""
UNTANGLE = 12.0
"""Metres of line about a new crossing that go back to the displaced shape."""


@dataclass(frozen=True)
class Settled:
    """For each node."""

    displacement: np.ndarray
    """(n, 2)"""
    half_width: np.ndarray
    """(n,) NaN without a ribbon."""
    seen: np.ndarray
    """(n,) there is lidar."""
    image_energy: np.ndarray
    """(n,)"""
    significance: np.ndarray
    """(n,) of the template's ribbon."""


@dataclass(frozen=True)
class Settling:
    """Snakes on one network. Their own nodes lie `Settings.spacing` apart, but all arguments and results are of
    `graph`."""

    graph: Graph
    sampled: np.ndarray
    """(n,) the nodes that feel the lidar."""
    on_bridge: np.ndarray
    """(features,)"""
    stated: np.ndarray
    """(features,) the half width that the layer states, or NaN."""
    detector: Detector
    background: Background
    belief: Belief | None
    """Its evidence adds to the template's."""
    source: RasterSource
    settings: Settings
    tick: Tick

    def run(self, start: np.ndarray, pull: np.ndarray) -> Settled:
        """From the (n, 2) displacement `start`, whose shape it keeps. `pull` (n,) scales the template's force."""
        graph, settings, tick = self.graph, self.settings, self.tick
        snake = graph if graph.spacing == settings.spacing else Graph.of(graph.chains, settings.spacing)
        start, pull, background = (graph.carry(values, snake) for values in (start, pull, self.background.values))
        nodes = np.flatnonzero((graph.carry(1.0 * self.sampled, snake) > 0.5) & (snake.degree <= 2) & ~snake.fixed)
        stated = np.where(np.isnan(self.stated), settings.w_initial or np.nan, self.stated)[snake.feature]
        descent = Descent(snake, Shape(snake), stated, settings, tick)
        if settings.energy == "template":
            xy = snake.xy + start
            sections = Sections(self.detector, snake, xy, nodes, Background(background), tick, self._gain(snake, xy))
            displacement, half_width = descent.run(
                sections, start, pull * sections.seen, start, SLACK + ANCHOR * (1 - pull)
            )
            significance = sections.significance(snake.xy + displacement)
            value = -significance
        else:
            from snakecore.evidence.bridges.energy import BridgeEnergy  # The default is spared its slow imports.

            energy = BridgeEnergy(self.source, snake, nodes, snake.on(self.on_bridge), settings, tick)
            displacement, half_width = descent.run(energy, start, np.ones(len(snake)), start, np.zeros(len(snake)))
            sections = Sections(self.detector, snake, snake.xy + displacement, nodes, Background(background), tick)
            significance, value = sections.significance(snake.xy + displacement), energy.value(snake.xy + displacement)
        results = (
            snake.carry(values, graph)
            for values in (displacement, half_width, 1.0 * sections.seen, value, significance)
        )
        return Settled(next(results), next(results), next(results) > 0, next(results), next(results))

    def _gain(self, snake: Graph, xy: np.ndarray) -> np.ndarray | None:
        """The model's share of the image energy, across each node of the snake when they lie at `xy`."""
        if self.belief is None:
            return None
        belief, station = self.belief, np.zeros(len(self.graph), int)
        station[belief.strokes.node] = np.arange(len(belief.strokes))
        station = station if snake is self.graph else KDTree(belief.mapped).query(snake.xy)[1]
        evidence = belief.evidence
        own, normal = (
            Profiles(evidence.centre[station], evidence.normal[station], evidence.values[station]),
            normals(snake.tangents(xy)),
        )
        across = Profiles(xy, normal, np.empty((len(xy), 14), np.float32))
        values = own.at(own.offset_of(xy)[:, None] + dot(normal, own.normal)[:, None] * across.offsets)
        gain = across.with_values(values).log_likelihood(0.8, 0.5)
        return gain.run(np.full(len(xy), OFFSETS[0]), len(OFFSETS)) * MODEL_GAIN * (snake.degree <= 2)[:, None]


def worthwhile(
    graph: Graph, start: np.ndarray, settled: Settled, log_odds: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """The snake's (n, 2) displacement where it clearly improves on `start`, or where that is a free course anyway.

    A snake follows every wobble of the lidar. Without this, a right line would never stay as it is. `log_odds` (n,) is
    the evidence, and `chosen` (n,) the candidate: 0 to stay, 1 for the displaced shape, and 2 for the free course.
    """
    bend = settled.displacement - start
    significance = graph.smooth(np.nan_to_num(settled.significance), graph.share * settled.seen, SHARPNESS_SIGMA)
    bending, touching, most = (
        np.interp(significance, SHARP, each) for each in (WORTH_BENDING, WORTH_TOUCHING, MOST_BENDING)
    )
    across, reshaped = dot(bend, normals(graph.tangents(graph.xy + start))), chosen > 1
    least = np.where(chosen == 0, touching, bending)
    worth = np.where(reshaped, 1.0, log_odds.clip(0, 1) * np.minimum((across / least) ** 2, 9) - 1)
    bends = best_subset(graph, worth * graph.share, np.full(len(graph.edges), BENDING_COST))
    share = bends * np.minimum(np.where(reshaped, np.inf, most) / np.maximum(np.abs(across), 1e-9), 1)
    return start + bend * graph.smooth(share, graph.share, BENDING_SIGMA)[:, None]


def untangled(graph: Graph, displacement: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Lines that have come to cross go back there to a smooth (n, 2) displacement, which makes nothing cross."""
    for _ in range(3):
        tangled = graph.mask(graph.edges[conflicts.new_crossings(graph, displacement)])
        if not tangled.any():
            break
        near = np.isfinite(graph.distance_to(tangled, UNTANGLE))
        displacement = ease(graph, displacement, near | graph.fixed, smooth - displacement)
    return displacement


def held(graph: Graph, displacement: np.ndarray) -> np.ndarray:
    """The (n, 2) displacement, eased into the fixed nodes and the pins."""
    pinned = np.isfinite(graph.pinned_to[:, 0])
    return ease(graph, displacement, graph.fixed | pinned, np.nan_to_num(graph.pinned_to) - displacement)


def rounded(graph: Graph, displacement: np.ndarray) -> np.ndarray:
    """The (n, 2) displacement without a corner where a line that moves passes through a fixed node."""
    moving_arms = np.bincount(graph.edges.ravel(), ~graph.fixed[graph.edges[:, ::-1].ravel()], len(graph))
    passed = graph.fixed & (moving_arms > 1)
    if not passed.any():
        return displacement
    return displacement * -np.expm1(-graph.distance_to(passed, 5 * ROUNDING) / ROUNDING)[:, None]
