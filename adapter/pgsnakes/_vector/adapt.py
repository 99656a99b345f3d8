"""Adapting a layer from a file, a frame or another server: into a workspace, through the SQL interface, and out."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa
from psycopg import sql
from pyproj import CRS

from pgsnakes import __version__
from pgsnakes._crs import crs_of, same_crs
from pgsnakes._errors import UserError
from pgsnakes._lidar import LidarInputs, load_survey
from pgsnakes._lidar.fingerprint import fingerprint
from pgsnakes._lidar.reach import Reach
from pgsnakes._progress import say
from pgsnakes._vector import qa
from pgsnakes._vector.companions import Flag, flag_layers
from pgsnakes._vector.curves import straightened, with_curved_types
from pgsnakes._vector.layer import Layer
from pgsnakes._vector.load import LoadedLayer, defects, load_layer
from pgsnakes._vector.names import POSTGRESQL
from pgsnakes._vector.readapt import adapt_again
from pgsnakes._vector.reproject import Reprojection
from pgsnakes._vector.table import TableName
from pgsnakes._vector.verdicts import Verdict, stamp, verdicts_in
from pgsnakes._vector.wkb import LINES, POLYGONS, Wkb, type_of
from pgsnakes._vector.workspace import Workspace, workspace
from pgsnakes._verbs import call_verb


@dataclass(frozen=True)
class Request:
    """The arguments of the SQL call. None leaves the search radius to it."""

    kind: str
    search_radius: float | None
    options: Mapping[str, Any]
    expressions: Mapping[str, str | None] = field(default_factory=dict)
    """The arguments of snakes.configure_layer that are about attributes."""

    def with_lidar(self, lidar: str) -> str:
        """All that decides a result, besides the map."""
        given = {name: value for name, value in self.expressions.items() if value is not None}
        radius = self.search_radius and float(self.search_radius)
        return json.dumps([__version__, self.kind, radius, dict(self.options), given, lidar], sort_keys=True)

    def types(self, present: Collection[str]) -> frozenset[str]:
        """The geometry types that it adapts in a layer with these. Rivers are polygons, or else lines of banks."""
        return POLYGONS if self.kind == "river" and not POLYGONS.isdisjoint(present) else LINES


@dataclass(frozen=True)
class Adapted:
    result: Layer
    columns: list[str]
    """Those that the run wrote."""
    flags: list[Layer]
    """The flagged places and the proposals."""
    earlier: dict[int, Wkb]
    """By index, the geometry that each moved feature had."""
    summary: dict[str, Any]
    """The row that the SQL call returned."""
    warning: str | None
    """Why no feature could be adapted, if none could."""


@contextmanager
def prepared(
    layer: Layer, inputs: LidarInputs, request: Request, db: str | None, early: Workspace | None = None
) -> Iterator[Workspace]:
    """A workspace with the lidar. A wrong layer, option or radius is refused first, for loading may take long."""
    adaptable = _adaptable(layer, request)
    with nullcontext(early) if early else workspace(db) as space:
        if request.options or request.search_radius is not None:
            _require_valid(space.connection, request)
        if any(request.expressions.values()):
            _try_expressions(space, layer, request)
        reach = Reach.of_search(adaptable, layer.crs, request.search_radius)
        load_survey(space.loader or space.connection, space.survey, inputs, reach=reach)
        yield replace(space, lidar=fingerprint(inputs))


def _adaptable(layer: Layer, request: Request) -> list[Wkb]:
    """The geometries, with None for each that is broken or of another type. At least one must be left."""
    problems = defects(layer)
    names = [type_of(wkb).name if wkb and index not in problems else "" for index, wkb in enumerate(layer.geometries)]
    found = set(names) - {""}
    wanted = request.types(found)
    if not found:
        raise UserError(f"layer {layer.name} has no geometry to adapt", "Choose another layer.")
    if not found & wanted:
        raise UserError(
            f"layer {layer.name} has features of type {', '.join(sorted(found))}, "
            f"which --kind {request.kind} cannot adapt",
            "--kind road and --kind stream take lines, and --kind river takes polygons or the lines of banks.",
        )
    return [wkb if name in wanted else None for wkb, name in zip(layer.geometries, names, strict=True)]


def _require_valid(connection: psycopg.Connection, request: Request) -> None:
    query = """
        SELECT snakes._check_call(%(kind)s, %(search_radius)s::float8,
                                  snakes._checked_options(%(options)s), '{road,stream,river}')
    """
    connection.execute(query, vars(request) | {"options": json.dumps(request.options)})


def _try_expressions(space: Workspace, layer: Layer, request: Request) -> None:
    sample = replace(layer, ids=layer.ids[:0], attributes=layer.attributes[:0], geometries=[])
    table = _new_table(space, layer.name)
    with space.connection.transaction(force_rollback=True):
        load_layer(space.connection, sample, table, CRS(3857))
        _configure(space.connection, table, request)


def _configure(connection: psycopg.Connection, table: TableName, request: Request) -> None:
    given = [sql.SQL("{} => {}").format(sql.Identifier(k), v) for k, v in request.expressions.items() if v is not None]
    if given:
        arguments = sql.SQL(", ").join([sql.Literal(table.identifier.as_string()), *given])
        connection.execute(sql.SQL("SELECT snakes.configure_layer({})").format(arguments))


def adapt_layer(
    space: Workspace,
    layer: Layer,
    request: Request,
    held: Collection[int] = (),
    joined: Sequence[Layer] = (),
    flags: Sequence[Flag] = (),
    neighbours: Sequence[Layer] = (),
) -> Adapted:
    """Only what the run wrote comes from the database. All else is the input's, untouched.

    The features at the indices `held` stay, and so do their junctions, and those with the layers `joined`. So does what
    has been adapted in this way before. `flags` are the places that earlier runs have flagged. Of the layers
    `neighbours`, the run finds out which are joined.
    """
    connection, layer = space.connection, qa.with_database_types(layer)
    while space.tables:  # They would pass for neighbours.
        connection.execute(sql.SQL("DROP TABLE IF EXISTS {}").format(space.tables.pop()))
    table = _new_table(space, layer.name)
    [(srid,)] = connection.execute("SELECT srid FROM snakes.surveys WHERE name = %s", [space.survey])
    usable = _usable(layer, request)
    loaded = load_layer(connection, usable, table, crs_of(connection, srid))
    _configure(connection, table, request)
    names = [_load_beside(space, loaded, other).identifier.as_string() for other in (*joined, *neighbours)]
    if joined or not neighbours:  # An empty list keeps the run from searching the server's own tables.
        query = "SELECT snakes.configure_layer(%s::text::regclass, joined_to => %s::text[]::regclass[])"
        connection.execute(query, [table.identifier.as_string(), names[: len(joined)]])

    def run(left_out: Collection[int]) -> dict[str, Any]:
        return _run(space, table, request, np.delete(layer.ids, list(left_out)).tolist() if left_out else None)

    asked = request.with_lidar(space.lidar)
    known = verdicts_in(layer, [index for index, wkb in enumerate(usable.geometries) if wkb])
    settled = {
        index for index, verdict in known.items() if verdict.stamp == stamp(asked, layer.geometries[index] or b"")
    }
    outcome = adapt_again(connection, run, layer, known, {*held, *settled}, flags, loaded.reprojection)
    moved = _moved(connection, layer, loaded, outcome.run_id)
    geometries = [moved.get(index, wkb) for index, wkb in enumerate(layer.geometries)]
    verdicts = {
        index: verdict if index in held else replace(verdict, stamp=stamp(asked, geometries[index] or b""))
        for index, verdict in outcome.verdicts.items()
    }
    written = _written_columns(connection, layer, loaded, outcome.run_id)
    values = _values(connection, table, loaded, written, verdicts)
    result = replace(layer, attributes=qa.with_columns(layer.attributes, qa.for_file(values)), geometries=geometries)
    places = flag_layers(connection, result, outcome.summary["run_id"], loaded.reprojection)
    earlier = {index: layer.geometries[index] for index in moved}
    return Adapted(result, written.names, places, earlier, outcome.summary, _lack_of_lidar(space, outcome.summary))


def _new_table(space: Workspace, name: str) -> TableName:
    query = "SELECT relname FROM pg_class WHERE relnamespace = quote_ident(%s)::regnamespace"
    printable = name.encode(errors="replace").decode().replace("%", "_")
    table = TableName(
        space.schema,
        POSTGRESQL.free(printable, [taken for (taken,) in space.connection.execute(query, [space.schema])]),
    )
    space.tables.append(table.identifier)
    return table


def _load_beside(space: Workspace, loaded: LoadedLayer, other: Layer) -> TableName:
    """In the same system, it goes through the layer's own reprojection, so that shared vertices stay identical."""
    way, table = loaded.reprojection, _new_table(space, other.name)
    if not same_crs(other.crs, way.source):
        way = Reprojection(other.crs, way.target)
    broken = defects(other)
    whole = [None if index in broken else wkb for index, wkb in enumerate(other.geometries)]
    shapes = way.forward(straightened(space.connection, whole, other.crs, quietly=True))
    load_layer(space.connection, replace(other, geometries=shapes, crs=way.target), table, way.target)
    return table


