"""The verbs that move nothing, on a layer from a file or a frame."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa

from pgsnakes._features import qa
from pgsnakes._features.crs import crs_of
from pgsnakes._features.curves import straightened
from pgsnakes._features.layer import Layer
from pgsnakes._features.readings import READINGS, Reading
from pgsnakes._features.reproject import Reprojection
from pgsnakes._runs.placed import Placed
from pgsnakes._runs.request import Request, Result
from pgsnakes._runs.verbs import call_in_workspace
from pgsnakes._runs.workspace import Workspace


def take_reading(space: Workspace, layer: Layer, request: Request, arguments: Mapping[str, Any]) -> Result:
    """Call the request's verb with further arguments, of which a `Layer` is given as a table, or as the `area`."""
    assert request.reading
    reading = READINGS[request.reading]
    placed = Placed.of(space, _without_earlier(layer, reading), request)
    placed.join(())
    given = dict(arguments)
    if "area" in given:
        given["area"] = area_of(space.connection, given["area"], space.survey)
    given = {name: placed.load_beside(each) if isinstance(each, Layer) else each for name, each in given.items()}
    given |= {"layer": placed.name, "survey": space.survey, "options": dict(request.options)}
    summary = call_in_workspace(space, request.reading, f"{reading.progress} {placed.table.name}", **given)
    beside = [placed.view(suffix) for suffix in reading.views]
    if not len(beside[0]):  # With a type it is written, so that a script finds the layer that it has asked for.
        beside[0] = replace(beside[0], declared_type="Unknown")
    columns = _by_feature(layer, beside[0], reading.columns)
    return Result(placed.with_results(columns, {}), columns.column_names, beside, {}, summary, placed.off_lidar())


def area_of(connection: psycopg.Connection, polygons: Layer, survey: str | None) -> str:
    """The polygons of a layer as one geometry in the system of a survey, as text."""
    shapes = straightened(connection, Request("area", None, {}).usable(polygons), polygons.crs, quietly=True)
    [(srid,)] = connection.execute("SELECT (snakes._survey(%s)).srid", [survey])
    shapes = Reprojection(polygons.crs, crs_of(connection, srid)).forward(shapes)
    query = "SELECT ST_Union(ST_MakeValid(ST_GeomFromWKB(wkb, %s)))::text FROM unnest(%b::bytea[]) wkb"
    return connection.execute(query, [srid, shapes]).fetchall()[0][0]


def _without_earlier(layer: Layer, reading: Reading) -> Layer:
    """The columns of an earlier reading are emptied. If the layer has only some of them, they are its own."""
    table, written = layer.attributes, {f"qa_{name}" for name in reading.columns}
    is_earlier = written <= set(table.column_names)
    for index, name in enumerate(table.column_names):
        if name in written and is_earlier:
            table = table.set_column(index, name, pa.nulls(len(table), table.field(index).type))
        elif name.lower() in written:
            table = qa.out_of_the_way(table, index)
    return replace(layer, attributes=table)


def _by_feature(layer: Layer, found: Layer, names: tuple[str, ...]) -> pa.Table:
    """Some columns of a layer that has at most one row for each feature, in the order of the features."""
    if not names:
        return pa.table({})
    row = np.full(len(layer), -1)
    row[np.searchsorted(layer.ids, found.attributes["feature_id"].to_numpy())] = np.arange(len(found))
    columns = found.attributes.select(names).take(pa.array(row, mask=row < 0))
    return columns.rename_columns([f"qa_{name}" for name in names])
