"""A synthetic river with its survey and its brooks, as tables."""

import numpy as np
import shapely
from psycopg.rows import namedtuple_row

from snakecore.rasters import wkb
from tests.support.river_scenes import EAST, NORTH, meander, reach, shifted, survey
from tests.support.terrain import SRID, rows

WATER = meander()
REACHES = shifted([reach(WATER, 0, 200), reach(WATER, 200, 400)], 5, -7)


def add_survey(db, unit=1.0, srid=SRID):
    tile = survey(WATER).rasters["dtm"]
    raster = wkb.Raster(tile.left / unit, tile.top / unit, 1 / unit, -1 / unit, srid, tile.values / np.float32(unit))
    db.execute("CREATE TABLE dtm AS SELECT ST_Tile(ST_RastFromWKB(%b), 128, 128) AS rast", [wkb.encode(raster)])
    db.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")


def load(db, table, shapes, srid=SRID):
    db.execute(f"CREATE TABLE {table} (id serial PRIMARY KEY, geom geometry(Geometry, {srid}))")
    for shape in shapes:
        db.execute(f"INSERT INTO {table} (geom) VALUES (ST_GeomFromWKB(%s, {srid}))", [shape and shape.wkb])


def adapt(db, arguments="survey => NULL", table="rivers"):
    call = f"SELECT * FROM adapt_rivers('{table}', {arguments})"
    return db.cursor(row_factory=namedtuple_row).execute(call).fetchone()


def brooks():
    """One that ends on a segment of the bank and forks 15 m up, one that misses it by 0.3 m, and one far away."""
    mouth, other = (
        np.array(shapely.get_coordinates(reach(REACHES[0].boundary, x, x + 0.1)).max(axis=0)) for x in (63, 103)
    )
    mouth = shapely.get_coordinates(shapely.shortest_line(REACHES[0].boundary, shapely.Point(mouth)))[0]
    fork = mouth + np.array([0, 15])
    lines = [[fork, mouth], [fork + (0, 45), fork], [fork + (-40, 30), fork], [other + (0, 50), other + (0, 0.3)]]  # noqa: RUF005
    return [*map(shapely.LineString, lines), shapely.LineString([(EAST, NORTH + 900), (EAST + 50, NORTH + 900)])]


def on_the_bank(db, streams="streams", rivers="rivers"):
    touching = (
        f"SELECT s.id FROM {streams} s, {rivers} r WHERE ST_DWithin(ST_EndPoint(s.geom), ST_Boundary(r.geom), 1e-6)"
    )
    return sorted(id_ for (id_,) in rows(db, touching))
