"""A synthetic region of any size. One rendered piece is mirrored at its edges, so land and roads run on without a seam.

Every tile is stored, and the map's errors do not repeat.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import psycopg
import shapely

from benchmarks.cases import Case, stations
from pgsnakes._files.lidar.grid import TILE, Block, Lattice, Window
from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import Road, curve, houses_along, trees_in
from pgsnakes._synthetic.scene import SRID, Scene, render
from pgsnakes._tables.lidar.storage import TileTable

PIECE = 768
"""Metres along a piece: a whole number of tiles."""
LEFT, TOP = 500_000, 5_800_000


@dataclass(frozen=True)
class Landscape:
    junctions: int
    """Along one side of a piece."""
    cell: float
    built_up: float
    """The share of roads with kerbs and houses."""
    layers: tuple[str, ...]


LANDSCAPES = {
    "country": Landscape(2, 1.0, 0.2, ("dtm", "intensity", "buildings")),
    "town": Landscape(10, 0.5, 0.8, ("dtm", "dsm", "intensity", "buildings")),
}


def load_region(connection: psycopg.Connection, name: str, km: float) -> Case:
    """At least `km` of road in one of the LANDSCAPES."""
    landscape, rng = LANDSCAPES[name], np.random.default_rng(1)
    roads = _roads(landscape, rng)
    pieces = 1000 * km / sum(road.line.length for road in roads)
    rows = math.ceil(math.sqrt(pieces))
    columns = math.ceil(pieces / rows)
    _store_survey(connection, name, _scene(landscape, roads, rng), landscape.layers, rows, columns)
    truth = [_placed(road.line, row, column) for row, column in np.ndindex(rows, columns) for road in roads]
    close = misplace(truth, shift=(0.8, -0.6), warp=0.6)
    return Case(name, name, "road", SRID, misplace(truth), stations(truth, max(3, km / 10)), close)


def tenth_of(case: Case) -> Case:
    """The square corner of a region that holds a tenth of its road, with errors of the same kind."""
    assert case.close is not None
    _, bottom, right, _ = shapely.bounds(case.close).T
    order = np.argsort(np.maximum(right - LEFT, TOP - bottom), kind="stable")
    chosen = order[np.cumsum(shapely.length(case.close)[order]) <= 100 * case.km]
    mapped, close = (np.array(lines)[np.sort(chosen)] for lines in (case.mapped, case.close))
    near = shapely.STRtree(close).query(case.reference, "dwithin", 3)[0]
    return replace(case, name=f"{case.name}, a tenth", mapped=mapped, close=close, reference=case.reference[near])


def _roads(landscape: Landscape, rng: np.random.Generator) -> list[Road]:
    """A bent lattice in the first piece. Its outer roads end on the piece's edge."""
    step = PIECE / landscape.junctions
    stops = np.r_[0, (np.arange(landscape.junctions) + 0.5) * step, PIECE]
    nodes = np.stack(np.meshgrid(stops, stops), axis=-1)
    nodes[1:-1, 1:-1] += rng.uniform(-0.15, 0.15, nodes[1:-1, 1:-1].shape) * step
    nodes = nodes * [1, -1] + [LEFT, TOP]
    roads = []
    for street in [*nodes[1:-1], *nodes.swapaxes(0, 1)[1:-1]]:
        for start, end in pairwise(street):
            bends = np.linspace(start, end, 4)
            bends[1:-1] += rng.uniform(-0.06, 0.06, (2, 2)) * math.dist(start, end)
            if rng.random() < landscape.built_up:
                roads.append(Road(curve(bends), rng.uniform(5, 7), "kerb"))
            elif rng.random() < 0.5:
                roads.append(Road(curve(bends), rng.uniform(5, 7.5)))
            else:
                roads.append(Road(curve(bends), rng.uniform(3.5, 4.5), paved=False))
    return roads


def _scene(landscape: Landscape, roads: list[Road], rng: np.random.Generator) -> Scene:
    bounds = LEFT, TOP - PIECE, LEFT + PIECE, TOP
    houses = houses_along(roads, rng)
    trees = trees_in(shapely.box(*bounds), 15, rng, [road.line.buffer(road.width / 2 + 2.5) for road in roads])
    return render(roads, houses=houses, trees=trees, bounds=bounds, cell=landscape.cell, relief=7)


def _placed(line: shapely.LineString, row: int, column: int) -> shapely.LineString:
    odd, corner = np.array([column, row]) % 2, np.array([LEFT, TOP])
    offset = (np.array([column, row]) + odd) * [PIECE, -PIECE]
    return shapely.transform(line, lambda xy: corner + offset + (xy - corner) * (1 - 2 * odd))


def _store_survey(
    connection: psycopg.Connection, name: str, scene: Scene, layers: tuple[str, ...], rows: int, columns: int
) -> None:
    """Store two by two pieces as load-lidar would, and let the server copy them."""
    cell, side = scene.grid.cell, scene.grid.shape[0]
    window, tiles = Window(0, 0, 2 * side, 2 * side), side // TILE
    for layer in layers:
        values = np.pad(scene.rasters[layer], (0, side), "symmetric")
        block = Block(window, {layer: values > 0 if layer == "buildings" else values}, np.ones(window.shape, bool))
        with connection.transaction():
            table = TileTable(connection, "public", f"{name}_{layer}")
            table.write(block, layer, Lattice(LEFT, TOP, cell, cell), SRID)
            connection.execute(f"""
                INSERT INTO {table.name} (tile_row, tile_column, rast)
                SELECT r, c, ST_SetUpperLeft(rast, {LEFT} + c * {TILE * cell}, {TOP} - r * {TILE * cell})
                FROM {table.name}, generate_series(tile_row, {rows * tiles - 1}, {2 * tiles}) r,
                     generate_series(tile_column, {columns * tiles - 1}, {2 * tiles}) c
                WHERE (r, c) <> (tile_row, tile_column) ORDER BY r, c""")
            table.finish()
    arguments = ", ".join(f"{layer} => '{name}_{layer}'" for layer in layers)
    connection.execute(f"SELECT snakes.add_survey('{name}', {arguments})")
