"""Z and M of adapted streams: heights from the bed, and even shares for the vertices of a line that has grown."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from snakecore.geometry.chains import SAME_PLACE, interpolate
from snakecore.geometry.graph import Graph, arc_length, normals
from snakecore.geometry.rebuild import simplify
from snakecore.kinds import flow
from snakecore.model import Line, Outcome, Tick
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.gaps import read_filled
from snakecore.rasters.source import RasterSource
from snakecore.solver.fit import Fit
from snakecore.solver.kind import Attributes

BED_OFFSETS = np.array([-1.0, -0.5, 0.0, 0.5, 1.0])
"""Metres across the line at which the bed is looked for: about the precision of the line."""
RIM_OFFSETS = np.arange(-40.0, 41.0)
"""The same where the water gave no echo, and takes the height of its lowest rim."""
OBSTACLE = 0.3
"""Metres above the water on both sides from which the ground is a fill, a deck or plants, and not the bed."""
HEIGHT_TOLERANCE = 0.05
"""Metres by which the straight line between two vertices may miss the bed's profile."""


def with_ordinates(
    fit: Fit,
    attributes: Attributes,
    lines: Sequence[Line],
    outcomes: Sequence[Outcome | None],
    source: RasterSource,
    heights: bool,
    tick: Tick,
) -> list[Outcome | None]:
    """The outcomes with sound Z and M, given all `lines` of the graph as rebuilt."""
    graph, result = fit.graph, list(outcomes)
    height = _bed_heights(graph, fit.xy, ~graph.on(attributes.off_ground), fit.found, source, tick) if heights else None
    first = np.searchsorted(graph.chains.lines.feature, np.arange(len(outcomes) + 1)).tolist()
    for index, outcome in enumerate(outcomes):
        if outcome and (outcome.lines or heights):
            tick()
            numbers = range(first[index], first[index + 1])
            result[index] = replace(outcome, lines=tuple(_finished(graph, n, lines[n], height) for n in numbers))
    return result


def _bed_heights(
    graph: Graph, xy: np.ndarray, visible: np.ndarray, found: np.ndarray, source: RasterSource, tick: Tick
) -> np.ndarray:
    """(n,) heights that never rise downstream, from the `visible` nodes. They are NaN in a network without lidar.

    A line whose channel, at the (n,) nodes `found`, clearly rises is taken to be drawn upstream.
    """
    atlas, normal = Atlas.around(source, xy, RIM_OFFSETS[-1]), normals(graph.tangents(xy))
    dtm = read_filled(atlas, source, "dtm", tick)
    bed, rim = (
        np.fmin.reduce(atlas.points(xy + offsets[:, None, None] * normal).linear(dtm)[0])
        for offsets in (BED_OFFSETS, RIM_OFFSETS)
    )
    ground = np.where(visible, np.where(np.isnan(bed) & found, rim, bed), np.nan)
    reversed_by, _ = flow.against_the_flow(graph, np.where(found, ground, np.nan))
    knots, is_reversed = len(graph.chains.knot_xy), reversed_by > 0
    chains = [
        np.r_[run[0, 0], run[:, 1]] for run in np.split(graph.edges, np.flatnonzero(graph.edges[:, 1] < knots) + 1)[:-1]
    ]
    chains = [nodes[::-1] if is_reversed[nodes[1:-1]].any() else nodes for nodes in chains]
    alongs = [arc_length(xy[nodes]) for nodes in chains]
    profiles = [_falling(ground[nodes], along) for nodes, along in zip(chains, alongs, strict=True)]

    ends = np.array([nodes[[0, -1]] for nodes in chains], int).reshape(-1, 2)
    height = ground.astype(float)
    height[:knots] = _knot_heights(ends, np.array([profile[[0, -1]] for profile in profiles]), height[:knots])
    for nodes, along, profile in zip(chains, alongs, profiles, strict=True):
        top, bottom = height[nodes[[0, -1]]]
        inner = np.interp(along, along[[0, -1]], (top, bottom)) if np.isnan(profile[0]) else profile.clip(bottom, top)
        height[nodes[1:-1]] = inner[1:-1]
    return height


def _falling(ground: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The nearest profile that never rises. It passes evenly through obstacles and gaps."""
    is_bed = np.isfinite(ground) & (flow.climb(ground, along) < OBSTACLE)
    if not is_bed.any():
        return ground * np.nan
    bed = scipy.ndimage.median_filter(ground[is_bed], 5, mode="nearest")
    return np.interp(along, along[is_bed], scipy.optimize.isotonic_regression(bed, increasing=False).x)


def _knot_heights(ends: np.ndarray, proposed: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """(knots,) from the (chains, 2) upper and lower knot of each chain, and the heights that the chain has there."""
    height = np.where(np.bincount(ends.ravel(), minlength=len(ground)) > 0, np.nan, ground)
    np.fmin.at(height, ends.ravel(), proposed.ravel())
    upper, lower = ends.T
    while True:
        before = height.copy()
        np.fmin.at(height, lower, height[upper])
        if np.array_equal(before, height, equal_nan=True):
            # A line that begins without lidar is level up to the first knot that has some.
            unknown = np.isnan(height[upper])
            np.fmax.at(height, upper[unknown], height[lower[unknown]])
        if np.array_equal(before, height, equal_nan=True):
            return height


def _finished(graph: Graph, number: int, line: Line, height: np.ndarray | None) -> Line:
    """The line of that number in the graph, with its share of the (n,) heights if any are given.

    Between two mapped vertices or junctions, new vertices share Z and M in proportion to the new length.
    """
    lines = graph.chains.lines
    mapped = lines.measure[lines.first[number] : lines.first[number + 1]]
    index = np.arange(len(mapped))
    stops = slice(*np.searchsorted(graph.stop_line, [number, number + 1]))
    stop, node = graph.stop[stops], graph.stop_node[stops]
    if height is not None:
        z = height[node]
        measure = np.interp(line.position, index, mapped)
        kept = np.zeros(len(stop), bool)
        kept[[0, -1]] = True
        # Lengths are stretched, so that the distance to a chord is its height above it.
        steps = stop[simplify(np.column_stack([(stop - stop[0]) * 100, np.nan_to_num(z)]), kept, HEIGHT_TOLERANCE)]
        steps = steps[np.abs(steps - measure[np.searchsorted((measure[1:] + measure[:-1]) / 2, steps)]) > 0.25]
        position = np.r_[line.position, np.interp(steps, mapped, index)]
        order = np.argsort(position, kind="stable")
        xy = np.concatenate([line.xy, interpolate(steps, measure, line.xy)])
        line = Line(position[order], xy[order], np.interp(np.r_[measure, steps][order], stop, z))
    knots, measure = stop[node < len(graph.chains.knot_xy)], np.interp(line.position, index, mapped)
    given = (line.position % 1 == 0) | (np.abs(measure[:, None] - knots).min(axis=1) <= 2 * SAME_PLACE)
    along = arc_length(line.xy) + 1e-9 * np.arange(len(line.xy))
    return replace(line, position=np.where(given, line.position, np.interp(along, along[given], line.position[given])))
