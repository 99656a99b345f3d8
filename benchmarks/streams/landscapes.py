"""Streams whose true course is known: those of the real sites, at several scales, and synthetic ones."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyflwdir
import pyogrio
import rasterio
import shapely
import shapely.affinity
from scipy import ndimage
from shapely.ops import substring

from pgsnakes._synthetic.creek import Channel, Valley, creek_scene, generalised, meanders
from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import Stream
from pgsnakes._synthetic.scene import render
from snakecore.model import Feature, Ties
from snakecore.rasters.source import ArraySource, Tile

SITES = ("cole", "sinsinawa", "oostrum")
ROUTED = {"slovenia": 150_000, "pacific-spirit": 20_000, "quebec": 55_000}
"""Sites without mapped streams, and the square metres of catchment from which flow routing gives them one."""


@dataclass(frozen=True)
class Landscape:
    name: str
    dtm: Tile
    lines: np.ndarray
    """The true network."""
    reference: np.ndarray
    """(n, 2) places on the channels that the terrain shows."""
    width: float = 0.0
    """Of the water, where it is known."""
    slack: float = 0.0
    """Metres by which a line may lie beside its reference."""

    @property
    def source(self) -> ArraySource:
        return ArraySource({"dtm": self.dtm})

    def scaled(self, across: float, up: float = 1.0) -> "Landscape":
        """The same forms at another size: halving a creek gives tight meanders, and doubling a river wide water."""
        dtm = self.dtm
        tile = Tile(*np.multiply([dtm.left, dtm.top, dtm.cell_x, dtm.cell_y], across), dtm.values * np.float32(up))
        lines = shapely.transform(self.lines, lambda xy: xy * across)
        return replace(self, dtm=tile, lines=lines, reference=self.reference * across, slack=self.slack * across)


def stations(lines: np.ndarray, step: float) -> np.ndarray:
    """(n, 2) places at even distances along the lines."""
    places = [shapely.line_interpolate_point(line, np.arange(0, line.length, step)) for line in lines]
    return shapely.get_coordinates(np.concatenate(places))


def real(sites: Path, name: str) -> Landscape:
    with rasterio.open(sites / name / "dtm.tif") as file:
        dtm = Tile(file.bounds.left, file.bounds.top, *file.res, file.read(1, masked=True).filled(np.nan).astype("f4"))

    def geometries(file: str) -> np.ndarray:
        return shapely.force_2d(shapely.from_wkb(pyogrio.raw.read(sites / name / file)[2]))

    if name in ROUTED:
        return _routed(name, dtm, ROUTED[name])
    reference = geometries("reference.gpkg")
    places = stations(reference, 3) if shapely.get_dimensions(reference).max() else shapely.get_coordinates(reference)
    return Landscape(name, dtm, geometries("streams.gpkg"), places, slack=12.0 * (name == "sinsinawa"))


def _routed(name: str, dtm: Tile, catchment: float) -> Landscape:
    """Flow lines. Their reference is where they lie in a channel 0.4 m deep that routing did not have to fill."""
    transform = rasterio.Affine(dtm.cell_x, 0, dtm.left, 0, -dtm.cell_y, dtm.top)
    filled, directions = pyflwdir.dem.fill_depressions(dtm.values)
    flow = pyflwdir.from_array(directions, "d8", transform=transform)
    pieces = flow.streams(mask=flow.upstream_area("cell") * dtm.cell_x * dtm.cell_y > catchment)
    merged = shapely.line_merge(shapely.MultiLineString([each["geometry"]["coordinates"] for each in pieces]), True)
    depth = ndimage.maximum_filter(ndimage.grey_closing(dtm.values, 13) - dtm.values, 3)
    clear = (depth > 0.4) & (ndimage.maximum_filter(filled - dtm.values, 5) < 0.4)
    lines, reference = [], []
    for line in (generalised(line, 1.5) for line in merged.geoms if line.length > 5):
        places = stations(np.array([line]), 3)
        shown = ndimage.binary_opening(clear[rasterio.transform.rowcol(transform, *places.T)], np.ones(4))
        if shown.mean() > 1 / 3:
            lines.append(line)
            reference.append(places[shown])
    return Landscape(name, dtm, np.array(lines), np.concatenate(reference))


def synthetic(seed: int, width: float | None = None, depth: float | None = None) -> Landscape:
    """A creek or river of any size and sinuosity, often with a tributary, an unmapped ditch and a road across it."""
    rng = np.random.default_rng([seed, 1])

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    width = width or (between(1, 6) if seed % 3 else between(6, 62))
    bank = between(1, 4) + width * rng.uniform(0, 0.2)
    radius, depth = max(between(5, 12), 1.5 * width), depth or between(0.3, 3) + 0.01 * width
    neck, swing = max(10, 1.5 * width + 2 * bank), rng.choice([40, 90, 120, 140] if width < 8 else [25, 50, 80])
    main = Channel(meanders(350 + 4 * width, rng, (radius, 2.2 * radius), neck, swing), width, depth, bank)
    left, bottom, right, top = main.line.bounds
    channels, lines = [main], [main.line]
    if rng.random() < 0.5:
        xy = shapely.get_coordinates(main.line)
        middle = np.flatnonzero(np.abs(xy[:, 0] - right / 2) < right / 4)
        mouth = middle[xy[middle, 1].argmax()]
        side = shapely.affinity.rotate(meanders(60 + width, rng, (8, 20), 12, 60), -rng.uniform(50, 90), (0, 0))
        side = shapely.LineString(shapely.get_coordinates(side) - side.coords[-1] + xy[mouth])
        side = shapely.LineString([*side.coords[:-1], xy[mouth]])
        channels.append(Channel(side, min(width, between(1, 4)), depth * rng.uniform(0.6, 0.95), between(1, 3)))
        lines = [shapely.LineString(xy[: mouth + 1]), shapely.LineString(xy[mouth:]), side]
    mapped = len(channels)
    if rng.random() < 0.4:
        north = bottom - width / 2 - rng.uniform(2, 15)
        ditch = shapely.LineString([(left, north), (right, north - rng.uniform(0, 15))])
        channels.append(Channel(ditch, between(1, 3), depth * rng.uniform(0.3, 0.9), between(1, 3)))
    fills = ((rng.uniform(0.2, 0.8) * right, between(4, 20)),) if swing < 100 and rng.random() < 0.6 else ()
    valley = Valley(
        fall=between(0.001, 0.06) / max(width / 2, 1),
        side_slope=between(0.01, 0.5),
        floor=(top - bottom + width) * between(0.1, 1.2),
        roughness=min(between(0.02, 0.25), max(depth / 5, 0.05)),
        undergrowth=min(between(0.03, 0.2), depth / 5) * (width < 8 and rng.random() < 0.5),
        water=rng.choice(["level", "noisy", "void"], p=[0.45, 0.4, 0.15]),
        fills=fills,
    )
    scene = creek_scene(channels, valley, rng.choice([1.0, 2.0]) if width < 15 else 2.0, seed)
    places = stations(np.array([channel.line for channel in channels[:mapped]]), 3)
    for easting, crest in fills:
        places = places[np.abs(places[:, 0] - easting) > crest / 2 + 1.5 * depth + 1]
    return Landscape("synthetic", scene.source().rasters["dtm"], np.array(lines), places, width)


def tight_creek(seed: int) -> Landscape:
    """A creek 3 m wide, with bends of 6 to 15 m radius and necks of 10 m, on cells of 1 or 2 m."""
    line = meanders(300, np.random.default_rng(seed))
    scene = creek_scene([Channel(line)], Valley(water="noisy"), 1 + seed % 2, seed)
    return Landscape("synthetic", scene.source().rasters["dtm"], np.array([line]), stations(np.array([line]), 3), 3.0)


def ditch_pair(seed: int) -> Landscape:
    """Two nearly straight ditches side by side, of which one may be much deeper and lie in a hollow of its own."""
    rng = np.random.default_rng([seed, 2])
    line, depth = meanders(200, rng, (60, 200), swing=15), rng.uniform(0.4, 1.0)
    lines = np.array([line, shapely.affinity.translate(line, 0, rng.choice([-1, 1]) * rng.uniform(10, 22))])
    small = Stream(line, rng.uniform(2, 4), depth)
    scene = render(
        streams=[small, Stream(lines[1], rng.uniform(3, 7), depth * rng.uniform(1, 4))], relief=0.5, cell=1.0, seed=seed
    )
    return Landscape("synthetic", scene.source("dtm").rasters["dtm"], lines, stations(lines, 3))


def drawn_badly(lines: np.ndarray, sigma: float, rms: float, seed: int, slide: float = 0.0) -> np.ndarray:
    """The lines smoothed over `sigma` metres, then moved by that RMS: by a shift, by waves of some 550 m, or both.

    Confluences first slide by up to `slide` metres.
    """
    smooth = [generalised(line, sigma) if sigma else line for line in lines]
    rng = np.random.default_rng(seed)
    smooth = _with_slid_confluences(smooth, slide, rng) if slide else smooth
    angle, share = rng.uniform(0, 2 * np.pi), rng.choice([0, 0, 0.7, 1])
    shift = rms * share * np.cos(angle), rms * share * np.sin(angle)
    return np.array(misplace(shapely.segmentize(smooth, 20), shift, rms * np.sqrt(1 - share**2), 550, seed))


def _with_slid_confluences(lines: list, slide: float, rng: np.random.Generator) -> list[shapely.LineString]:
    """Where two lines end and one starts, the shorter of the two joins the other one farther upstream."""
    lines = list(lines)
    for lower in range(len(lines)):
        arms = [index for index, line in enumerate(lines) if line.coords[-1] == lines[lower].coords[0]]
        arms.sort(key=lambda index: lines[index].length)
        distance = rng.uniform(0.3, 1) * slide
        if (
            len(arms) == 2
            and lines[arms[0]].length > 2 * distance
            and sum(x.coords[0] == lines[lower].coords[0] for x in lines) == 1
        ):
            side, main = (lines[index] for index in arms)
            upper, rest = (
                substring(main, 0, main.length - distance),
                substring(main, main.length - distance, main.length),
            )
            lines[arms[0]] = shapely.LineString(
                [*substring(side, 0, side.length - 1.8 * distance).coords, upper.coords[-1]]
            )
            lines[arms[1]] = upper
            lines[lower] = shapely.LineString([upper.coords[-1], *rest.coords[1:-1], *lines[lower].coords])
    return lines


def network(lines: np.ndarray) -> tuple[list[Feature], Ties]:
    """Features, joined where they share a vertex."""
    xy, feature = shapely.get_coordinates(lines, return_index=True)
    _, junction, count = np.unique(xy, axis=0, return_inverse=True, return_counts=True)
    position, tied = np.arange(len(xy)) - np.searchsorted(feature, feature), count[junction] > 1
    ties = Ties(junction[tied], feature[tied], 0 * feature[tied], position[tied].astype(float))
    return [Feature((shapely.get_coordinates(line),)) for line in lines], ties