def _usable(layer: Layer, request: Request) -> Layer:
    """The layer without the geometries that are passed on as they are."""
    if problems := defects(layer):
        say(f"NOTICE: {len(problems)} broken geometries are passed on as they are: {next(iter(problems.values()))}.")
    usable = _adaptable(layer, request)
    if others := sum(map(bool, layer.geometries)) - sum(map(bool, usable)) - len(problems):
        wanted = "polygons" if type_of(next(filter(None, usable))).name in POLYGONS else "lines"
        say(f"NOTICE: {others} features are not {wanted}, and are passed on as they are.")
    return replace(layer, geometries=usable)


def _run(space: Workspace, table: TableName, request: Request, ids: list[int] | None) -> dict[str, Any]:
    arguments: dict[str, Any] = {"layer": table.identifier.as_string(), "survey": space.survey}
    arguments |= {"search_radius": request.search_radius, "options": dict(request.options)}
    if ids is not None:
        arguments["ids"] = sql.SQL("{}::bigint[]").format(ids)
    if request.kind != "river":
        arguments["kind"] = request.kind
    verb = "adapt_rivers" if request.kind == "river" else "adapt_network"
    return call_verb(space.connection, verb, f"Adapting {table.name}", **arguments)


def _moved(connection: psycopg.Connection, layer: Layer, loaded: LoadedLayer, run_id: int) -> dict[int, Wkb]:
    """By index, the new geometries in the layer's own system and types."""
    query = "SELECT feature_key::bigint, ST_AsBinary(new_geom) FROM snakes.changes WHERE run_id = %s AND moved"
    rows = connection.execute(query, [run_id], binary=True).fetchall()
    indices = np.searchsorted(layer.ids, [key for key, _ in rows]).tolist()
    moved = loaded.reprojection.back([wkb for _, wkb in rows], loaded.straight, indices)
    moved = with_curved_types(connection, moved, [layer.geometries[index] for index in indices])
    return dict(zip(indices, moved, strict=True))


