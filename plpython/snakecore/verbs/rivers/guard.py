"""What keeps a run from making good banks worse.

The snakes' result counts only as a measurement. The map first moves as a whole, by the smooth field that the banks
which were found agree on. A stretch then bends to its own measurement only if it lies clearly off that field.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.sparse import block_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from snakecore.engine.snake import Shape, Snake
from snakecore.evidence.corridors import batches
from snakecore.evidence.shores import GLASSY
from snakecore.geometry import regions
from snakecore.geometry.graph import Graph, dot, norm
from snakecore.model import Tick
from snakecore.verbs.rivers.outline import Outline
from snakecore.verbs.rivers.twins import STEP, Profiles

SUPPORTED = 0.3
"""The support, averaged along the bank, from which there is a bank."""
SHORTEST = 15.0
"""Metres of unbroken bank that chance does not give."""
UNEVEN = 0.15
"""Metres by which the water may differ from its mean level nearby, or from the level at the other bank."""
VOUCHED = 0.45
"""The share of the outline nearby that must have a twin, or lie on water beyond doubt."""
LEAST_FOUND = 0.3
"""The share of the outline with lidar, over some hundreds of metres, that must be found."""
LINK = 150.0
"""Metres within which regions move alike."""
SQUARES_IN_REACH = 250
"""About how many regions a node has a say in."""
STIFFNESS = 30.0
"""Metres of measured bank that a tie between two neighbouring regions is worth."""
CARRY = (30.0, 120.0)
"""Metres from the nearest bank that was found over which an outline ceases to be carried along."""
OFF = (0.5, 1.2)
"""Metres: a stretch bends if it is all farther than the first off the field, and in part farther than the second."""
MOSTLY_WRONG = 0.35
WATERLINE = 0.08
"""Metres of height to which the water's edge is defined."""
FRINGE = 4.0
"""Metres. Ground behind a void that stays level for longer is a quay."""
LEAST_FIELD = (0.4, 0.8)
"""Metres between which a field begins to count; a shore is not defined more finely."""
FRAYED = 14.0
"""Metres at each end of a bank that was found which do not start a bend."""
LEASH = 20.0
"""Metres over which a stretch without evidence returns to the field."""


def ramp(values: np.ndarray, start: float, end: float) -> np.ndarray:
    """Rises from 0 to 1."""
    return np.clip((values - start) / (end - start), 0, 1)


def presence(outline: Outline, looks: np.ndarray, measured: np.ndarray, profiles: Profiles) -> tuple[np.ndarray, ...]:
    """Two (n,) arrays: the support about each node, NaN without lidar, and whether it lies on a bank."""
    graph, offset, (width, twin) = outline.graph, profiles.offset(measured), outline.across
    seen = looks & np.isfinite(profiles.at(profiles.support, offset))
    own = profiles.at(maximum_filter1d(np.nan_to_num(profiles.support), 7, axis=0), offset)
    support = graph.smooth(own, 1.0 * seen, 4.0) * seen
    found = (support > SUPPORTED) & (own > SUPPORTED / 2)

    has_level, level = found & np.isfinite(profiles.level), np.nan_to_num(profiles.level)
    level = level - (np.median(level[has_level]) if has_level.any() else 0)
    uneven = np.abs(level - graph.smooth(level, 1.0 * has_level, 15.0)) * has_level
    found &= uneven < UNEVEN
    # A field before a dike looks much like water before a bank, but has no such dike at the same level opposite.
    tilted = has_level & has_level[twin] & (np.abs(level - level[twin]) > UNEVEN + width / 1000)
    witnessed = (twin >= 0) & found[twin] & ~tilted
    alone = profiles.certain & (uneven < GLASSY)
    found &= graph.smooth(1.0 * (found & (witnessed | alone)), 1.0 * seen, 40.0) > VOUCHED
    run = graph.runs(found)
    return np.where(seen, support, np.nan), found & (np.bincount(run, graph.share * found)[run] >= SHORTEST)


def corroborated(
    graph: Graph, seen: np.ndarray, found: np.ndarray, origin: tuple[float, float], tick: Tick
) -> np.ndarray:
    """(n,) whether enough of the outline around a node was found. A lone match on dry land is a ditch or a terrace."""
    squares = regions.Regions.of(graph.xy, origin)
    metres = graph.share[:, None] * np.column_stack([found, seen])
    gathered = np.zeros((len(squares.centre), 2))
    for batch in batches(np.flatnonzero(metres.any(axis=1)), SQUARES_IN_REACH, tick):
        gathered += regions.gaussian_weights(squares.centre, graph.xy[batch], LINK) @ metres[batch]
    near_found, near_seen = (squares.blend(graph.xy) @ gathered).T
    return near_found > LEAST_FOUND * near_seen


