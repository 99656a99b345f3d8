"""Training examples: strips of lidar along misplaced copies of known roads, and where in each strip the road lies."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import shapely
from scipy.spatial import KDTree

from pgsnakes._synthetic.corridor import corridor
from snakecore.evidence import strips
from snakecore.evidence.corridors import measure_background
from snakecore.evidence.road_model import as_grid, size_of
from snakecore.evidence.roads import RoadDetector
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.geometry.strokes import Axis, Strokes
from snakecore.model import Feature, Ties
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.source import RasterSource
from snakecore.rasters.split import split_if_coarser
from snakecore.settings import Settings

REACH = 22
"""Metres to either side of a strip's axis that are judged."""
EXACT = 0.55
"""Metres. The sigma of a synthetic road's label, which is wide enough to place it between two offsets."""
OTHER_ROAD = 4.0
"""Metres from another known road within which an offset counts neither for nor against."""
ALONGSIDE = 0.7
"""The cosine of the angle up to which a road runs along a strip and not across it."""
_NO_TIES = Ties(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))


@dataclass(frozen=True)
class Labels:
    """Roads whose place is known."""

    lines: Sequence[np.ndarray]
    """The (n, 2) vertices of each."""
    sizes: Sequence[int]
    """As `road_model.size_of` gives them."""
    sigma: float
    """Metres by which they may be off."""
    doubtful: Sequence[np.ndarray] = ()
    """Lines that may be roads too."""


@dataclass(frozen=True)
class Examples:
    """Consecutive rows of strips."""

    grid: np.ndarray
    """(r, cells, inputs) float16"""
    offset: np.ndarray
    """(r,) metres to the left at which the road lies. Infinite where there is no road, and NaN where that is
    unknown."""
    sigma: np.ndarray
    """(r,) metres by which that may be off."""
    counted: np.ndarray
    """(r, offsets) false where another road may lie."""
    size: np.ndarray
    """(r,)"""

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(*(np.concatenate([getattr(part, entry.name) for part in parts]) for entry in fields(cls)))

    def rows(self, index: np.ndarray) -> "Examples":
        return Examples(*(getattr(self, entry.name)[index] for entry in fields(self)))


def examples_of(
    source: RasterSource, labels: Labels, rng: np.random.Generator, beside: float | None = None
) -> Examples:
    """One misplaced and turned copy of each road. With `beside`, the copies lie that many metres away, on no road."""
    graph = Graph.of(Chains.of([Feature((line,)) for line in labels.lines], _NO_TIES), strips.SPACING)
    strokes = Strokes.of(graph)
    true = graph.xy[strokes.node]
    heading = rng.uniform(0, 2 * np.pi)
    xy = true + _random_errors(strokes, rng) + (beside or 0) * np.array([np.cos(heading), np.sin(heading)])
    axis = strokes.axis(xy, strips.SPACING, strips.LEAD)

    lidar = split_if_coarser(source, RoadDetector.coarsest_cell)
    atlas = Atlas.around(lidar, xy[::3], REACH + strips.BORDER + 30)
    detector = RoadDetector(atlas, lidar, Settings(), _no_tick)
    moved = np.empty_like(graph.xy)
    moved[strokes.node] = xy
    background = measure_background(detector, graph, moved, strokes.node[::4], _no_tick)
    parts: list[np.ndarray] = []
    for batch in strips.sample_strips(detector, axis, background.at(strokes.node), REACH, _no_tick):
        inputs = as_grid(detector.model_inputs(batch.readings, batch.cues)).astype(np.float16, order="C")
        parts.append(inputs[2 * strips.LEAD * bool(parts) :])

    offset = np.full(len(axis.xy), np.nan)
    offset[axis.row] = _crossings(strokes, true, axis) if beside is None else np.inf
    offset[np.isnan(detector.height(axis.xy + normals(axis.tangent) * np.nan_to_num(offset, posinf=0)[:, None]))] = (
        np.nan
    )
    size = np.asarray(labels.sizes)[graph.feature[strokes.node]][axis.station]
    counted = ~_on_roads(axis, [*labels.lines, *labels.doubtful]) | (
        np.abs(strips.offsets(REACH) - offset[:, None]) < OTHER_ROAD
    )
    return Examples(np.concatenate(parts), offset, np.full(len(offset), labels.sigma), counted, size)


