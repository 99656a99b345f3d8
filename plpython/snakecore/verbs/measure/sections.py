"""Everything that is measured at the stations of a network."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph, dot, normals
from snakecore.geometry.stations import SPACING, Stations, median
from snakecore.model import Feature, Tick, Ties
from snakecore.rasters.sampling import batches
from snakecore.rasters.source import RasterSource
from snakecore.verbs.measure import heights
from snakecore.verbs.measure.borders import STRETCH, fit_borders
from snakecore.verbs.measure.edges import UNKNOWN, Edges, find_edges
from snakecore.verbs.measure.priors import Prior
from snakecore.verbs.measure.profiles import ACROSS, CORE, NEIGHBOURS, REACH, Surface
from snakecore.verbs.measure.segments import LARGEST_OFFSET

SURE_HALF_WIDTH = 1.5
"""Metres beside the axis over which the cross slope is taken where the border is unknown."""
CURVE_REACH = 5
"""Stations behind and ahead between which a direction, and then its change, is taken."""


@dataclass(frozen=True)
class Measurements:
    """Arrays with one entry for each station; NaN is unknown. Pairs are the right side, then the left."""

    graph: Graph
    stations: Stations
    axis: np.ndarray
    """(s, 2) the middle of the road, or the mapped line where that is not known."""
    normal: np.ndarray
    """(s, 2) to the left."""
    borders: Edges
    fall: np.ndarray
    """(2, s) the tangent by which each half falls away from the middle."""
    height: np.ndarray
    seen: np.ndarray
    """The lidar shows the road's surface; elsewhere the height is carried across."""
    curvature: np.ndarray
    """1/m, positive to the left."""

    @property
    def width(self) -> np.ndarray:
        return self.borders.offset[1] - self.borders.offset[0]


