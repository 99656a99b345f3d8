"""A layer of the extension as a GeoPackage, with its open places and its earlier geometry."""

from dataclasses import replace
from pathlib import Path

import psycopg
import pyarrow as pa
from psycopg import sql

from pgsnakes._crs import parse_crs
from pgsnakes._tables.describe import Table, describe
from pgsnakes._tables.read import Contents, read_table, snapshot
from pgsnakes._vector import qa
from pgsnakes._vector.companions import beside, earlier_layer
from pgsnakes._vector.layer import Layer
from pgsnakes._vector.reproject import Reprojection
from pgsnakes._vector.wkb import Wkb
from pgsnakes._vector.write import require_writable, write_geopackage

_WITH_HISTORY = """
    SELECT l.geometry_column, l.key
    FROM (SELECT %s::text::regclass AS layer) given, snakes._operated_layer(given.layer, %s) l
"""
_EARLIER = """
    SELECT DISTINCT ON (c.feature_key) c.feature_key, ST_AsBinary(ST_Transform(c.old_geom, %(srid)s::integer))
    FROM snakes.runs r JOIN snakes.changes c USING (run_id)
    WHERE r.layer_id = snakes._layer_id(%(table)s::oid) AND r.state = 'done' AND NOT r.dry_run AND c.moved
      AND (r.geometry_column = %(column)s OR snakes._column_type(%(table)s::oid, r.geometry_column) IS NULL)
    ORDER BY c.feature_key, c.change_id
"""
_PLACE_COLUMNS = pa.schema(
    {"place_id": pa.int64(), "priority": pa.int32()}
    | dict.fromkeys(("feature_keys", "codes", "cause", "action"), pa.string())
    | {"has_proposal": pa.bool_()}
)
_PLACES = """
    SELECT ST_AsBinary(ST_Transform(p.geom, {srid})), ST_AsBinary(ST_Transform(p.proposal, {srid})),
           p.id, p.priority, p.feature_keys, p.codes, p.cause, p.action, p.has_proposal
    FROM ({places}) p
"""


def export_layer(
    connection: psycopg.Connection, name: str, path: Path, geometry_column: str | None, crs: str | None, overwrite: bool
) -> list[Layer]:
    """Write the file from one moment of the database, which does not change. Returns the file's layers."""
    require_writable(path, None, overwrite)
    target = parse_crs(crs) if crs else None
    with snapshot(connection):
        layers = _read_layers(connection, name, geometry_column)
    if target:
        reprojection = Reprojection(layers[0].crs, target)
        layers = [replace(each, geometries=reprojection.forward(each.geometries), crs=target) for each in layers]
    write_geopackage(path, layers, None, overwrite)
    return layers


def _read_layers(connection: psycopg.Connection, name: str, geometry_column: str | None) -> list[Layer]:
    [(has_history,)] = connection.execute("SELECT snakes._layer_id(%s::text::regclass) IS NOT NULL", [name])
    if not has_history:
        return [_for_file(read_table(connection, describe(connection, name, geometry_column)).layer)]
    [(geometry_column, key)] = connection.execute(_WITH_HISTORY, [name, geometry_column])
    table = describe(connection, name, geometry_column)
    contents = read_table(connection, table, [sql.SQL(key)])
    layers = [_for_file(contents.layer), *_places(connection, table, contents)]
    if earlier := _earlier(connection, table, contents):
        layers.append(earlier_layer(layers[0], earlier, [column.name for column in table.key]))
    return layers


def _for_file(layer: Layer) -> Layer:
    schema = layer.attributes.schema
    has_flags = "qa_flags" in schema.names and pa.types.is_list(schema.field("qa_flags").type)
    return replace(layer, attributes=qa.for_file(layer.attributes)) if has_flags else layer


def _places(connection: psycopg.Connection, table: Table, contents: Contents) -> list[Layer]:
    if not set(qa.COLUMNS.names) <= {column.name for column in table.attributes}:
        return []
    [(places,)] = connection.execute(
        "SELECT snakes._places_sql(snakes._operated_layer(%s::oid, %s))", [table.oid, table.geometry.name]
    )
    query = sql.SQL(_PLACES).format(srid=contents.srid, places=sql.SQL(places))
    rows = connection.execute(query, binary=True).fetchall()
    stretches = [(stretch, *values) for stretch, _, *values in rows]
    proposals = [(proposal, *values) for _, proposal, *values in rows if proposal]
    return [
        *beside(contents.layer, qa.PLACES, stretches, _PLACE_COLUMNS, None),
        *beside(contents.layer, qa.PROPOSALS, proposals, _PLACE_COLUMNS, None),
    ]


def _earlier(connection: psycopg.Connection, table: Table, contents: Contents) -> dict[int, Wkb]:
    """By index, each geometry as it was before the first run that moved it and is not reverted, if it differs now."""
    arguments = {"table": table.oid, "column": table.geometry.name, "srid": contents.srid}
    found: dict[str, bytes] = dict(connection.execute(_EARLIER, arguments, binary=True).fetchall())
    rows = enumerate(zip(contents.extras[0], contents.layer.geometries, strict=True))
    return {index: found[key] for index, (key, wkb) in rows if found.get(key, wkb) != wkb}
