"""The last stage: the thesis's network snake sets the precise position, and what is within its precision is undone."""

from dataclasses import dataclass

import numpy as np

from snakecore.evidence.map import EvidenceMap, blend
from snakecore.geometry import conflicts
from snakecore.geometry.graph import Graph, dot, limited, norm, normals
from snakecore.geometry.regions import Neighbourhoods
from snakecore.model import Tick
from snakecore.solver import pins
from snakecore.solver.decision import best_subset, ease
from snakecore.solver.kind import Kind
from snakecore.solver.membrane import smoothed
from snakecore.solver.snake import Shape, Snake

OFFSETS = np.arange(-5.0, 6.0)
"""Metres across a node at which it looks."""
CAPTURE = 2.5
"""The sigma in metres within which the evidence pulls it."""
REFINING = 2.8
"""The most metres that it moves. A larger change is a free course, which has to win the decision."""
KEPT_SHAPE = 7.0
"""Metres of line over which the snake keeps a shape that it does not redraw."""
ANCHOR = 0.03
"""The spring that keeps it on the chosen course, where a clear object pulls with 1."""
FAINT = (0.4, 1.0)
"""The clarity from which the evidence pulls at all, and fully."""
BROAD = 1.5
"""The sigma in metres of the evidence across a line from which its object may have room for two."""
STEPS = 3
PRECISION = (0.6, 0.45, 1.6)
"""The lidar's precision as a share of the sigma of the evidence across a line, and its least and most metres."""
TOUCHING = 1.4
"""Times that precision by which a line must be off to be rewritten."""
BENDING = ((0.5, 1.0), (2.0, 0.2))
"""From how far the mapped shapes nearby are off on average, to how far one must be to be bent: in that precision."""
DRIFT = 25.0
"""The sigma in metres over which the snake's move is taken without a bend."""
SHORTEST = (10.0, 25.0)
"""Metres of line that must gain for a bend to begin or end, and for a move to."""
ROUNDING = 6.0
"""Metres over which a line that passes through a held junction begins to move, so that it gets no corner there."""
UNTANGLE = 12.0
"""Metres of line about a new crossing that go back to the displaced shape."""


@dataclass(frozen=True)
class Settled:
    """For each node."""

    displacement: np.ndarray
    """(n, 2)"""
    clarity: np.ndarray
    """From 0 to 1, how clearly the lidar shows the object."""
    precision: np.ndarray
    """Metres within which the lidar cannot tell where its middle is."""
    measured: np.ndarray
    """From 0 to 1, how far the kind's own evidence has set it."""


def look(graph: Graph, evidence: EvidenceMap, output: np.ndarray, xy: np.ndarray) -> tuple[np.ndarray, ...]:
    """From nodes at `xy`: the (n, 2) step to the object's middle, how clearly it shows (0 to 1), and its variance."""
    tangent = graph.tangents(xy)
    cells, offsets = evidence.across(xy, normals(tangent), OFFSETS, output)
    odds = np.exp((cells @ blend(tangent))[..., 0] - offsets**2 * np.float32(0.5 / CAPTURE**2))
    total, first, second = (
        each @ np.ones(len(OFFSETS), np.float32) for each in (odds, odds * offsets, odds * offsets**2)
    )
    return normals(tangent) * (first / total)[:, None], total / (total + 5), second / total - (first / total) ** 2


def settle(
    graph: Graph,
    evidence: EvidenceMap,
    output: np.ndarray,
    start: np.ndarray,
    pull: np.ndarray,
    redrawn: np.ndarray,
    is_crowded: np.ndarray,
    kind: Kind,
    tick: Tick,
) -> Settled:
    """From the (n, 2) displacement `start`. `pull` (n,) scales the evidence's force.

    The snake resists changes to the shape that it starts with. As far as (n,) `redrawn`, it resists bends instead.
    """
    origin, pull, stiffness = graph.xy + start, pull * (graph.degree <= 2), kind.stiffness
    target, clarity, variance = look(graph, evidence, output, origin)
    # Two lines on one broad surface, such as a street and its pavement, would both be drawn to its middle.
    pull = pull * ~(is_crowded & (graph.smooth(variance, graph.share, 12.0) > BROAD**2) & (redrawn < 0.5))
    step, own = kind.middle(graph, evidence, origin)
    clarity, own = np.maximum(clarity, own), own[:, None]
    length = (KEPT_SHAPE + (stiffness - KEPT_SHAPE) * redrawn) ** 4
    shape, weight = Shape(graph, length), pull * np.interp(clarity, FAINT, (0, 1)) * graph.share
    snake = Snake(shape.bending + stiffness * shape.stretching, weight, graph.fixed, ANCHOR * graph.share)
    straightening = -(Shape(graph, length * redrawn).bending @ (origin - origin[0]))

    def force(move: np.ndarray) -> np.ndarray:
        seen = look(graph, evidence, output, origin + move)[0] if move.any() else target
        return straightening + weight[:, None] * (seen + own * (step - move - seen))

    move = snake.descend(0 * start, force, STEPS, tick, lambda _, after: limited(after, REFINING + norm(own * step)))
    # A line that does not show is placed by the others, and so as precisely as they are.
    sigma, shows = np.sqrt(variance.clip(0)), clarity**4 + 1e-9
    sigma = graph.smooth(np.where(clarity > 0.7, sigma, np.average(sigma, weights=shows)), graph.share, 12.0)
    return Settled(start + move, clarity * pull, (PRECISION[0] * sigma).clip(*PRECISION[1:]), own[:, 0] * (pull > 0))