def corridor_examples(rng: np.random.Generator) -> Examples:
    """Of one synthetic corridor. A motorway is labelled by its middle, or by that of each carriageway, as maps
    differ."""
    made = corridor(rng)
    lines, widths = made.roads or [made.axis], made.widths or [rng.uniform(2, 12)]
    if made.is_dual and len(lines) == 1 and rng.random() < 0.7:
        sides = (shapely.offset_curve(shapely.LineString(made.axis), side * (widths[0] / 4 + 0.75)) for side in (-1, 1))
        lines, widths = [shapely.get_coordinates(side) for side in sides], [min(max(widths[0] / 2, 9), 17)] * 2
    labels = Labels(lines, [size_of(None, None, width) for width in widths], max(EXACT, max(widths) / 25))
    return examples_of(made.scene.source(), labels, rng, None if made.roads else 0.0)


def _no_tick() -> None:
    """Nothing cancels the client but a signal."""


def _random_errors(strokes: Strokes, rng: np.random.Generator) -> np.ndarray:
    """(s, 2) a shift of each stroke, a long wave that turns it a little, and on some a short one that turns it a
    lot."""
    count, along = len(strokes.first) - 1, np.arange(len(strokes))[:, None] * strips.SPACING
    errors = rng.normal(0, 6, (count, 2))[strokes.stroke]
    for wavelengths, slope, share in (((200, 700), 0.07, 1.0), ((70, 200), 0.28, 0.35)):
        wave = (2 * np.pi / rng.uniform(*wavelengths, (count, 2)))[strokes.stroke]
        steepness = (rng.normal(0, slope, (count, 2)) * (rng.random((count, 1)) < share))[strokes.stroke]
        errors += steepness / wave * np.sin(wave * along + rng.uniform(0, 2 * np.pi, 2))
    return errors


def _crossings(strokes: Strokes, true: np.ndarray, axis: Axis) -> np.ndarray:
    """(s,) the offset at which each station's cross section meets its own road, or NaN if not squarely or not within
    reach."""
    centre, normal = axis.xy[axis.row], normals(axis.tangent[axis.row])
    chord = true[strokes.step(1)] - true[strokes.step(-1)]
    across = normals(chord / np.maximum(norm(chord), 1e-9)[:, None])
    apart = 1e4 * strokes.stroke
    tree, nearest = KDTree(np.column_stack([true, apart])), np.arange(len(true))
    for _ in range(3):
        squareness = dot(normal, across[nearest])
        offset = dot(true[nearest] - centre, across[nearest]) / np.maximum(squareness, 0.3)
        distance, nearest = tree.query(np.column_stack([centre + normal * offset[:, None], apart]))
    return np.where(
        (distance < 0.7 * strips.SPACING) & (squareness > ALONGSIDE) & (np.abs(offset) < REACH - 2), offset, np.nan
    )


def _on_roads(axis: Axis, lines: Sequence[np.ndarray]) -> np.ndarray:
    """(r, offsets) whether a known road runs along the strip there."""
    graph = Graph.of(Chains.of([Feature((line,)) for line in lines], _NO_TIES), 2.0)
    places = axis.xy[:, None] + normals(axis.tangent)[:, None] * strips.offsets(REACH)[::2, None]
    distance, nearest = KDTree(graph.xy).query(places, distance_upper_bound=OTHER_ROAD + 0.5)
    direction = graph.tangents(graph.xy)[np.minimum(nearest, len(graph) - 1)]
    return (np.isfinite(distance) & (np.abs((direction * axis.tangent[:, None]).sum(axis=2)) > ALONGSIDE)).repeat(
        2, axis=1
    )
