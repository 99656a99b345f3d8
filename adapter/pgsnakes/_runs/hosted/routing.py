"""What has to follow the edges of a pgRouting table when they are written back: their end coordinates and vertices."""

import psycopg
from psycopg import sql

from pgsnakes._postgres.portable import inlined
from pgsnakes._tables.vector.describe import Table, related

SAME_PLACE = 0.02
"""Metres within which a vertex or a coordinate stands for the end of an edge. OSM rounds to about 1 cm."""

_END_COORDINATES = ("x1", "y1", "x2", "y2")
_VERTEX_COORDINATES = {"x": "ST_X", "lon": "ST_X", "y": "ST_Y", "lat": "ST_Y"}
_NUMBERS = ("float4", "float8", "numeric")

_MOVE_VERTICES = """
    UPDATE {vertices} v SET {assignments}
    FROM (SELECT t.source, t.target, {geometry} AS before, {new} AS after FROM {table} t, {given}) edge,
         LATERAL (VALUES (edge.source), (edge.target)) vertex (id), LATERAL (VALUES {ends}) e (before, after)
    WHERE v.id = vertex.id AND ST_DWithin(v.{point}, e.before, {tolerance}) AND NOT ST_Equals(e.before, e.after)
"""


def _ordinate(line: sql.Composable, name: str) -> sql.Composed:
    return inlined("_end_ordinate", line, sql.Literal(name))


def _end(column: str, number: int) -> sql.Composed:
    """The start (1) or the end (2) of a column of `edge`."""
    line = sql.Identifier("edge", column)
    point = sql.SQL("ST_SetSRID(ST_MakePoint({}, {}), ST_SRID({}))")
    return point.format(_ordinate(line, f"x{number}"), _ordinate(line, f"y{number}"), line)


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
            before=_ordinate(table.query("{geometry}"), name),
            after=_ordinate(new, name),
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
    ends = sql.SQL(", ").join(sql.SQL("({}, {})").format(_end("before", n), _end("after", n)) for n in (1, 2))
    for vertices in related(connection, table, "_named_as_vertices"):
        point = sql.Identifier(vertices.geometry.name)
        assignments = [sql.SQL("{0} = ST_Affine(v.{0}, 0, 0, 0, 0, ST_X(e.after), ST_Y(e.after))").format(point)]
        assignments += [
            sql.SQL("{0} = CASE WHEN abs(v.{0} - {1}(e.before)) <= {2} THEN {1}(e.after) ELSE v.{0} END").format(
                sql.Identifier(column), sql.SQL(_VERTEX_COORDINATES[column]), tolerance
            )
            for column in _numbers(vertices)
            if column in _VERTEX_COORDINATES
        ]
        parts = {"vertices": vertices.identifier, "point": point, "ends": ends, "tolerance": sql.Literal(tolerance)}
        connection.execute(
            table.query(_MOVE_VERTICES, assignments=sql.SQL(", ").join(assignments), new=new, given=given, **parts)
        )
