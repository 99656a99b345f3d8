"""The way from files, frames and other servers to any verb: their layers as tables of a workspace, and back."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa
from psycopg import sql
from pyproj import CRS

from pgsnakes._common.progress import say
from pgsnakes._features import qa
from pgsnakes._features.crs import crs_of, same_crs
from pgsnakes._features.curves import straightened, with_curved_types, with_z, without_blank_z
from pgsnakes._features.layer import Layer
from pgsnakes._features.names import POSTGRESQL
from pgsnakes._features.reproject import Reprojection
from pgsnakes._features.wkb import POLYGONS, Wkb, type_of
from pgsnakes._files.lidar.fingerprint import fingerprint
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._gridding.reach import Reach
from pgsnakes._runs.request import Request
from pgsnakes._runs.verdicts import from_request, verdicts_in
from pgsnakes._runs.workspace import Workspace, workspace
from pgsnakes._tables.lidar.load import load_survey
from pgsnakes._tables.vector.load import LoadedLayer, defects, load_layer
from pgsnakes._tables.vector.table import TableName

_TABLE_NAMES = replace(POSTGRESQL, max_bytes=40)
"""They leave room for the suffixes of the views that runs put beside a table."""
_ARROW_TYPES = {"bool": pa.bool_(), "int4": pa.int32(), "int8": pa.int64(), "text": pa.string()}
_ARROW_TYPES |= dict.fromkeys(("float4", "float8"), pa.float64())


@contextmanager
def prepared(
    layers: Sequence[tuple[Layer, Request]],
    inputs: LidarInputs,
    db: str | None,
    early: Workspace | None = None,
    area: Layer | None = None,
    may_be_done: bool = False,
) -> Iterator[Workspace]:
    """A workspace with the lidar that the layers need. What is wrong with them is refused first, as loading is slow.

    A search for missing lines needs all lidar, or that around its `area`. `may_be_done` is for one layer that is only
    to be adapted: if it is the result of this very request, just enough lidar is loaded to make a survey.
    """
    groups = [(request.usable(layer), layer.crs) for layer, request in layers if request.kind != "follower"]
    if searches := any(request.reading == "find_missing" for _, request in layers):
        groups = [(Request("area", None, {}).usable(area), area.crs)] if area is not None else []
    with nullcontext(early) if early else workspace(db) as space:
        for layer, request in layers:
            _require_valid(space, layer, request)
        if may_be_done and (sample := _sample_if_done(*layers[0], inputs)):
            groups = [(sample, layers[0][0].crs)]
        radii = [Reach.of_search([], layer.crs, request.search_radius).search_radius for layer, request in layers]
        reach = None if searches and not groups else Reach(groups, max(radii))
        load_survey(space.loader or space.connection, space.survey, inputs, reach=reach)
        yield replace(space, lidar=fingerprint(inputs))


def _sample_if_done(layer: Layer, request: Request, inputs: LidarInputs) -> list[Wkb]:
    """One geometry on the lidar, if a run would leave all alone. Streams need the lidar for their culverts."""
    layer = qa.with_database_types(layer)
    if request.kind == "stream" or "qa_status" not in layer.attributes.column_names:
        return []
    statuses, usable = layer.attributes["qa_status"].to_pylist(), request.usable(layer)
    undecided = [index for index, wkb in enumerate(usable) if wkb and statuses[index] not in qa.DECISIONS]
    if len(known := verdicts_in(layer, undecided)) < len(undecided):
        return []
    if len(from_request(layer, known, request.with_lidar(fingerprint(inputs)))) < len(known):
        return []
    return [usable[index] for index, verdict in known.items() if verdict.status in ("ok", "review")][:1]


def _require_valid(space: Workspace, layer: Layer, request: Request) -> None:
    values = vars(request) | {"options": json.dumps(request.options)}
    if request.reading:
        space.connection.execute("SELECT snakes._checked_options(%(options)s, %(reading)s)", values)
    elif request.kind != "follower" and (request.options or request.search_radius is not None):
        query = """SELECT snakes._check_call(%(kind)s, %(search_radius)s::float8,
                                             snakes._checked_options(%(options)s), '{road,stream,river}')"""
        space.connection.execute(query, values)
    if any(request.expressions.values()):
        sample = replace(layer, ids=layer.ids[:0], attributes=layer.attributes[:0], geometries=[])
        table = _new_table(space, layer.name)
        with space.connection.transaction(force_rollback=True):
            load_layer(space.connection, sample, table, CRS(3857))
            configure(space.connection, table, request)


def configure(connection: psycopg.Connection, table: TableName, request: Request) -> None:
    given = [sql.SQL("{} => {}").format(sql.Identifier(k), v) for k, v in request.expressions.items() if v is not None]
    if given:
        arguments = sql.SQL(", ").join([sql.Literal(table.identifier.as_string()), *given])
        connection.execute(sql.SQL("SELECT snakes.configure_layer({})").format(arguments))


def clear(space: Workspace) -> None:
    """Drop the tables of an earlier attempt, which would pass for neighbours."""
    while space.tables:
        space.connection.execute(sql.SQL("DROP TABLE IF EXISTS {}").format(space.tables.pop()))


def _new_table(space: Workspace, name: str) -> TableName:
    query = "SELECT relname FROM pg_class WHERE relnamespace = quote_ident(%s)::regnamespace"
    printable = name.encode(errors="replace").decode().replace("%", "_")
    taken = [each for (each,) in space.connection.execute(query, [space.schema])]
    table = TableName(space.schema, _TABLE_NAMES.free(printable, taken))
    space.tables.append(table.identifier)
    return table


@dataclass(frozen=True)
class Placed:
    """A layer as a table of a workspace, in the lidar's system. The table's keys are the layer's ids."""

    space: Workspace
    layer: Layer
    """With the qa_* columns in the types of the database."""
    request: Request
    usable: list[Wkb]
    """Its geometries, with None for each that the table lacks and that is passed on as it is."""
    table: TableName
    loaded: LoadedLayer

    @classmethod
    def of(cls, space: Workspace, layer: Layer, request: Request, way: Reprojection | None = None) -> "Placed":
        """`way` is the reprojection of another layer in the same system."""
        connection, layer = space.connection, qa.with_database_types(layer)
        layer = qa.with_width(layer) if request.kind == "stream" and not request.reading else layer
        table, usable = _new_table(space, layer.name), _announced(layer, request)
        [(srid,)] = connection.execute("SELECT srid FROM snakes.surveys WHERE name = %s", [space.survey])
        shapes = with_z(connection, usable) if _takes_heights(request) else usable
        loaded = load_layer(
            connection, replace(layer, geometries=shapes), table, crs_of(connection, srid), reprojection=way
        )
        configure(connection, table, request)
        return cls(space, layer, request, usable, table, loaded)

    @property
    def name(self) -> str:
        """Of the table, as SQL writes it."""
        return self.table.identifier.as_string()

    def load_beside(self, other: Layer) -> str:
        """Make a table of a layer that runs only read, and return its name.

        In the same system, it goes through this layer's own reprojection, so that shared vertices stay identical.
        """
        connection, way, table = self.space.connection, self.loaded.reprojection, _new_table(self.space, other.name)
        if not same_crs(other.crs, way.source):
            way = Reprojection(other.crs, way.target)
        broken = defects(other)
        whole = [None if index in broken else wkb for index, wkb in enumerate(other.geometries)]
        shapes = way.forward(straightened(connection, whole, other.crs, quietly=True))
        load_layer(connection, replace(other, geometries=shapes, crs=way.target), table, way.target)
        return table.identifier.as_string()

    def join(self, joined: Sequence[Layer], neighbours: Sequence[Layer] = ()) -> None:
        """Hold the junctions with the layers `joined`. Of the `neighbours`, a run finds out which are joined."""
        names = [self.load_beside(other) for other in (*joined, *neighbours)]
        if joined or not neighbours:  # An empty list keeps the run from searching the server's own tables.
            query = "SELECT snakes.configure_layer(%s::text::regclass, joined_to => %s::text[]::regclass[])"
            self.space.connection.execute(query, [self.name, names[: len(joined)]])

    def moved(self, run_id: int) -> dict[int, Wkb]:
        """By index, the geometries that a run has written, in the layer's own system and types."""
        connection, loaded = self.space.connection, self.loaded
        query = "SELECT feature_key::bigint, ST_AsBinary(new_geom) FROM snakes.changes WHERE run_id = %s AND moved"
        rows = connection.execute(query, [run_id], binary=True).fetchall()
        indices = np.searchsorted(self.layer.ids, [key for key, _ in rows]).tolist()
        originals = [self.layer.geometries[index] for index in indices]
        moved = loaded.reprojection.back([wkb for _, wkb in rows], loaded.straight, indices)
        if _takes_heights(self.request):
            moved = without_blank_z(connection, moved, originals)
        return dict(zip(indices, with_curved_types(connection, moved, originals), strict=True))

    def rows(self, columns: Sequence[str]) -> list[tuple[Any, ...]]:
        """Some columns of the table as they are now, in the order of the layer."""
        query = sql.SQL("SELECT {} FROM {} ORDER BY {}").format(
            sql.SQL(", ").join(sql.Identifier(self.loaded.names.get(name, name)) for name in columns),
            self.table.identifier,
            sql.Identifier(self.loaded.key_column),
        )
        return self.space.connection.execute(query).fetchall()

    def with_results(self, columns: pa.Table, moved: Mapping[int, Wkb]) -> Layer:
        """The layer with these columns and geometries. All else is the input's, untouched."""
        geometries = [moved.get(index, wkb) for index, wkb in enumerate(self.layer.geometries)]
        attributes = qa.for_file(qa.with_columns(self.layer.attributes, columns))
        return replace(self.layer, attributes=attributes, geometries=geometries)

    def layer_of(self, suffix: str, rows: sql.Composable) -> Layer:
        """The rows of a query, as a layer to go beside this one. They have `geom`, and are in the order of `id`."""
        query = sql.SQL("SELECT ST_AsBinary(r.geom), r.* FROM ({}) r ORDER BY r.id").format(rows)
        cursor = self.space.connection.execute(query, binary=True)
        found, columns = cursor.fetchall(), {}
        for place, column in enumerate(cursor.description or []):
            if place and column.name not in ("id", "geom", "run_id", "is_current"):
                name = "feature_id" if column.name == "feature_key" else column.name
                columns[name] = pa.array([row[place] for row in found], _ARROW_TYPES[column.type_display])
        geometries = self.loaded.reprojection.back([row[0] for row in found])
        ids = np.arange(1, len(found) + 1)
        return Layer(self.layer.name + suffix, ids, pa.table(columns), geometries, self.layer.crs)

    def view(self, suffix: str) -> Layer:
        """One of the views that a run has put beside the table."""
        name = sql.Identifier(self.table.schema, self.table.name + suffix)
        return self.layer_of(suffix, sql.SQL("TABLE {}").format(name))

    def off_lidar(self) -> str | None:
        """A warning, if no feature lies on the lidar."""
        query = sql.SQL("SELECT FROM {} t WHERE snakes._meets_survey({}, t.{}) LIMIT 1")
        names = self.table.identifier, self.space.survey, sql.Identifier(self.loaded.geometry_column)
        if self.space.connection.execute(query.format(*names)).rowcount or not any(self.usable):
            return None
        return "No feature lies on the lidar. Check the coordinate systems: --input-crs and --lidar-crs."


def _takes_heights(request: Request) -> bool:
    return request.kind == "stream" and request.options.get("heights") is True


def _announced(layer: Layer, request: Request) -> list[Wkb]:
    """The usable geometries, after a notice of the others."""
    if problems := defects(layer):
        say(f"NOTICE: {len(problems)} broken geometries are passed on as they are: {next(iter(problems.values()))}.")
    usable = request.usable(layer)
    if others := sum(map(bool, layer.geometries)) - sum(map(bool, usable)) - len(problems):
        wanted = "polygons" if type_of(next(filter(None, usable))).name in POLYGONS else "lines"
        say(f"NOTICE: {others} features are not {wanted}, and are passed on as they are.")
    return usable
