"""Adapting a layer from a file, a frame or another server."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from psycopg import sql

from pgsnakes._features import qa
from pgsnakes._features.companions import Flag
from pgsnakes._features.layer import Layer
from pgsnakes._runs.flags import flag_layers
from pgsnakes._runs.placed import Placed, clear
from pgsnakes._runs.readapt import Outcome, Past, adapt_again
from pgsnakes._runs.request import Request, Result
from pgsnakes._runs.verbs import call_in_workspace
from pgsnakes._runs.verdicts import Verdict, from_request, stamp, verdicts_in
from pgsnakes._runs.workspace import Workspace

_TOO_LITTLE = "The lidar covers too little of every feature. Give the tiles that lie around it as well."


def adapt_layer(
    space: Workspace,
    layer: Layer,
    request: Request,
    held: Collection[int] = (),
    joined: Sequence[Layer] = (),
    flags: Sequence[Flag] = (),
    neighbours: Sequence[Layer] = (),
    with_places: bool = False,
) -> Result:
    """The features at the indices `held` stay, and so does what has been adapted in this way before.

    `flags` are the places that earlier runs have flagged. See `Placed.join` for `joined` and `neighbours`.
    """
    clear(space)
    placed = Placed.of(space, layer, request)
    placed.join(joined, neighbours)

    def run(left_out: Sequence[Collection[int]]) -> tuple[int, list[dict[str, Any]]]:
        summary = _run(placed, np.delete(layer.ids, list(left_out[0])).tolist() if left_out[0] else None)
        return summary["run_id"], [summary]

    known, settled = earlier_verdicts(placed)
    past = Past(placed.layer, known, {*held, *settled}, flags, placed.loaded.reprojection)
    [outcome] = adapt_again(space.connection, run, [past])
    result = adapted(placed, outcome, held)
    return replace(result, beside=[*result.beside, _places(placed)]) if with_places else result


def earlier_verdicts(placed: Placed) -> tuple[dict[int, Verdict], set[int]]:
    """By index, what earlier runs have said of the features, and those that came from this very request."""
    asked, layer = placed.request.with_lidar(placed.space.lidar), placed.layer
    known = verdicts_in(layer, [index for index, wkb in enumerate(placed.usable) if wkb])
    return known, from_request(layer, known, asked)


def adapted(placed: Placed, outcome: Outcome, held: Collection[int] = ()) -> Result:
    """What a run has made of a layer. Only what it wrote comes from the database."""
    layer, summary = placed.layer, outcome.summary
    asked, moved = placed.request.with_lidar(placed.space.lidar), placed.moved(outcome.run_id)
    verdicts = {
        n: verdict if n in held else replace(verdict, stamp=stamp(asked, moved.get(n, layer.geometries[n]) or b""))
        for n, verdict in outcome.verdicts.items()
    }
    written = _written_columns(placed, outcome.run_id)
    result = placed.with_results(_values(placed, written, verdicts), moved)
    beside = flag_layers(placed, summary["run_id"]) + _culverts(placed)
    warning = (placed.off_lidar() or _TOO_LITTLE) if 0 < summary["no_data"] == summary["features"] else None
    return Result(result, written.names, beside, {n: layer.geometries[n] for n in moved}, summary, warning)


def _run(placed: Placed, ids: list[int] | None) -> dict[str, Any]:
    space, request = placed.space, placed.request
    arguments: dict[str, Any] = {"layer": placed.name, "survey": space.survey}
    arguments |= {"ids": ids, "search_radius": request.search_radius, "options": dict(request.options)}
    if request.kind != "river":
        arguments["kind"] = request.kind
    verb = "adapt_rivers" if request.kind == "river" else "adapt_network"
    return call_in_workspace(space, verb, f"Adapting {placed.table.name}", **arguments)


def computed_columns(placed: Placed, run_ids: list[int]) -> list[pa.Field]:
    """Those that some runs have computed again from the geometry."""
    query = "SELECT DISTINCT jsonb_object_keys(old_columns) FROM snakes.changes WHERE run_id = ANY (%s)"
    computed = {name for (name,) in placed.space.connection.execute(query, [run_ids])}
    return [each for each in placed.layer.attributes.schema if placed.loaded.names[each.name] in computed]


def _written_columns(placed: Placed, run_id: int) -> pa.Schema:
    """The qa_* columns, and those that the run has computed again from the geometry."""
    own = computed_columns(placed, [run_id])
    if placed.request.kind == "stream":
        own = [*(each for each in own if each.name != qa.WIDTH.name), qa.WIDTH]
    return pa.schema([*qa.COLUMNS, *own])


def _values(placed: Placed, columns: pa.Schema, verdicts: Mapping[int, Verdict]) -> pa.Table:
    """Some columns of the table, of which the first are the qa_* columns, with other verdicts at some indices."""
    rows = placed.rows(columns.names)
    for index, verdict in verdicts.items():
        rows[index] = (*vars(verdict).values(), *rows[index][len(qa.COLUMNS) :])
    return pa.table(list(zip(*rows, strict=True)), schema=columns)


def _culverts(placed: Placed) -> list[Layer]:
    query = sql.SQL("SELECT id, feature_key::bigint, origin, length, inlet, outlet, geom FROM snakes.culverts({}, {})")
    is_stream = placed.request.kind == "stream"
    return [placed.layer_of(qa.CULVERTS, query.format(placed.name, placed.space.survey))] if is_stream else []


def _places(placed: Placed) -> Layer:
    query = "SELECT snakes._places_sql(snakes._operated_layer(%s::text::regclass, NULL))"
    [(places,)] = placed.space.connection.execute(query, [placed.name])
    columns = "id, feature_key::bigint, priority, codes, cause, action, length, has_proposal, geom"
    return placed.layer_of(qa.PLACES, sql.SQL(f"SELECT {columns} FROM ({{}}) p").format(sql.SQL(places)))