def field(
    graph: Graph,
    measured: np.ndarray,
    landward: np.ndarray,
    weight: np.ndarray,
    origin: tuple[float, float],
    tick: Tick,
) -> np.ndarray:
    """The smooth (n, 2) field that best explains the moves across the banks, by robust least squares.

    Along a straight bank the lidar says nothing, so there the field comes from the bends nearby.
    """
    nodes = np.flatnonzero(weight > 0)
    if not len(nodes):
        return np.zeros_like(measured)
    squares = regions.Regions.of(graph.xy, origin)
    blend, normal = squares.blend(graph.xy).tocsr(), landward[nodes]
    design = block_array([[diags_array(axis) @ blend[nodes] for axis in normal.T]]).tocsr()
    links = regions.gaussian_weights(squares.centre, squares.centre, LINK / 3).astype(float)
    smoothing = STIFFNESS * (diags_array(links.sum(axis=1)) - links) + 0.02 * eye_array(len(squares.centre))
    prior = block_array([[smoothing, None], [None, smoothing]])
    across, residual = dot(measured[nodes], normal), np.zeros(len(nodes))
    for scale in (np.inf, 3.0, 1.5, 1.0):
        tick()
        weighted = design.T @ diags_array(weight[nodes] * graph.share[nodes] / (1 + (residual / scale) ** 2))
        solution = spsolve((weighted @ design + prior).tocsc(), weighted @ across)
        residual = across - design @ solution
    tick()
    result = blend @ solution.reshape(2, -1).T
    # A move along a straight bank changes nothing there, so a field counts by how far it moves banks across.
    gather = regions.gaussian_weights(squares.centre, graph.xy[nodes], LINK / 3)
    needed = np.sqrt((gather @ (design @ solution) ** 2) / np.maximum(gather.sum(axis=1), 1e-9))
    needed = (blend @ (needed * gather.sum(axis=1))) / np.maximum(blend @ gather.sum(axis=1), 1e-9)
    distance, _ = KDTree(graph.xy[nodes]).query(graph.xy, distance_upper_bound=CARRY[1])
    return result * (ramp(needed, *LEAST_FIELD) * (1 - ramp(distance, *CARRY)))[:, None]


def bend(
    graph: Graph, shape: Shape, offset: np.ndarray, profiles: Profiles, found: np.ndarray, cut: np.ndarray
) -> np.ndarray:
    """The (n, 2) move away from the field, given the (n, 2) `offset` of the measurements from it."""
    across = dot(offset, profiles.landward)
    # On a gentle shore the waterline is a band, and a map that runs within it is right.
    foot, behind = (profiles.at(profiles.height, np.full(len(graph), at)) for at in (0.0, 3.0))
    slope = graph.smooth((behind - foot) / 3, 1.0 * found, 9.0)
    band = np.where(np.isfinite(profiles.level), np.minimum(WATERLINE / np.maximum(slope, 1e-3), 3.0), 0)
    # Behind a void, a level fringe of echoes before the bank rises may be water too.
    low = (profiles.height < 2 * WATERLINE)[profiles.offsets > 0].sum(axis=0) * STEP
    fringe = graph.smooth(low * (low <= FRINGE), 1.0 * (found & np.isnan(profiles.level)), 9.0)
    across -= np.clip(across, -fringe * np.isnan(profiles.level), band)
    off = found & (np.abs(across) > OFF[0])
    run = graph.runs(off)
    clearly = np.abs(graph.smooth(across * found, np.ones(len(graph)), 6.0)) > OFF[1]
    # Where a bank is lost, as at a bridge, the shore before it is often the obstacle's and not the river's.
    inner = graph.distance_to(~found & ~cut, FRAYED) > FRAYED
    bent = off & (np.bincount(run, clearly & off & inner)[run] > 0)
    # Where much of the mapped shape proves wrong, the rest of it is right only by chance.
    bent |= found & inner & (graph.smooth(1.0 * bent, 1.0 * found, 30.0) > MOSTLY_WRONG)
    held = (found & ~bent) | (graph.distance_to(bent, 3 * LEASH) > 2 * LEASH)
    return spread(graph, shape.stretching, offset * bent[:, None], bent | held, LEASH)


def spread(graph: Graph, stretching: csr_array, values: np.ndarray, known: np.ndarray, fade: float) -> np.ndarray:
    """(n, d) values that pass linearly from one known node to the next, and decay over `fade` metres."""
    given = values * known[:, None]
    return given + Snake(stretching, graph.share / fade**2, known).step(np.zeros_like(given), -(stretching @ given))


def limited(displacement: np.ndarray, radius: float) -> np.ndarray:
    return displacement * np.minimum(radius / np.maximum(norm(displacement), 1e-9), 1)[:, None]
