"""Adapting a layer from a file: into a scratch database, through the SQL interface, and out again."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa
from psycopg import sql
from psycopg.rows import dict_row

from pgsnakes._crs import crs_of
from pgsnakes._errors import UserError
from pgsnakes._progress import say, server_progress
from pgsnakes._vector import qa
from pgsnakes._vector.curves import with_curved_types
from pgsnakes._vector.layer import Layer
from pgsnakes._vector.load import LoadedLayer, defects, load_layer
from pgsnakes._vector.table import TableName
from pgsnakes._vector.wkb import types_of

_TABLE = TableName("public", "input")
_LINES = {"LineString", "MultiLineString", "CircularString", "CompoundCurve", "MultiCurve"}
_POLYGONS = {"Polygon", "MultiPolygon", "CurvePolygon", "MultiSurface"}


@dataclass(frozen=True)
class Request:
    """The arguments of the SQL call. None leaves the search radius to it."""

    kind: str
    search_radius: float | None
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Adapted:
    layers: list[Layer]
    """The result, then the flagged places."""
    summary: dict[str, Any]
    """The row that the SQL call returned."""


def require_adaptable(layer: Layer, kind: str) -> None:
    """Refuse the wrong layer before the lidar is loaded, which may take long."""
    found = {name for name, _ in types_of(_usable(layer, defects(layer)).geometries)}
    if not found:
        raise UserError(f"layer {layer.name} has no geometry to adapt", "Choose another file or --layer.")
    if wrong := found - (_POLYGONS if kind == "river" else _LINES):
        raise UserError(
            f"layer {layer.name} has features of type {', '.join(sorted(wrong))}, which --kind {kind} cannot adapt",
            "--kind road and --kind stream take lines, and --kind river takes polygons.",
        )


def require_valid(connection: psycopg.Connection, request: Request) -> None:
    """Likewise for a mistyped option or radius."""
    query = """
        SELECT snakes._check_call(
            %(kind)s, coalesce(%(search_radius)s::float8, 30), snakes._checked_options(%(options)s), ARRAY[%(kind)s])
    """
    connection.execute(query, vars(request) | {"options": json.dumps(request.options)})


def adapt_layer(connection: psycopg.Connection, layer: Layer, survey: str, request: Request) -> Adapted:
    """Only geometries that moved and the qa_* columns come from the database. All else is the input's, untouched."""
    layer = qa.with_database_types(layer)
    if problems := defects(layer):
        say(f"NOTICE: {len(problems)} broken geometries are passed on as they are: {next(iter(problems.values()))}.")
    [(srid,)] = connection.execute("SELECT srid FROM snakes.surveys WHERE name = %s", [survey]).fetchall()
    loaded = load_layer(connection, _usable(layer, problems), _TABLE, crs_of(connection, srid))
    with server_progress(connection, f"Adapting {layer.name}"):
        summary = _run(connection, survey, request)
    result = _result(connection, layer, loaded, summary["run_id"])
    return Adapted([result, *_flag_layers(connection, layer, loaded, summary["run_id"])], summary)


def _usable(layer: Layer, problems: Mapping[int, str]) -> Layer:
    return replace(layer, geometries=[None if index in problems else wkb for index, wkb in enumerate(layer.geometries)])


def _run(connection: psycopg.Connection, survey: str, request: Request) -> dict[str, Any]:
    call = "adapt_rivers(%(layer)s, %(survey)s"
    if request.kind != "river":
        call = "adapt_network(%(layer)s, %(survey)s, kind => %(kind)s"
    if request.search_radius is not None:
        call += ", search_radius => %(search_radius)s"
    arguments = vars(request) | {"layer": str(_TABLE), "survey": survey, "options": json.dumps(request.options)}
    cursor = connection.cursor(row_factory=dict_row)
    return cursor.execute(f"SELECT * FROM {call}, options => %(options)s)", arguments).fetchall()[0]


def _result(connection: psycopg.Connection, layer: Layer, loaded: LoadedLayer, run_id: int) -> Layer:
    query = "SELECT feature_key::bigint, ST_AsBinary(new_geom) FROM snakes.changes WHERE run_id = %s AND moved"
    rows = connection.execute(query, [run_id], binary=True).fetchall()
    indices = np.searchsorted(layer.ids, [key for key, _ in rows]).tolist()
    moved = loaded.reprojection.back([wkb for _, wkb in rows], loaded.straight, indices)
    moved = with_curved_types(connection, moved, [layer.geometries[index] for index in indices])
    geometries = list(layer.geometries)
    for index, wkb in zip(indices, moved, strict=True):
        geometries[index] = wkb

    ordered = sql.SQL("SELECT {} FROM {} ORDER BY {}").format(
        sql.SQL(", ").join(map(sql.Identifier, qa.COLUMNS.names)), _TABLE.identifier, sql.Identifier(loaded.key_column)
    )
    verdicts = pa.table(list(zip(*connection.execute(ordered).fetchall(), strict=True)), schema=qa.COLUMNS)
    attributes = layer.attributes
    for name, column in zip(qa.COLUMNS.names, qa.for_file(verdicts).columns, strict=True):
        if name in attributes.column_names:
            attributes = attributes.set_column(attributes.column_names.index(name), name, column)
        else:
            attributes = attributes.append_column(name, column)
    return replace(layer, attributes=attributes, geometries=geometries)


def _flag_layers(connection: psycopg.Connection, layer: Layer, loaded: LoadedLayer, run_id: int) -> list[Layer]:
    """One layer for each dimension that occurs, since GIS clients want one geometry type in a layer."""
    query = """
        SELECT ST_AsBinary(CASE WHEN ST_Dimension(f.geom) = 0 AND NOT ST_IsCollection(f.geom) THEN ST_Force2D(f.geom)
                                ELSE ST_Multi(ST_Force2D(f.geom)) END),
               f.feature_key::bigint, f.code, f.value, k.cause, k.action
        FROM snakes.flags f LEFT JOIN snakes.flag_kinds k USING (code)
        WHERE f.run_id = %s AND ST_Dimension(f.geom) = %s
        ORDER BY 2, f.flag_id
    """
    text = pa.string()
    schema = pa.schema({"feature_id": pa.int64(), "code": text, "value": pa.float64(), "cause": text, "action": text})
    layers = []
    for dimension, suffix in qa.FLAG_LAYERS.items():
        if rows := connection.execute(query, [run_id, dimension], binary=True).fetchall():
            places, *columns = zip(*rows, strict=True)
            ids, geometries = np.arange(1, len(rows) + 1), loaded.reprojection.back(places)
            attributes = pa.table(columns, schema=schema)
            layers.append(Layer(layer.name + suffix, ids, attributes, geometries, layer.crs))
    return layers