def measure_sections(
    features: Sequence[Feature],
    ties: Ties,
    priors: Sequence[Prior],
    source: RasterSource,
    tick: Tick = lambda: None,
    pinned: Callable[[Graph], np.ndarray | None] = lambda graph: None,
) -> Measurements:
    """Measures the features that are neither fixed nor context; the others only steady the heights.

    `pinned` gives the (n,) heights that nodes already have, or NaN.
    """
    graph = Graph.of(Chains.of(features, ties), SPACING)
    stations = Stations.at_stops(graph)
    surface = Surface(source, stations.xy, REACH + 2 * LARGEST_OFFSET, tick)
    own = np.array([not (feature.fixed or feature.context) for feature in features])
    rows = np.flatnonzero(own[graph.stop_feature])
    width, steepest = np.array([(prior.width, prior.steepest) for prior in priors]).T[:, graph.stop_feature]
    on_bridge, underground = (
        ~graph.on(np.array([not getattr(feature, state) for feature in features]))
        for state in ("on_bridge", "underground")
    )

    def core(layer: str) -> np.ndarray:
        """(n,) the height of a raster on the axis; at a junction, the mean over its lines."""
        sampled = median(surface.sample(layer, axis, tangent, ACROSS[CORE][::2]))
        count = np.bincount(graph.stop_node, np.isfinite(sampled))
        return np.bincount(graph.stop_node, np.nan_to_num(sampled)) / np.where(count > 0, count, np.nan)

    def near_new(reach: int) -> np.ndarray:
        return rows[is_new[stations.window(reach, rows)[0]].any(axis=1)]

    # The second pass is centred on the road that the first found, and at right angles to it. It skips what is the same.
    axis, tangent = stations.xy, stations.tangents(stations.xy, 3)
    edges, borders = _no_edges(len(stations)), _no_edges(len(stations))
    profile = np.full((len(stations), len(ACROSS)), np.nan, np.float32)
    is_new, layer = np.ones(len(stations), bool), np.full(len(graph), "")
    for is_last in (False, True):
        dtm, dsm = core("dtm"), core("dsm")
        earlier, layer = layer, heights.visible_layer(graph, dtm, dsm, on_bridge, underground, tick)
        is_new |= (layer != earlier)[graph.stop_node]
        for batch in batches(near_new(NEIGHBOURS), len(ACROSS) // 2, tick):
            profiles = surface.profiles(stations, batch, (axis, tangent), layer[graph.stop_node])
            found = find_edges(profiles, width[batch], steepest[batch], surface.atlas.cell)
            edges.offset[:, batch], edges.kind[:, batch], profile[batch] = found.offset, found.kind, profiles.height
        for batch in batches(near_new(NEIGHBOURS + STRETCH), len(ACROSS) // 2, tick):
            found = fit_borders(stations, edges, batch, surface.atlas.cell)
            borders.offset[:, batch], borders.kind[:, batch] = found.offset, found.kind
        hidden = layer[graph.stop_node] == ""
        borders.offset[:, hidden], borders.kind[:, hidden] = np.nan, UNKNOWN
        if not is_last:
            axis, mapped = axis + normals(tangent) * _centre(stations, borders)[:, None], tangent
            tangent = stations.tangents(axis, 3)
            is_new = (axis != stations.xy).any(axis=1) | (tangent != mapped).any(axis=1)

    fall = np.full((2, len(stations)), np.nan)
    for batch in batches(rows, len(ACROSS), tick):
        fall[:, batch] = _falls(profile[batch], borders.offset[:, batch], surface.atlas.cell)
    observed = np.select([layer == "dtm", layer == "dsm"], [dtm, dsm], np.nan)
    height = heights.smooth_heights(graph, observed, tick, pinned(graph))
    seen = np.isfinite(observed)
    height = np.where(heights.is_supported(graph, seen, on_bridge | underground), height, np.nan)[graph.stop_node]
    centred = np.isfinite(borders.offset.sum(axis=0))[stations.window(2 * CURVE_REACH)[0]].all(axis=1)
    curvature = np.where(centred, _curvature(stations, axis), _curvature(stations, stations.xy))
    return Measurements(
        graph, stations, axis, normals(tangent), borders, fall, height, seen[graph.stop_node], curvature
    )


def _no_edges(count: int) -> Edges:
    return Edges(np.full((2, count), np.nan), np.full((2, count), UNKNOWN, np.int8))


def _centre(stations: Stations, borders: Edges) -> np.ndarray:
    """(s,) the smoothed offset of the road's middle. It fades out where the borders are unknown."""
    index, real = stations.window(6)
    middle = borders.offset.mean(axis=0)[index]
    weight = np.hanning(index.shape[1] + 2)[1:-1] * (real & np.isfinite(middle))
    return (np.nan_to_num(middle) * weight).sum(axis=1) / np.maximum(weight.sum(axis=1), 1.5)


def _falls(profile: np.ndarray, borders: np.ndarray, cell: float) -> np.ndarray:
    """(2, n) least-squares slopes of the two halves, clear of the blur at the borders."""
    middle = np.nan_to_num(borders.mean(axis=0))
    falls = []
    for side, border in zip((-1, 1), borders, strict=True):
        outwards = side * (ACROSS - middle[:, None])
        half = np.where(np.isnan(border), SURE_HALF_WIDTH, np.maximum(side * (border - middle) - 1.5 * cell, 1.0))
        used = (outwards >= min(0.6 * cell, 0.5)) & (outwards <= half[:, None]) & np.isfinite(profile)
        count = used.sum(axis=1)
        lever = used * (outwards - ((outwards * used).sum(axis=1) / np.maximum(count, 1))[:, None])
        falls.append(
            -(lever * np.nan_to_num(profile)).sum(axis=1) / np.where(count > 1, (lever**2).sum(axis=1), np.nan)
        )
    return np.array(falls)


def _curvature(stations: Stations, axis: np.ndarray) -> np.ndarray:
    """(s,) that of the circle through three stations. Near the end of a line they are the last three that fit."""
    first, last = stations.ends
    reach = np.minimum(CURVE_REACH, (last - first) // 2)
    middle = np.clip(np.arange(len(stations)), first + reach, last - reach)
    behind, ahead = axis[middle] - axis[middle - reach], axis[middle + reach] - axis[middle]
    sides = np.sqrt(dot(behind, behind) * dot(ahead, ahead) * dot(behind + ahead, behind + ahead))
    return 2 * dot(normals(behind), ahead) / np.maximum(sides, 1e-9)
