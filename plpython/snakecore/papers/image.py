"""The papers' own image energies: thesis Eq. 18-20 and 22, and Eq. 9 of the 2009 paper."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from snakecore.errors import InputError
from snakecore.geometry.graph import Graph, dot, normals
from snakecore.geometry.junctions import corners
from snakecore.model import Tick
from snakecore.rasters import filters
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.gaps import read_filled
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings

FILTER_REACH = 16.0
"""Metres that the filters need around a cell; half the depth of a large building."""
BUILDING_BUFFER = 1.0
BUILDING_SLOPE = 0.1
"""Energy per metre inside a building, where the other terms span 0 to 1."""
HALF_WIDTH = 2.5
"""The thesis's w_initial."""


class ImageEnergy:
    """E_image as a raster, and the forces of a plain or a ribbon snake in it."""

    kappa = 5.0
    iterations = 200

    def __init__(self, source: RasterSource, graph: Graph, nodes: np.ndarray, settings: Settings, tick: Tick):
        self.alpha, self.beta = 15 * graph.spacing**2, 15 * graph.spacing**4
        """The thesis's 15 and 15, which are for differences between nodes, for derivatives by the metre."""
        self._graph = graph
        self._atlas = atlas = Atlas.around(source, graph.xy[nodes], settings.search_radius + 10, FILTER_REACH)
        self._energy = _energy(atlas, source, settings, tick)
        self._gradient = filters.gradient(self._energy, atlas.cell)

    def first_width(self, xy: np.ndarray, stated: np.ndarray) -> np.ndarray:
        """(n,) half widths. A junction takes that of its broadest arm."""
        half_width = np.where(np.isnan(stated), HALF_WIDTH, stated)
        arms = np.concatenate([self._graph.edges, self._graph.edges[:, ::-1]])
        arms = arms[self._graph.degree[arms[:, 0]] > 2]
        np.maximum.at(half_width, arms[:, 0], half_width[arms[:, 1]])
        return half_width

    def value(self, xy: np.ndarray) -> np.ndarray:
        """(n,) E_image, NaN without lidar."""
        return self._atlas.points(xy).linear(self._energy)[0]

    def force(self, xy: np.ndarray, half_width: np.ndarray | None) -> np.ndarray:
        """(n, 3) minus the gradient of Eq. 22 by x, y and w; of E_image alone without a ribbon."""
        force = np.column_stack([-self._slope(xy), np.zeros(len(xy))])
        if half_width is None:
            return force
        plain = np.flatnonzero(self._graph.degree <= 2)
        normal = normals(self._graph.tangents(xy))[plain]
        junction, bisector, mitre = corners(self._graph, xy)
        node, outward = np.r_[plain, plain, junction], np.concatenate([normal, -normal, bisector])
        distance = np.r_[np.ones(2 * len(plain)), mitre]
        border = xy[node] + outward * (half_width[node] * distance)[:, None]
        # Each border adds -∇E·n to the energy, so its pull is the derivative of ∇E along n.
        step = outward * self._atlas.cell
        pull = (self._slope(border + step) - self._slope(border - step)) / (2 * self._atlas.cell)
        pull *= (2 / np.maximum(self._graph.degree[node], 2))[:, None]
        for column, values in enumerate((*pull.T, dot(pull, outward) * distance)):
            force[:, column] += np.bincount(node, values, minlength=len(xy))
        return force

    def _slope(self, xy: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.column_stack(self._atlas.points(xy).linear(*self._gradient)))


def _energy(atlas: Atlas, source: RasterSource, settings: Settings, tick: Tick) -> np.ndarray:
    def read(layer: str) -> np.ndarray:
        if layer not in source.layers:
            raise InputError(
                f'energy "{settings.energy}" needs a {layer.upper()}, and the survey has none',
                hint=f"Add the survey with {layer} => ..., or choose another energy.",
            )
        return read_filled(atlas, source, layer, tick)

    terms = _height_terms(read, atlas.cell, settings, tick)
    metre = max(round(1 / atlas.cell), 1)
    if "intensity" in source.layers:
        terms.append((settings.b, np.nan_to_num(_unit_range(read("intensity")), nan=0.5)))
    total = max(sum(weight for weight, _ in terms), 1e-9)
    energy = np.add.reduce([term * (settings.lambda_ * weight / total) for weight, term in terms])
    if "buildings" in source.layers and settings.mu > 0:
        buildings = np.nan_to_num(atlas.read(source, "buildings", tick))
        built = filters.window(buildings, round(BUILDING_BUFFER * metre), np.maximum) > 0.5
        for page in np.flatnonzero(built.any(axis=(1, 2))):
            tick()
            depth = ndimage.distance_transform_edt(np.pad(built[page], 1), sampling=atlas.cell)[1:-1, 1:-1]
            # Starting at the top of the other terms' range keeps the wall itself from being a trough.
            energy[page] = np.where(built[page], settings.mu * (1 + BUILDING_SLOPE * depth), energy[page])
    return filters.in_batches(lambda pages: (filters.mean(pages, metre),), energy, tick)[0]


def _height_terms(
    read: Callable[[str], np.ndarray], cell: float, settings: Settings, tick: Tick
) -> list[tuple[float, np.ndarray]]:
    """Weights and images of the terms that come from heights."""
    variant, window = settings.energy, max(round(1 / cell), 1)

    def deviation(image: np.ndarray, reach: int) -> np.ndarray:
        return filters.in_batches(lambda pages: (filters.deviation(pages, reach),), image, tick)[0]

    if variant == "thesis" and settings.kind == "stream":
        return [(settings.a, read("dtm"))]
    if variant == "thesis":
        variant = "slope" if cell <= 1 else "dtm_std"
    if variant == "slope":
        east, north = filters.in_batches(lambda pages: filters.plane_slopes(pages, cell, window), read("dtm"), tick)
        return [(settings.a, _unit_range(np.abs(east) + np.abs(north)))]
    if variant == "dsm":
        dsm = read("dsm")
        variation = deviation(dsm, round(6 / cell))
        return [(settings.a, _unit_range(dsm - read("dtm"))), (settings.c, _unit_range(variation))]
    return [(settings.a, _unit_range(deviation(read(variant.removesuffix("_std")), window)))]


def _unit_range(image: np.ndarray) -> np.ndarray:
    """Stretched so that the histogram's 2nd to 98th percentiles span 0 to 1, which weights the terms alike."""
    sample = image[:, ::3, ::3]
    sample = sample[np.isfinite(sample)]
    low, high = np.percentile(sample, [2, 98]).astype(np.float32) if len(sample) else (0, 0)
    return np.clip((image - low) / (high - low), 0, 1) if high > low else image * 0
