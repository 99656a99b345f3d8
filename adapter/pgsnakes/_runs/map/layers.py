"""Adapting a map that is held in memory, as the layers of files or as frames."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pyarrow as pa
from psycopg import sql
from pyproj import CRS

from pgsnakes._features.companions import Flag
from pgsnakes._features.layer import Layer
from pgsnakes._features.reproject import Reprojection
from pgsnakes._features.wkb import defect
from pgsnakes._runs.adapt import adapted, computed_columns, earlier_verdicts
from pgsnakes._runs.flags import flag_layers
from pgsnakes._runs.map.call import MapRequest
from pgsnakes._runs.map.roles import Roles
from pgsnakes._runs.map.summary import MapSummary
from pgsnakes._runs.placed import Placed
from pgsnakes._runs.readapt import Past, adapt_again
from pgsnakes._runs.request import Result

_PART = """
    SELECT r.run_id FROM snakes._network_runs(snakes._run(%s)) r WHERE r.layer_id = snakes._layer_id(%s::text::regclass)
"""
_CARRYING = """
    SELECT r.run_id FROM snakes._linked_runs(snakes._run(%s)) r WHERE r.layer_id = snakes._layer_id(%s::text::regclass)
"""


def adapt_layers(
    layers: Sequence[Layer], roles: Roles, request: MapRequest, flags: Mapping[str, Sequence[Flag]]
) -> tuple[dict[str, Result], MapSummary]:
    """A result for each layer that has a geometry, by name. `flags` are the places that earlier runs have flagged."""
    layers = [layer for layer in layers if any(wkb and not defect(wkb) for wkb in layer.geometries)]
    with request.prepared(layers, roles) as space:
        # Layers in one system share one way to the lidar's, so that what touched still does.
        ways: dict[CRS, Reprojection] = {}
        lines: list[Placed] = []
        followers: list[Placed] = []
        for layer in sorted(layers, key=lambda layer: roles[layer.name] == "follower"):
            placed = Placed.of(space, layer, request.of_layer(layer.name, roles[layer.name]), ways.get(layer.crs))
            ways[layer.crs] = placed.loaded.reprojection
            placed.join(())
            (followers if placed.request.kind == "follower" else lines).append(placed)
        whole_runs = []

        def run(held: Sequence[Collection[int]]) -> tuple[int, list[dict[str, Any]]]:
            for placed, indices in zip(lines, held, strict=True):
                _hold(placed, indices)
            whole = request.call(space, ((each.name, each.request.kind) for each in (*lines, *followers)))
            whole_runs.append(whole["run_id"])
            parts = [space.connection.execute(_PART, [whole["run_id"], each.name]).fetchall()[0][0] for each in lines]
            return whole["run_id"], [whole | {"run_id": part} for part in parts]

        pasts = [
            Past(each.layer, *earlier_verdicts(each), flags.get(each.layer.name, ()), each.loaded.reprojection)
            for each in lines
        ]
        outcomes = adapt_again(space.connection, run, pasts)
        results = {each.layer.name: adapted(each, outcome) for each, outcome in zip(lines, outcomes, strict=True)}
        followed = {each.layer.name: _followed(each, whole_runs[-1]) for each in followers}
    statuses = (verdict.status for outcome in outcomes for verdict in outcome.verdicts.values())
    moved = (sum(len(result.earlier) for result in group.values()) for group in (results, followed))
    return results | followed, MapSummary.of_statuses(statuses, *moved)


def _hold(placed: Placed, indices: Collection[int]) -> None:
    """Have a run leave some features alone, which have the qa_* columns. Their verdicts do not come from the table."""
    if indices:
        query = sql.SQL("UPDATE {} SET qa_status = 'accepted' WHERE {} = ANY ({}::bigint[])")
        key, ids = sql.Identifier(placed.loaded.key_column), placed.layer.ids[list(indices)].tolist()
        placed.space.connection.execute(query.format(placed.table.identifier, key, ids))


def _followed(placed: Placed, map_run: int) -> Result:
    """A follower gets no qa_* columns, but its flags, and the values that followed from its geometry."""
    runs = [run for (run,) in placed.space.connection.execute(_CARRYING, [map_run, placed.name])]
    moved = {index: wkb for run in runs for index, wkb in placed.moved(run).items()}
    columns = pa.schema(computed_columns(placed, runs))
    values = pa.table(list(zip(*placed.rows(columns.names), strict=True)), schema=columns) if columns else pa.table({})
    beside = flag_layers(placed, runs[-1] if runs else 0)
    earlier = {index: placed.layer.geometries[index] for index in moved}
    return Result(placed.with_results(values, moved), columns.names, beside, earlier, {}, None)
