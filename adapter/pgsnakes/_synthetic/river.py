"""Synthetic rivers and lakes with a known shore, and with what misleads a search for it."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage

from pgsnakes._synthetic.grid import Grid

LENGTH = 420.0
"""Metres of a river that are mapped. Its water runs on beyond them."""
SURFACES = ("level", "noisy", "voids", "nodata", "patchy")
"""How the water appears: flat, rough, as a known void, as nodata, or flat with patches of nodata."""


@dataclass(frozen=True)
class RiverScene:
    grid: Grid
    layers: dict[str, np.ndarray]
    surface: str
    water: shapely.Geometry
    """The river or lake as a right map has it."""
    outline: shapely.Geometry
    """The same without its groynes and the small bends of its shore."""
    shore: shapely.Geometry
    """The banks of `water`, without the last metres before its cuts."""
    all_shores: shapely.Geometry
    """Those of all water, mapped or not."""


def distance_inland(water: shapely.Geometry, grid: Grid) -> np.ndarray:
    """The metres from each cell to the water, exact near the shore."""
    centres = grid.centres()
    wet = shapely.contains_xy(water, centres[..., 0], centres[..., 1])
    inland = ndimage.distance_transform_edt(~wet) * grid.cell
    near = ~wet & (inland < 6)
    inland = np.maximum(inland - grid.cell / 2, 0)
    inland[near] = shapely.distance(shapely.points(centres[near]), water)
    return inland


def random_river(seed: int) -> RiverScene:
    """One in five is a lake. The size, the banks, the land behind them and the survey are all drawn from the seed."""
    rng, surface = np.random.default_rng(seed), SURFACES[seed % len(SURFACES)]
    width, turn = float(np.exp(rng.uniform(np.log(9), np.log(130)))), rng.uniform(0, 360)
    x = np.arange(-120, LENGTH + 121, 5.0)
    wave = max(rng.uniform(40, 120), 1.2 * width)
    y = rng.uniform(0, 0.6) * wave * np.sin(x / wave + rng.uniform(0, 6))
    is_lake = rng.random() < 0.2
    axis = shapely.LineString(np.c_[x, y][slice(45, 45 + rng.choice([2, 3, 8, 20, 40])) if is_lake else slice(None)])
    plain = axis.buffer(width / 2 + 4 * is_lake)
    water = _with_structures(_ragged(plain, rng.choice([0, 0.03, 0.08]) * min(width, 40), rng), axis, width, rng)
    mouth = axis.interpolate(rng.uniform(0.3, 0.7), normalized=True)
    side_water = shapely.LineString([mouth, (mouth.x + rng.uniform(-150, 150), mouth.y + 300)])
    all_water = water.union(side_water.buffer(rng.uniform(1, 4))) if rng.random() < 0.4 else water
    crossing = axis.interpolate(rng.uniform(0.25, 0.8), normalized=True).x
    deck = shapely.box(crossing, -999, crossing + rng.uniform(5, 25), 999).intersection(plain.buffer(8))
    decks = [deck] if rng.random() < 0.35 and axis.length > 80 else []
    beam = min(rng.uniform(3, 7), width / 4)
    moorings = water.difference(water.buffer(-beam)).intersection(_blobs(plain.boundary, 6, (6, 18), rng))
    boats = [moorings] if surface == "voids" and rng.random() < 0.8 else []
    islands = shapely.union_all(shapely.polygons(shapely.get_rings(water)[1:]))
    frame = shapely.box(0, -999, LENGTH, 999)

    def turned(geometry: shapely.Geometry) -> shapely.Geometry:
        return shapely.affinity.rotate(geometry, turn, origin=(0, 0))

    cell = float(rng.choice([1.0, 2.0] if width > 12 else [1.0]))
    grid = Grid.covering(turned(plain.intersection(frame)).buffer(95).bounds, cell)
    covers = [turned(shapely.union_all(shapes)) for shapes in (decks, boats)]
    downstream = grid.centres() @ [np.cos(np.radians(turn)), np.sin(np.radians(turn))] * (not is_lake)
    return RiverScene(
        grid,
        _survey(grid, distance_inland(turned(all_water), grid), downstream, covers, surface, rng),
        surface,
        turned(water.intersection(frame)),
        turned(plain.difference(islands).intersection(frame)),
        turned(water.boundary.intersection(frame.buffer(-30))),
        turned(all_water.boundary),
    )


def _blobs(
    line: shapely.Geometry, count: int, radii: tuple[float, float], rng: np.random.Generator
) -> shapely.Geometry:
    centres = shapely.line_interpolate_point(line, rng.random(count), normalized=True)
    return shapely.union_all(shapely.buffer(centres, rng.uniform(*radii, count)))


def _ragged(water: shapely.Geometry, amplitude: float, rng: np.random.Generator) -> shapely.Geometry:
    """With bends in the shore that are 25 to 90 m long."""
    angle, phase = rng.uniform(0, 2 * np.pi, (2, 2, 5))
    wave = 2 * np.pi / rng.uniform(25, 90, (2, 5)) * [np.cos(angle), np.sin(angle)]

    def bent(xy: np.ndarray) -> np.ndarray:
        return xy + np.sin(xy[:, :1, None] * wave[0] + xy[:, 1:, None] * wave[1] + phase).sum(axis=2) * amplitude / 1.6

    return shapely.transform(shapely.segmentize(water, 4), bent).buffer(0).simplify(0.05)


def _with_structures(
    water: shapely.Geometry, axis: shapely.LineString, width: float, rng: np.random.Generator
) -> shapely.Geometry:
    """Wide water may have an island, and groynes."""
    if width > 45 and rng.random() < 0.5:
        water = water.difference(_blobs(axis, 1, (6, width / 6), rng).intersection(water.buffer(-8)))
    if width > 35 and rng.random() < 0.6:
        feet = shapely.line_interpolate_point(
            axis.buffer(width / 2 + 4).exterior, np.arange(0, 1400, rng.uniform(50, 110))
        )
        spokes, length = shapely.shortest_line(feet, axis), min(width / 4, rng.uniform(10, 22)) + 4
        groynes = shapely.shortest_line(feet, shapely.line_interpolate_point(spokes, length))
        water = water.difference(shapely.union_all(shapely.buffer(groynes, rng.uniform(3, 6))))
    return max(shapely.get_parts(water.buffer(-1.5).buffer(1.5)), key=lambda part: part.area).simplify(0.05)


def _land(grid: Grid, inland: np.ndarray, steep: bool, rng: np.random.Generator) -> np.ndarray:
    """Metres above the water: a bank of changing slope, perhaps with bars before it, and a dike with ditches behind."""
    slope = np.exp(rng.uniform(np.log(0.5 if steep else 0.12), np.log(3)) + 0.4 * grid.noise(90, rng))
    top, bar = np.exp(rng.uniform(np.log(0.3), np.log(4))), rng.uniform(0.45, 0.8)
    bar_width = np.clip(grid.noise(160, rng), 0, 1) * rng.choice([0, 25])
    height = np.minimum(np.minimum(slope * inland, bar + slope * np.maximum(inland - bar_width, 0)), top)
    if rng.random() < 0.4:
        crest = rng.uniform(8, 40)
        height += rng.uniform(0.7, 3) * np.clip(1.4 - np.abs(inland - crest) / 5, 0, 1)
        height -= rng.uniform(0, top + 1) * np.clip((inland - crest) / 7, 0, 1)
        height -= rng.uniform(0, 1) * np.clip(1.6 - np.abs(inland - crest - rng.uniform(12, 30)) / 1.5, 0, 1)
    relief = rng.uniform(0.03, min(0.25, top / 3)) * (grid.noise(50, rng) + grid.noise(8, rng) / 3)
    return height + np.clip(inland / 12, 0, 1) * relief


def _survey(
    grid: Grid,
    inland: np.ndarray,
    downstream: np.ndarray,
    covers: list[shapely.Geometry],
    surface: str,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """The rasters. `covers` are the bridge decks and the boats."""
    deck, boat = (shapely.contains_xy(cover, *np.moveaxis(grid.centres(), -1, 0)) for cover in covers)
    wet, height = inland == 0, _land(grid, inland, surface == "voids", rng)
    height = np.where(deck | (boat & wet), np.maximum(height, np.where(deck, 2.5, 0.6)), height)
    wet &= ~deck & ~boat
    weir = rng.choice([0, 0, 0.8]) * np.clip((downstream - rng.uniform(100, 300)) / (3 + inland), 0, 1)
    height += 20 - rng.choice([0, 0.001, 0.006]) * downstream - weir + 0.02 * rng.standard_normal(grid.shape)
    if surface == "noisy":
        waves = rng.uniform(0.03, 0.15) * rng.standard_normal(grid.shape) + rng.uniform(0, 0.07) * grid.noise(14, rng)
        height += wet * waves
    silent = wet & (
        grid.noise(30, rng) > rng.uniform(-1, 0.5) if surface == "patchy" else surface in ("voids", "nodata")
    )
    layers = {"dtm": np.where(silent, np.nan, height)} | ({"voids": wet} if surface == "voids" else {})
    if rng.random() < 0.25:
        layers["intensity"] = np.where(wet, 30, 130 + 35 * grid.noise(25, rng)) * rng.lognormal(0, 0.15, grid.shape)
    return {name: values.astype(np.float32) for name, values in layers.items()}