def _written_columns(connection: psycopg.Connection, layer: Layer, loaded: LoadedLayer, run_id: int) -> pa.Schema:
    """The qa_* columns, and those that the run has computed again from the geometry."""
    query = "SELECT DISTINCT jsonb_object_keys(old_columns) FROM snakes.changes WHERE run_id = %s"
    computed = {name for (name,) in connection.execute(query, [run_id])}
    return pa.schema([*qa.COLUMNS, *(each for each in layer.attributes.schema if loaded.names[each.name] in computed)])


def _values(
    connection: psycopg.Connection,
    table: TableName,
    loaded: LoadedLayer,
    columns: pa.Schema,
    verdicts: Mapping[int, Verdict],
) -> pa.Table:
    """Some columns of the table, of which the first are the qa_* columns, with other verdicts at some indices."""
    ordered = sql.SQL("SELECT {} FROM {} ORDER BY {}").format(
        sql.SQL(", ").join(sql.Identifier(loaded.names.get(name, name)) for name in columns.names),
        table.identifier,
        sql.Identifier(loaded.key_column),
    )
    rows = connection.execute(ordered).fetchall()
    for index, verdict in verdicts.items():
        rows[index] = (*vars(verdict).values(), *rows[index][len(qa.COLUMNS) :])
    return pa.table(list(zip(*rows, strict=True)), schema=columns)


def _lack_of_lidar(space: Workspace, summary: dict[str, Any]) -> str | None:
    if not 0 < summary["no_data"] == summary["features"]:
        return None
    query = "SELECT FROM snakes.changes WHERE run_id = %s AND snakes._meets_survey(%s, old_geom) LIMIT 1"
    if space.connection.execute(query, [summary["run_id"], space.survey]).rowcount:
        return "The lidar covers too little of every feature. Give the tiles that lie around it as well."
    return "No feature lies on the lidar. Check the coordinate systems: --input-crs and --lidar-crs."
