"""The rows of a server's other tables that lie beside a table. A run decides which of them join it."""

from collections.abc import Iterator

import numpy as np
import psycopg
import pyarrow as pa
import shapely
from psycopg import sql

from pgsnakes._common.progress import say
from pgsnakes._features.curves import metres_per_unit, straightened
from pgsnakes._features.layer import BATCH, Layer
from pgsnakes._runs.hosted.write_back import JUNCTION_REACH
from pgsnakes._tables.vector.describe import Table

_CANDIDATES = """
    SELECT DISTINCT ON (c.oid) n.nspname, c.relname, a.attname
    FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE a.atttypid IN ('geometry'::regtype, 'geography'::regtype) AND NOT a.attisdropped AND c.relkind IN ('r', 'p')
      AND c.relpersistence <> 't' AND c.oid <> ALL (%s::oid[]) AND n.nspname <> 'snakes'
      AND NOT EXISTS (SELECT FROM pg_inherits i WHERE i.inhrelid = c.oid)
      AND postgis_typmod_type(a.atttypmod) !~ 'Point'
      AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
    ORDER BY c.oid, a.attgenerated, a.attnum
"""
_ROWS = """
    SELECT ST_AsBinary(ST_Transform(ST_CurveToLine({geometry}), {srid})) FROM {table} t
    WHERE {geometry} && ST_Transform(ST_Segmentize(ST_GeomFromWKB({box}, {srid}), {step}), {own_srid})
      AND ST_SRID({geometry}) = {own_srid} AND ST_Dimension({geometry}) BETWEEN 1 AND {dimension}
"""


def read_neighbours(
    connection: psycopg.Connection, known: list[Table], layer: Layer, srid: int, with_polygons: bool
) -> list[Layer]:
    """A layer for each table that has such rows, but the `known` ones. The caller holds a transaction."""
    lines = straightened(connection, layer.geometries, layer.crs, quietly=True)
    shapes = shapely.from_wkb(np.array(lines, object), on_invalid="ignore")
    reach = JUNCTION_REACH / metres_per_unit(layer.crs)
    bounds = shapely.total_bounds(shapes) + np.array([-reach, -reach, reach, reach]) if len(shapes) else [np.nan]
    if not np.isfinite(bounds).all():
        return []
    tree, found = shapely.STRtree(shapes), []
    for schema, name, column in connection.execute(_CANDIDATES, [[table.oid for table in known]]).fetchall():
        near: list[bytes] = []
        try:
            # The rollback gives the table's lock back.
            with connection.transaction(force_rollback=True):
                connection.execute("SET LOCAL lock_timeout = '2s'")
                for batch in _rows(connection, (schema, name, column), shapely.box(*bounds), srid, 1 + with_polygons):
                    hits, _ = tree.query(shapely.from_wkb(batch, on_invalid="ignore"), "dwithin", reach)
                    near += [batch[index] for index in np.unique(hits)]
        except psycopg.errors.LockNotAvailable:
            say(f"WARNING: Table {name} is locked, and was not searched for junctions. Name it with --joined-to.")
        except psycopg.errors.InternalError_:  # Its system has no place for this part of the world.
            continue
        if near:
            attributes = pa.table({"": pa.nulls(len(near))}).select([])
            found.append(Layer(name, np.arange(1, len(near) + 1), attributes, [*sorted(near)], layer.crs))
    return found


def _rows(
    connection: psycopg.Connection, place: tuple[str, str, str], box: shapely.Polygon, srid: int, dimension: int
) -> Iterator[list[bytes]]:
    """In batches, the WKB in `srid` of the rows of a schema's table whose column meets a box."""
    names = {
        "table": sql.Identifier(*place[:2]),
        "geometry": sql.SQL("{}::geometry").format(sql.Identifier("t", place[2])),
    }
    first = sql.SQL("SELECT ST_SRID({geometry}) FROM {table} t WHERE {geometry} IS NOT NULL LIMIT 1").format(**names)
    for (own_srid,) in connection.execute(first).fetchall():
        if own_srid == srid or (own_srid and srid):
            values = {
                "srid": srid,
                "own_srid": own_srid,
                "box": box.wkb,
                "step": box.length / 64,
                "dimension": dimension,
            }
            query = _ROWS if srid else _ROWS.replace("ST_Transform", "ST_SetSRID")
            with connection.cursor("pgsnakes_neighbours", binary=True) as cursor:
                cursor.execute(sql.SQL(query).format(**names, **values))
                while rows := cursor.fetchmany(BATCH):
                    yield [wkb for (wkb,) in rows]
