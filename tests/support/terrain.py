"""Synthetic terrain with roads whose true course is known, and small helpers for the tests of the SQL."""

import time
from contextlib import contextmanager
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import psycopg
import pytest
import shapely
from psycopg.rows import namedtuple_row

from snakecore.rasters import wkb

SRID = 25832
EAST, NORTH = 500_000, 5_700_000
SIZE = 320
"""The terrain covers this many metres east and north of (EAST, NORTH)."""
STREETS = (60, 160, 260)
"""Straight roads cross the whole terrain at these offsets, in both directions."""
GRID = [f"LINESTRING({s} 0, {s} {SIZE})" for s in STREETS] + [f"LINESTRING(0 {s}, {SIZE} {s})" for s in STREETS]
"""Those roads, each as one line."""


@cache
def heights():
    """Rough ground at 1 m, with smooth and level roads 6 m wide between shallow ditches."""
    x, y = np.meshgrid(np.arange(SIZE) + 0.5, SIZE - np.arange(SIZE) - 0.5)
    distance = np.min([np.abs(axis - street) for axis in (x, y) for street in STREETS], axis=0)
    noise = np.random.default_rng(1).normal(size=x.shape)
    ground = 0.15 * noise - 0.6 * np.exp(-(((distance - 4.5) / 1.2) ** 2))
    return (100 + np.where(distance <= 3, 0.01 * noise, ground)).astype("f4")


def load_raster(db, table, values, *, srid=SRID, unit=1.0, nodata=None, tile=64, south_up=False, column="rast"):
    db.execute(f"CREATE TABLE {table} (rid serial PRIMARY KEY, {column} raster)")
    for row in range(0, len(values), tile):
        for left in range(0, values.shape[1], tile):
            piece = values[row : row + tile, left : left + tile]
            y, step = NORTH + SIZE - row, -1
            if south_up:
                piece, y, step = piece[::-1], y - len(piece), 1
            raster = wkb.Raster((EAST + left) / unit, y / unit, 1 / unit, step / unit, srid, piece, nodata)
            db.execute(f"INSERT INTO {table} ({column}) VALUES (ST_RastFromWKB(%b))", [wkb.encode(raster)])


def add_terrain(db):
    load_raster(db, "dtm", heights())
    db.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")


def place(wkt, shift=(0, 0), srid=SRID, unit=1.0):
    """EWKT of a geometry given in metres from the terrain's corner."""
    if wkt is None:
        return None
    geometry = shapely.from_wkt(wkt)
    if geometry.is_empty:
        return f"SRID={srid};{wkt}"
    offset = np.add(shift, (EAST, NORTH))
    moved = shapely.transform(geometry, lambda xy: (xy + offset) / unit)
    return f"SRID={srid};{shapely.to_wkt(moved, rounding_precision=-1)}"


def street_grid():
    """The roads as 24 lines from junction to junction."""
    stops = (10, *STREETS, SIZE - 10)
    pieces = [(street, a, b) for street in STREETS for a, b in pairwise(stops)]
    return [f"LINESTRING({a} {s}, {b} {s})" for s, a, b in pieces] + [
        f"LINESTRING({s} {a}, {s} {b})" for s, a, b in pieces
    ]


FORK = ("LINESTRING(80 60, 160 60)", "LINESTRING(160 60, 240 60)", "LINESTRING(160 60, 160 140)")
"""Three roads with one junction."""


def load_lines(db, lines, *, table="roads", shift=(4, -3), type_="LineString", srid=SRID, unit=1.0):
    """A layer whose keys count from 1."""
    db.execute(f"CREATE TABLE {table} (id serial PRIMARY KEY, name text, geom geometry({type_}, {srid}))")
    db.execute(
        f"INSERT INTO {table} (name, geom) SELECT 'road ' || n, g::geometry FROM unnest(%s::text[]) "
        "WITH ORDINALITY t (g, n)",
        [[place(line, shift, srid, unit) for line in lines]],
    )


def one(db, query, *arguments):
    return db.execute(query, arguments or None).fetchone()[0]


def rows(db, query, *arguments):
    return db.execute(query, arguments or None).fetchall()


def adapt(db, arguments=None, table="roads"):
    """The summary of a run. The arguments after the layer are SQL."""
    call = f"SELECT * FROM adapt_network('{table}'{f', {arguments}' if arguments else ''})"
    return db.cursor(row_factory=namedtuple_row).execute(call).fetchone()


def solved(db, options="{}"):
    """The number of a run on `roads` whose blocks are all staged, and which only waits to be finished."""
    run = one(db, "SELECT snakes._plan_network('roads', NULL, 'road', NULL, NULL, 30, false, %s)", options)
    db.execute("SELECT snakes._solve_block(run_id, block) FROM snakes._blocks WHERE run_id = %s", [run])
    return run


def finish(db, run):
    return db.cursor(row_factory=namedtuple_row).execute("SELECT * FROM snakes._finish_network(%s)", [run]).fetchone()


def geometries(db, table="roads"):
    return shapely.from_wkb([data for (data,) in rows(db, f"SELECT geom FROM {table} ORDER BY id")])


def layer_bytes(db, table="roads"):
    """Every column of every row, exactly."""
    return rows(db, f"SELECT t::text FROM {table} t ORDER BY id")


def joined_pairs(lines):
    """The pairs of indices whose lines have an identical vertex."""
    vertices = [set(map(tuple, shapely.get_coordinates(line))) for line in lines]
    return {(a, b) for a, b in combinations(range(len(lines)), 2) if vertices[a] & vertices[b]}


def wait_until_blocked(db, other):
    deadline = time.monotonic() + 60
    while not one(db, "SELECT pg_blocking_pids(%s)", other.info.backend_pid):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def refused(db, sqlstate, words):
    """The block fails with this SQLSTATE and message, a detail and a hint."""
    with pytest.raises(psycopg.Error, match=words) as caught, db.transaction():
        yield
    assert caught.value.sqlstate == sqlstate
    assert caught.value.diag.message_detail
    assert caught.value.diag.message_hint


@contextmanager
def notices_of(db):
    """The messages of all notices and warnings that the block causes."""
    messages = []
    db.add_notice_handler(collect := lambda notice: messages.append(notice.message_primary))
    try:
        yield messages
    finally:
        db.remove_notice_handler(collect)


def off_the_roads(db, table="roads", column="geom"):
    """The largest distance in metres of the middle of a line from the true roads."""
    middles = f"SELECT ST_LineInterpolatePoint(ST_Transform(ST_CurveToLine({column}), {SRID}), 0.5) FROM {table}"
    xy = shapely.get_coordinates(shapely.from_wkb([data for (data,) in rows(db, middles)])) - (EAST, NORTH)
    return np.abs(xy[:, :, None] - STREETS).min(axis=(1, 2)).max()


def follow_hint(db, call):
    """Expects a call to be refused, and runs the statement at the end of its hint."""
    with pytest.raises(psycopg.Error) as caught, db.transaction():
        db.execute(call)
    db.execute(caught.value.diag.message_hint.rpartition(": ")[2])


def add_trigger(db, event, body):
    db.execute(f"""
        CREATE FUNCTION remember() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN {body}; RETURN coalesce(NEW, OLD); END $$;
        CREATE TRIGGER remember {event} FOR EACH ROW EXECUTE FUNCTION remember()""")