def worthwhile(graph: Graph, start: np.ndarray, settled: Settled, redrawn: np.ndarray) -> np.ndarray:
    """(n, 2) the snake's displacement where it clearly improves on `start`, and none where the map was as good.

    A snake follows every wobble of the lidar. Without this, a right line would never stay as it is.
    """

    def chosen(metres: np.ndarray, least: float) -> np.ndarray:
        return best_subset(graph, (np.minimum(metres**2, 9) - 1) * graph.share, np.full(len(graph.edges), least))

    normal, around = normals(graph.tangents(graph.xy + start)), Neighbourhoods(graph.xy)
    off = np.minimum(np.abs(dot(settled.displacement - start, normal)) / settled.precision, 2)
    # Where the mapped shapes are as precise as the lidar, what little disagrees is more likely the lidar's fault.
    least = np.interp(around.total(off * settled.clarity) / (around.total(settled.clarity) + 1), *BENDING)
    # What the snake finds all around also holds for a line that does not show.
    weighted, residual = normal * settled.clarity[:, None], dot(settled.displacement - start, normal) * (redrawn < 0.5)
    sums = np.array(
        [[around.total(weighted[:, a] * each) for each in (*normal.T, residual)] for a in (0, 1)]
    ).transpose(2, 0, 1)
    common = np.linalg.solve(sums[..., :2] + 5 * np.eye(2), sums[..., 2:])[..., 0]
    common *= graph.smooth(1.0 * (norm(start) > 0), graph.share, 12.0)[:, None]
    start, target = start + common, settled.displacement + common * (1 - settled.clarity[:, None]) ** 2
    # The snake's mean over a long stretch is more precise than any of its nodes, and bends nothing.
    start = start + smoothed(graph, target - start, settled.clarity + 0.02, DRIFT)
    bend = target - start
    across = dot(bend, normal) * settled.clarity / (least * settled.precision)
    bends = chosen(np.maximum(np.abs(across), 3 * redrawn), SHORTEST[0])
    result = start + bend * graph.smooth(1.0 * bends, graph.share, 6.0)[:, None]
    # Nor is a slight slide along the line a reason to rewrite it.
    size = np.maximum(np.abs(dot(result, normal)), norm(result) - CAPTURE * (graph.degree <= 2))
    eased = ease(graph, result, ~chosen(size / (TOUCHING * settled.precision), SHORTEST[1]), -result, 0.1)
    return eased * (dot(eased, result) > 0)[:, None]


def untangled(graph: Graph, displacement: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Lines that have come to cross, or to share one object, go back there to a smooth (n, 2) displacement."""
    apart = np.isinf(graph.distance_to(graph.degree > 2, UNTANGLE))  # Lines that meet close up on each other anyway.
    for turn in range(1, 4):
        tangled = graph.mask(graph.edges[conflicts.new_crossings(graph, displacement)])
        strayed = norm(displacement - smooth)
        tangled[conflicts.intruders(graph, conflicts.collapsed(graph, displacement, apart), strayed)] = True
        if not (tangled & (strayed > 0.1)).any():
            break
        near = np.isfinite(graph.distance_to(tangled, turn * UNTANGLE / 2))
        displacement = ease(graph, displacement, near | graph.fixed, smooth - displacement, 0.4)
    return displacement


def held(graph: Graph, displacement: np.ndarray) -> np.ndarray:
    """The (n, 2) displacement, eased into the fixed nodes and the pins."""
    return pins.through(graph, ease(graph, displacement, graph.fixed, -displacement))


def rounded(graph: Graph, displacement: np.ndarray) -> np.ndarray:
    """The (n, 2) displacement without a corner where a line that moves passes through a fixed node."""
    moving_arms = np.bincount(graph.edges.ravel(), ~graph.fixed[graph.edges[:, ::-1].ravel()], len(graph))
    passed = graph.fixed & (moving_arms > 1)
    if not passed.any():
        return displacement
    return displacement * -np.expm1(-graph.distance_to(passed, 5 * ROUNDING) / ROUNDING)[:, None]


def without_slight_moves(graph: Graph, displacement: np.ndarray, least: float) -> np.ndarray:
    """A feature that would move less than `least` metres stays as it is, unless it has a pin to meet."""
    size = np.where(np.nan_to_num(graph.pinned_to).any(axis=1), np.inf, norm(displacement))
    return displacement * ~(graph.on(graph.largest_by_feature(size) < max(least, 1e-6)) | graph.fixed)[:, None]
