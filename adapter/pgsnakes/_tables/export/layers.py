"""A table as the layers of a file: its rows, its open places and its earlier geometry. The caller holds a snapshot."""

from collections.abc import Collection
from dataclasses import replace

import psycopg
import pyarrow as pa
from psycopg import sql

from pgsnakes._features import qa
from pgsnakes._features.companions import beside, earlier_layer
from pgsnakes._features.layer import Layer
from pgsnakes._features.wkb import Wkb
from pgsnakes._tables.export.changes import Keyed
from pgsnakes._tables.vector.describe import Table, describe
from pgsnakes._tables.vector.read import Contents, read_table

_OPERATED_COLUMN = """
    SELECT (snakes._operated_layer(l.layer, %s)).geometry_column FROM snakes.layers l WHERE l.layer = %s::text::regclass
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
_FLAG_COLUMNS = pa.schema(dict.fromkeys(("feature_keys", "codes", "cause", "action"), pa.string()))
_FOLLOWER_FLAGS = """
    SELECT ST_AsBinary(ST_Transform(f.geom, %s::integer)), f.feature_key, f.code, k.cause, k.action
    FROM snakes.runs r JOIN snakes.flags f USING (run_id) LEFT JOIN snakes.flag_kinds k USING (code)
    WHERE r.layer_id = snakes._layer_id(%s::oid) AND r.state = 'done' AND NOT r.dry_run AND snakes._is_carrying(r)
    ORDER BY f.flag_id
"""
"""A follower has no statuses and no decisions, so its flags stand for its places."""


def described(connection: psycopg.Connection, name: str, geometry_column: str | None) -> Table:
    """By default with the geometry column that its runs have written."""
    [(column,)] = connection.execute(_OPERATED_COLUMN, [geometry_column, name]).fetchall() or [(geometry_column,)]
    return describe(connection, name, column)


def layers_of(connection: psycopg.Connection, keyed: Keyed, name: str, only: Collection[str] | None) -> list[Layer]:
    """With all rows, or `only` with those of some keys."""
    table, condition = keyed.table, None
    [(has_history,)] = connection.execute("SELECT snakes._layer_id(%s::oid) IS NOT NULL", [table.oid])
    if only is not None:
        condition = sql.SQL("{} = ANY ({}::text[])").format(keyed.required_key(), list(only))
    contents = read_table(connection, table, [keyed.key or sql.NULL], condition=condition)
    contents = replace(contents, layer=replace(contents.layer, name=name))
    layers = [_for_file(contents.layer), *(_places(connection, table, contents) if has_history else ())]
    if has_history and (earlier := _earlier(connection, table, contents)):
        layers.append(earlier_layer(layers[0], earlier, [column.name for column in table.key]))
    return layers


def _for_file(layer: Layer) -> Layer:
    schema = layer.attributes.schema
    has_flags = "qa_flags" in schema.names and pa.types.is_list(schema.field("qa_flags").type)
    return replace(layer, attributes=qa.for_file(layer.attributes)) if has_flags else layer


def _places(connection: psycopg.Connection, table: Table, contents: Contents) -> list[Layer]:
    if not set(qa.COLUMNS.names) <= {column.name for column in table.attributes}:
        flags = connection.execute(_FOLLOWER_FLAGS, [contents.srid, table.oid], binary=True).fetchall()
        return beside(contents.layer, qa.PLACES, flags, _FLAG_COLUMNS, None)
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
