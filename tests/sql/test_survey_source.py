"""Reading surveys and solving blocks over a plain connection, as a worker outside the server does."""

import numpy as np
import pytest
import shapely
from psycopg import RawCursor
from psycopg.rows import dict_row

from snakecore.db import survey
from snakecore.db.blocks import solve_block
from snakecore.db.survey import SurveySource
from snakecore.geometry import wkb
from tests.support.terrain import (
    EAST,
    FORK,
    NORTH,
    SIZE,
    adapt,
    add_terrain,
    finish,
    heights,
    load_lines,
    load_raster,
    one,
)

EVERYWHERE = np.array([[EAST, NORTH, EAST + SIZE - 0.1, NORTH + SIZE]], float)


def over(connection):
    def query(statement, *arguments):
        cursor = RawCursor(connection, row_factory=dict_row).execute(statement, arguments or None)
        return cursor.fetchall() if cursor.description else []

    return query


def mosaic(db, layer="dtm", boxes=EVERYWHERE):
    """The terrain's square as it is read, with infinity where no tile came."""
    canvas = np.full((3 * SIZE, 3 * SIZE), np.inf, np.float32)
    for tile in SurveySource(over(db), "s").tiles(layer, boxes):
        row, column = round(NORTH + 2 * SIZE - tile.top), round(tile.left - EAST + SIZE)
        assert tile.values.dtype == np.float32
        canvas[row : row + tile.values.shape[0], column : column + tile.values.shape[1]] = tile.values
    return canvas[SIZE : 2 * SIZE, SIZE : 2 * SIZE]


@pytest.mark.parametrize(
    ("dtype", "marker", "storage"),
    [
        ("f4", np.nan, {"nodata": np.nan}),
        ("f4", 3.4e38, {"nodata": 3.4e38, "tile": SIZE}),
        ("f4", -3.4028235e38, {"south_up": True, "tile": 100}),
        ("f4", -9999, {"nodata": -32768}),
        ("f8", -1.7e308, {}),
        ("i2", -32768, {}),
        ("u1", 0, {"nodata": 0}),
        ("u2", 65535, {}),
    ],
)
def test_any_pixel_type_nodata_value_and_tiling(tx, dtype, marker, storage):
    values = heights().astype(dtype)
    expected = values.astype("f4")
    values[10:20, 60:70], expected[10:20, 60:70] = marker, np.nan
    load_raster(tx, "dtm", values, **storage)
    tx.execute("INSERT INTO dtm (rast) VALUES (NULL); SELECT snakes.add_survey('s', 'dtm')")
    np.testing.assert_array_equal(mosaic(tx), expected)


def test_only_what_lies_under_the_boxes_is_read(tx, monkeypatch):
    boxes = np.array([[10, 10, 20, 20], [300, 300, 310, 310]]) + np.tile((EAST, NORTH), 2)
    load_raster(tx, "dtm", heights())
    load_raster(tx, "dsm", heights(), tile=SIZE)
    tx.execute("CREATE INDEX ON dtm USING gist (ST_ConvexHull(rast)); SELECT snakes.add_survey('s', 'dtm', 'dsm')")
    assert np.isfinite(mosaic(tx, boxes=boxes)).sum() == 2 * 64 * 64
    monkeypatch.setattr(survey, "_LARGE_TILE_BYTES", 1000)
    part = mosaic(tx, "dsm", boxes[:1])
    np.testing.assert_array_equal(part[300:310, 10:20], heights()[300:310, 10:20])
    assert np.isfinite(part).sum() < 1000


def test_polygons_become_a_mask(tx):
    shapes = [
        "POLYGON((10 10, 300 20.3, 280.1 300, 10 10), (200 50, 250 50, 250 100.7, 200 50))",
        "MULTIPOLYGON(((5 5, 5 90, 60.2 90, 5 5)), ((240 60, 310 60, 240 80.1, 240 60)))",
    ]
    load_raster(tx, "dtm", heights())
    load_lines(tx, shapes, table="houses", shift=(0, 0), type_="Geometry")
    tx.execute("SELECT snakes.add_survey('s', 'dtm', buildings => 'houses')")
    x, y = np.meshgrid(np.arange(SIZE) + 0.5, SIZE - np.arange(SIZE) - 0.5)
    expected = shapely.contains_xy(shapely.union_all(shapely.from_wkt(shapes)), x, y)
    np.testing.assert_array_equal(mosaic(tx, "buildings"), expected)


@pytest.mark.parametrize(
    "text",
    [
        "POINT M(1 2 3)",
        "LINESTRING ZM(1 2 3 4, 5 6 7 8)",
        "MULTILINESTRING Z((1 2 3, 4 5 6), EMPTY)",
        "MULTIPOLYGON(((0 0, 9 0, 9 9, 0 0), (5 1, 8 1, 8 4, 5 1)), ((20 0, 29 0, 29 9, 20 0)))",
    ],
)
def test_wkb_of_either_byte_order_comes_back_as_postgis_writes_it(tx, text):
    little, big = (one(tx, "SELECT ST_AsBinary(%s::geometry, %s)", text, order) for order in ("NDR", "XDR"))
    assert wkb.encode(wkb.decode(little)) == wkb.encode(wkb.decode(big)) == little


def test_a_block_solved_outside_the_server_gives_the_same_result(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    inside = adapt(tx, "dry_run => true").run_id
    run = one(tx, "SELECT snakes._plan_network('roads', NULL, 'road', NULL, NULL, 30, false, NULL)")
    for _ in range(2):
        solve_block(over(tx), run, 1)
    assert finish(tx, run).moved == 3
    apart = (
        "SELECT max(ST_HausdorffDistance(r.geom, c.new_geom)) "
        "FROM roads r JOIN snakes.changes c ON c.feature_key = r.id::text WHERE c.run_id = %s"
    )
    assert one(tx, apart, inside) < 0.01
