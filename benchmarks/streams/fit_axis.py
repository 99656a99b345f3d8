"""Fits the model that tells the axis of a channel from the land beside it."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from benchmarks.streams.landscapes import Landscape, stations
from benchmarks.streams.training import train
from snakecore.evidence.streams_axis import Terrain, ring_cues, smoothed
from snakecore.evidence.streams_model import Perceptron

SCALES = ((1, 1), (1, 0.5), (0.6, 1), (0.6, 0.4), (1.7, 1), (1, 2))
"""The factors across and up at which each real landscape is shown."""
CELLS = 200
"""How many are drawn from each showing, times the square root of the places in its reference."""
Examples = tuple[str, np.ndarray, np.ndarray]


def examples(land: Landscape, rng: np.random.Generator, across: float = 1.0) -> Examples:
    """The landscape's name, (cues, n) and (n,) labels. A third of the cells are drawn near the axis."""
    count = int(CELLS * len(land.reference) ** 0.5)
    spread = np.where(rng.random(count) < 1 / 3, 1.5 + 0.06 * land.width, 12 + 0.4 * land.width)[:, None]
    xy = land.reference[rng.integers(len(land.reference), size=count)] + spread * rng.normal(size=(count, 2))
    terrain = Terrain.around(land.source, xy, 2.0, lambda: None)
    atlas = terrain.atlas
    row, column = np.floor(atlas.cells(xy)).astype(np.int32)
    xy = np.column_stack([atlas.left + (column + 0.5) * atlas.cell, atlas.top - (row + 0.5) * atlas.cell])
    index = atlas.index(row, column).astype(np.intp)
    # The gaps between neighbouring places of the reference are closed by their midpoints.
    pairs = KDTree(land.reference).query_pairs(4.1 * across, output_type="ndarray")
    axis = np.concatenate([land.reference, land.reference[pairs].mean(axis=1)])
    distance = KDTree(axis).query(xy)[0]
    on_axis = 1.2 + 0.05 * land.width
    label = np.interp(distance, [on_axis, 2.2 * on_axis], [1, 0])
    # A line without a reference may be a faint channel or a culvert, so it teaches nothing.
    unknown = (KDTree(stations(land.lines, 1)).query(xy)[0] < 3) & (distance > 10 * across)
    kept = ~unknown & np.isfinite(terrain.height.ravel()[index])
    return land.name, ring_cues(terrain, smoothed(terrain, lambda: None), index[kept]), label[kept]


def all_examples(real: Sequence[Landscape], synthetic: Sequence[Landscape]) -> list[Examples]:
    rng = np.random.default_rng(0)
    shown = [examples(land.scaled(*scale), rng, scale[0]) for land in real for scale in SCALES]
    return shown + [examples(land, rng) for land in synthetic]


def fit(shown: Sequence[Examples], left_out: str | None = None) -> Perceptron:
    _, cues, labels = zip(*(each for each in shown if each[0] != left_out), strict=True)
    label = np.concatenate(labels)
    return train(np.hstack(cues), label, np.ones(len(label)), (24, 12), steps=9000, decay=1e-4)
