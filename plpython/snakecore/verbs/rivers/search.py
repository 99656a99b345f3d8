"""The search for the banks: first stiffly, with twins tied together, then node by node.

Costs are in metres of fully supported bank.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from snakecore.engine import minsum
from snakecore.evidence import shores
from snakecore.geometry import regions
from snakecore.geometry.graph import norm, normals
from snakecore.geometry.labels import Labels
from snakecore.model import Tick
from snakecore.rasters.source import RasterSource
from snakecore.verbs.rivers.outline import Outline

SPACING = 9.0
"""Metres between the search's nodes."""
ROW_STEP = 3.0
"""Metres between cross sections."""
NEARNESS = 0.003
"""Per metre of bank and of displacement: of two equal answers, the nearer wins."""
LINK = 150.0
"""Metres beyond which regions owe each other nothing."""
REGIONAL_STIFFNESS, LOCAL_STIFFNESS = 3.0, 0.35
"""Per metre of difference between neighbouring regions, and between neighbouring nodes."""
STRAYING = 0.012
"""Per metre of bank and metre that it leaves its region's answer."""
ELSEWHERE = 6.0
"""Metres across the bank from which another answer is a rival."""


@dataclass(frozen=True)
class Found:
    """For each node."""

    regional: np.ndarray
    """(n, 2) the stiff answer."""
    displacement: np.ndarray
    """(n, 2) the answer that bends where that pays."""
    rivalry: np.ndarray
    """(n,) the support of the best other shore before it, as a share of the chosen one's."""

    @classmethod
    def still(cls, count: int) -> "Found":
        return cls(np.zeros((count, 2)), np.zeros((count, 2)), np.zeros(count))


def search(outline: Outline, looks: np.ndarray, source: RasterSource, radius: float, tick: Tick) -> Found:
    """`looks` (n,) tells which nodes look for a bank."""
    coarse, labels = outline.resampled(SPACING), Labels(radius)
    graph = coarse.graph
    nodes = np.flatnonzero((outline.graph.carry(1.0 * looks[:, None], graph)[:, 0] > 0.99) & coarse.on_shore)
    if not len(nodes):
        return Found.still(len(looks))
    landward, share = coarse.landward(graph.xy)[nodes], graph.share.astype(np.float32)[:, None, None]
    width = graph.smooth(np.minimum(coarse.across[0], 2 * shores.FAR), 1.0 * coarse.on_shore, SPACING)[nodes]
    support = _support(source, graph.xy[nodes], landward, width, labels, tick)
    support *= share[nodes]
    regional = _by_region(graph.xy[nodes], graph.xy, support, share[nodes], labels, source.origin, tick)

    total = np.hypot(*labels.about(regional))
    total *= np.float32(STRAYING) * share
    total += labels.barred
    for node, gain in zip(nodes, support, strict=True):
        total[node] -= gain
    edges = coarse.shore
    forest = minsum.Forest.spanning(graph.xy, edges, norm(graph.xy[edges[:, 0]] - graph.xy[edges[:, 1]]))
    price = (LOCAL_STIFFNESS * labels.step * SPACING / np.clip(forest.length, 2, SPACING)).astype(np.float32)
    displacement = labels.displacement(minsum.solve(forest, total, {1: price, 2: 2.2 * price, 4: 5 * price}, tick))

    rivals = np.zeros((len(graph), 2))
    rivals[nodes] = _rivals(support, displacement[nodes], landward, labels)
    own, other = graph.smooth(rivals / graph.share[:, None], graph.share, 20.0).T
    values = graph.carry(np.column_stack([regional, displacement, other / np.maximum(own, 0.1)]), outline.graph)
    return Found(values[:, :2], values[:, 2:4], values[:, 4])


def _support(
    source: RasterSource, xy: np.ndarray, landward: np.ndarray, width: np.ndarray, labels: Labels, tick: Tick
) -> np.ndarray:
    """(n, labels, labels)"""
    inward, half = np.ceil(labels.reach + shores.FAR), int(np.ceil(labels.reach / ROW_STEP)) + 1
    offsets, along = np.arange(-inward, labels.reach + shores.LAND + 1), np.arange(-half, half + 1) * ROW_STEP
    volume = np.empty((len(xy), labels.size, labels.size), np.float32)
    for batch, sections in shores.sample(source, xy, landward, offsets, along, tick):
        score = shores.judge(sections, width[batch]).support
        # An unseen place gets its offset's mean, so that no bank gains by sliding into the survey.
        seen = np.isfinite(score)
        score = np.where(seen, score, np.nansum(score, axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True).clip(1))
        score = maximum_filter1d(score, 3, axis=0)
        score = (score[:, :-2] + score[:, 1:-1] + score[:, 2:]) / 3
        centre = np.zeros((len(batch), 2))
        offset = np.round(labels.projected(centre, landward[batch]) + inward).astype(int)
        row = np.round(labels.projected(centre, -normals(landward[batch])) / ROW_STEP + half - 1).astype(int)
        node = np.arange(len(batch))[:, None, None]
        volume[batch] = score[offset.clip(0, len(offsets) - 1), row.clip(0, len(along) - 3), node]
    return volume


def _by_region(
    xy: np.ndarray,
    wanted: np.ndarray,
    support: np.ndarray,
    share: np.ndarray,
    labels: Labels,
    origin: tuple[float, float],
    tick: Tick,
) -> np.ndarray:
    """The displacement at the `wanted` places when each region moves as one. A narrow river's banks share regions."""
    squares = regions.Regions.of(xy, origin)
    centre, pool = squares.centre, squares.blend(xy).T.astype(np.float32)
    pooled = (pool @ share[:, 0])[:, None] * labels.length * np.float32(NEARNESS)
    pooled -= (pool @ support.reshape(len(xy), -1)).reshape(pooled.shape)
    pairs = KDTree(centre).query_pairs(LINK, output_type="ndarray")
    forest = minsum.Forest.spanning(centre, pairs, norm(centre[pairs[:, 0]] - centre[pairs[:, 1]]))
    price = np.full(len(centre), REGIONAL_STIFFNESS * labels.step, np.float32)
    chosen = minsum.solve(forest, pooled + labels.barred, {step: price * step for step in (1, 2, 4, 8)}, tick)
    return squares.blend(wanted) @ labels.displacement(chosen)


def _rivals(support: np.ndarray, displacement: np.ndarray, landward: np.ndarray, labels: Labels) -> np.ndarray:
    """(n, 2) the support of the chosen place, and of the best separate peak in the water before it.

    One behind it is no rival: that is a dike or a terrace.
    """
    offsets = np.arange(labels.size) * labels.step
    places = displacement[:, None] - landward[:, None] * offsets[:, None]
    column, row = np.clip(np.round(places / labels.step).astype(int) + labels.size // 2, 0, labels.size - 1).T
    profile = support[np.arange(len(support)), row, column] * (np.hypot(*places.T) <= labels.radius)
    separate = (np.minimum.accumulate(profile) < profile / 2) & (offsets[:, None] > ELSEWHERE)
    return np.column_stack([profile[0], (profile * separate).max(axis=0)])
