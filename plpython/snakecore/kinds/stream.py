"""A stream winds freely and runs downhill. Where it does not, it passes something built: a fill, a deck or a weir."""

import numpy as np

from snakecore.evidence.map import EvidenceMap
from snakecore.geometry.graph import Graph, arc_length, normals
from snakecore.geometry.stations import spans
from snakecore.geometry.strokes import Strokes
from snakecore.kinds import flow
from snakecore.solver.fit import Fit
from snakecore.solver.flags import Doubts
from snakecore.solver.kind import Kind
from snakecore.solver.membrane import smoothed

PIPED = 0.05
"""The share of a right map that runs in a pipe, perhaps beside a ditch."""
WIDE = (14.0, 22.0)
"""Metres of water over which the middle between its edges takes over from the model, which sees that only roughly."""
WATERLINE = 0.3
"""Metres above the water at which its edge is taken: clear of the noise on a water surface."""
DAM = 0.8
"""Metres that a line must climb for the obstacle to be a road's fill or a deck, and that water must fall at a weir."""
APPROACH = 20.0
"""Metres before and after an obstacle within which the channel must show."""
WEIR_LENGTH, POOL_LENGTH = 8, 30
"""Metres in which a weir falls, and above and below it, over which the water falls less than a third as far."""


def waterlines(graph: Graph, evidence: EvidenceMap, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For nodes at `xy`: the (n, 2) step to the middle of wide water, how far that counts (0 to 1), and its width."""
    width = smoothed(graph, evidence.width(xy, "stream"), np.ones(len(xy)), 20.0)
    is_void = np.isnan(evidence.height(xy))
    nodes, normal = np.flatnonzero((width > WIDE[0]) | is_void), normals(graph.tangents(xy))
    offset, between = np.zeros((2, len(xy)))
    across = np.arange(0.0, 4 * WIDE[0]) * np.array([[1], [-1]])
    height = evidence.height(xy[nodes, None, None] + normal[nodes, None, None] * across[..., None])
    # Where the water gave no echo, it ends where the echoes begin.
    level = np.median(height[:, :, :4].reshape(-1, 8), axis=1)[:, None, None]
    is_dry = np.where(np.isnan(level), np.isfinite(height), height > level + WATERLINE)
    left, right = np.where(is_dry.any(axis=2), is_dry.argmax(axis=2) - 0.5, np.nan).T
    offset[nodes], between[nodes] = np.nan_to_num((left - right) / 2), np.nan_to_num(left + right)
    # A bay, a mouth or a bar makes one cross section unlike its neighbours.
    usual = smoothed(graph, between, between > WIDE[0], 30.0)
    typical = (np.abs(between - usual) < 0.25 * usual) & ((usual < 3 * width) | is_void)
    weight = np.interp(usual, WIDE, (0, 1)) * np.interp(
        smoothed(graph, 1.0 * typical, np.ones(len(xy)), 20.0), (0.4, 0.7), (0, 1)
    )
    step = graph.smooth(normal * offset[:, None], 1.0 * typical, 10.0)
    return step, weight, width + weight * (usual - width)


STREAM = Kind(
    "stream",
    lambda _: "stream",
    spacing=2.0,
    stiffness=2.0,
    longest_gap=np.inf,
    hidden=PIPED,
    middle=lambda *arguments: waterlines(*arguments)[:2],
)


def widths(fit: Fit) -> np.ndarray:
    return waterlines(fit.graph, fit.evidence, fit.xy)[2]


def doubts(fit: Fit, height: np.ndarray, on_ground: np.ndarray) -> tuple[Doubts, np.ndarray]:
    """Its own doubts, and (n,) the nodes at which something explains that it does not show."""
    graph, strokes, xy, found = fit.graph, Strokes.of(fit.graph), fit.xy, fit.found
    dammed, (culvert, weir) = np.zeros(len(graph), bool), np.zeros((2, len(graph)))
    # A dam has no banks.
    across = normals(graph.tangents(xy))[:, None, None] * (np.array([[2.5, 5.0], [-2.5, -5.0]])[..., None])
    is_flat = ~(fit.evidence.height(xy[:, None, None] + across).max(axis=2).min(axis=1) > height + DAM / 2)
    for nodes in np.split(strokes.node, strokes.first[1:-1]):
        if found[nodes].any() and np.fmax.reduce(height[nodes]) - np.fmin.reduce(height[nodes]) > DAM:
            along = arc_length(xy[nodes])
            climb = flow.climb(height[nodes], along)
            for span in _culverts(along, climb, found[nodes], is_flat[nodes]):
                dammed[nodes[span]] = True
                culvert[nodes[(span.start + span.stop - 1) // 2]] = np.ptp(along[span]) * on_ground[nodes[span]].all()
            for index, drop in _weirs(along, height[nodes] - climb, found[nodes] & (climb < DAM)):
                weir[nodes[index]] = drop
    reversed_by, uphill_by = flow.against_the_flow(graph, np.where(found & on_ground & ~dammed, height, np.nan))
    raised = {
        "uphill": uphill_by,
        "culvert": culvert,
        "weir": weir,
        "against_flow": reversed_by * graph.middles(reversed_by > 0),
    }
    return {code: ((value > 0) & ~graph.fixed, value) for code, value in raised.items()}, dammed | ~on_ground


def _culverts(along: np.ndarray, climb: np.ndarray, found: np.ndarray, is_flat: np.ndarray) -> list[slice]:
    """The stretches of a stroke that climb out of the channel over a dam, and come down into it again."""
    channel, result = along[found & (climb < DAM / 2)], []
    for start, stop in spans(climb > DAM / 2):
        span = slice(max(start - 1, 0), min(stop + 1, len(along)))
        sides = along[span][[0, -1]] + [-APPROACH / 2, APPROACH / 2]
        if (climb * is_flat)[span].max() > DAM and all(
            (np.abs(channel - side) <= APPROACH / 2).any() for side in sides
        ):
            result.append(span)
    return result


def _weirs(along: np.ndarray, bed: np.ndarray, in_channel: np.ndarray) -> list[tuple[int, float]]:
    """The index and the drop of each step between two nearly level stretches of channel."""
    known, even = np.isfinite(bed), np.arange(along[-1])
    if len(even) < 2 * POOL_LENGTH:
        return []
    level = np.pad(np.interp(even, along[known], bed[known]), WEIR_LENGTH // 2 + POOL_LENGTH, constant_values=np.nan)
    far_above, above, below, far_below = (
        level[offset:][: len(even)] for offset in np.cumsum([0, POOL_LENGTH, WEIR_LENGTH, POOL_LENGTH])
    )
    drop, pools = above - below, np.abs(far_above - above) + np.abs(below - far_below)
    is_step = (drop > DAM) & (pools < drop / 3)
    is_step &= np.convolve(np.interp(even, along, in_channel), np.ones(POOL_LENGTH), "same") > 0.7 * POOL_LENGTH
    return [(int(np.searchsorted(along, (a + b - 1) / 2)), float(drop[a:b].max())) for a, b in spans(is_step)]
