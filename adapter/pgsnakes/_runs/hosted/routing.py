"""What has to follow the edges of a pgRouting table when they are written back: their end coordinates and vertices."""

import re

import psycopg
from psycopg import sql

from pgsnakes._tables.vector.describe import Table, describe

SAME_PLACE = 0.02
"""Metres within which a vertex or a coordinate stands for the end of an edge. OSM rounds to about 1 cm."""

_START = "ST_StartPoint(ST_GeometryN({0}, 1))"
_END = "ST_EndPoint(ST_GeometryN({0}, ST_NumGeometries({0})))"
_END_COORDINATES = {"x1": f"ST_X({_START})", "y1": f"ST_Y({_START})", "x2": f"ST_X({_END})", "y2": f"ST_Y({_END})"}
_VERTEX_COORDINATES = {"x": "ST_X", "lon": "ST_X", "y": "ST_Y", "lat": "ST_Y"}
_NUMBERS = ("float4", "float8", "numeric")

_VERTEX_TABLE = """
    SELECT v.oid::regclass::text
    FROM unnest(%(names)s::text[]) WITH ORDINALITY n (name, rank)
    JOIN pg_class v ON v.relname = n.name::name AND v.relkind IN ('r', 'p') AND v.oid <> %(edges)s
     AND v.relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = %(edges)s)
    WHERE (SELECT count(*) FILTER (WHERE attname = 'id') = 1
                  AND count(*) FILTER (WHERE atttypid = 'geometry'::regtype) = 1
           FROM pg_attribute WHERE attrelid = v.oid AND NOT attisdropped)
    ORDER BY n.rank LIMIT 1
"""
_MOVE_VERTICES = f"""
    UPDATE {{vertices}} v SET {{assignments}}
    FROM (SELECT t.source, t.target, {{geometry}} AS before, {{new}} AS after FROM {{table}} t, {{given}}) edge,
         LATERAL (VALUES (edge.source), (edge.target)) vertex (id),
         LATERAL (VALUES ({_START.format("edge.before")}, {_START.format("edge.after")}),
                         ({_END.format("edge.before")}, {_END.format("edge.after")})) e (before, after)
    WHERE v.id = vertex.id AND ST_DWithin(v.{{point}}, e.before, {{tolerance}}) AND NOT ST_Equals(e.before, e.after)
"""


def _has_edges(table: Table) -> bool:
    return {"source", "target"} <= {column.name for column in table.attributes if column.base_type.startswith("int")}


def _numbers(table: Table) -> list[str]:
    return [column.name for column in table.attributes if column.base_type in _NUMBERS and not column.is_generated]


def end_columns(table: Table) -> list[str]:
    return [name for name in _numbers(table) if name in _END_COORDINATES and _has_edges(table)]


def end_assignments(table: Table, new: sql.Composable, tolerance: float) -> list[sql.Composed]:
    """For an UPDATE of rows `t` to the geometry `new`. A value that did not tell where the edge ended is left alone."""
    assignment = "{name} = CASE WHEN abs(t.{name} - {before}) <= {tolerance} THEN {after} ELSE t.{name} END"
    return [
        sql.SQL(assignment).format(
            name=sql.Identifier(name),
            before=sql.SQL(_END_COORDINATES[name]).format(table.query("{geometry}")),
            after=sql.SQL(_END_COORDINATES[name]).format(new),
            tolerance=tolerance,
        )
        for name in end_columns(table)
    ]


def move_vertices(
    connection: psycopg.Connection, table: Table, given: sql.Composable, new: sql.Composable, tolerance: float
) -> None:
    """Call this before the edges in `given` get their geometry `new`."""
    if not _has_edges(table):
        return
    names = [f"{table.name}_vertices_pgr", f"{table.name}_vertices", re.sub("edges$", "vertices", table.name)]
    for (name,) in connection.execute(_VERTEX_TABLE, {"names": names, "edges": table.oid}).fetchall():
        vertices = describe(connection, name)
        point = sql.Identifier(vertices.geometry.name)
        assignments = [sql.SQL("{0} = ST_Affine(v.{0}, 0, 0, 0, 0, ST_X(e.after), ST_Y(e.after))").format(point)]
        assignments += [
            sql.SQL("{0} = CASE WHEN abs(v.{0} - {1}(e.before)) <= {2} THEN {1}(e.after) ELSE v.{0} END").format(
                sql.Identifier(column), sql.SQL(_VERTEX_COORDINATES[column]), tolerance
            )
            for column in _numbers(vertices)
            if column in _VERTEX_COORDINATES
        ]
        parts = {"vertices": vertices.identifier, "point": point, "tolerance": sql.Literal(tolerance)}
        connection.execute(
            table.query(_MOVE_VERTICES, assignments=sql.SQL(", ").join(assignments), new=new, given=given, **parts)
        )
