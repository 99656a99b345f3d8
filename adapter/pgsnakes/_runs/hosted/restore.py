"""Undoing a write-back from the file that it saved."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import psycopg
import shapely

from pgsnakes._common.errors import UserError
from pgsnakes._features import qa
from pgsnakes._features.curves import metres_per_unit, straightened
from pgsnakes._features.layer import Layer
from pgsnakes._files.vector.read import read_layer
from pgsnakes._postgres.connection import connect
from pgsnakes._runs.hosted import write_back
from pgsnakes._runs.hosted.table import Copy, Source, read_copy, write_rows
from pgsnakes._runs.hosted.written import keys_of, saved_rows

TOUCHING = 0.001
"""Metres within which two features count as joined, as in snakes.revert_run."""


def restore_table(source: Source, path: Path) -> int:
    """Give the rows their earlier geometry, all or none, and count them. A deleted row stays deleted."""
    result = read_layer(path)
    earlier = read_layer(path, result.name + qa.BEFORE)
    copy = read_copy(replace(source, crs=result.crs.to_wkt()), for_writing=True)
    restored = _restorable(copy, result, earlier)
    if not restored:
        return 0
    with connect(source.url, needs_extension=False) as connection:
        _require_whole_junctions(connection, copy, restored)
    saved, keys = dict(zip(_keys(copy, earlier), saved_rows(earlier), strict=True)), _keys(copy, copy.layer)
    changes = {
        index: {name: (new, old or "") for name, (old, new) in saved[keys[index]].values.items()} for index in restored
    }
    try:
        return write_rows(copy, restored, changes)
    except write_back.Conflict:
        raise _refusal(copy, "it was edited just now", "Run the command again.") from None


def _restorable(copy: Copy, result: Layer, earlier: Layer) -> dict[int, bytes]:
    """By index in the copy, the earlier geometry of the rows that do not have it."""
    written, saved = (dict(zip(_keys(copy, each), each.geometries, strict=True)) for each in (result, earlier))
    rows = [(index, key) for index, key in enumerate(_keys(copy, copy.layer)) if key in saved]
    if saved and not rows:
        raise _refusal(copy, "it has none of the file's keys", "Give the file that was written for this table.")
    restored = {}
    for index, key in rows:
        if (wkb := saved[key]) and wkb != copy.layer.geometries[index]:
            if written.get(key) != copy.layer.geometries[index]:
                raise _refusal(
                    copy,
                    f"the geometry of row {key} has changed since the file was written",
                    f"Undo that change first, or take single geometries from the layer {earlier.name}.",
                )
            restored[index] = wkb
    return restored


def _keys(copy: Copy, layer: Layer) -> list[str]:
    if (keys := keys_of(copy.table, layer)) is None:
        names = ", ".join(column.name for column in copy.table.key)
        raise _refusal(copy, f"layer {layer.name} lacks its key {names}", "Give the file of this table.")
    return keys


def _require_whole_junctions(connection: psycopg.Connection, copy: Copy, restored: dict[int, bytes]) -> None:
    """No other row may meet a restored one at a place that this is about to leave."""
    crs, indices = copy.layer.crs, np.array(list(restored))
    tolerance = TOUCHING / metres_per_unit(crs)
    now, then = (
        shapely.from_wkb(np.array(straightened(connection, wkbs, crs, quietly=True), object), on_invalid="ignore")
        for wkbs in (copy.layer.geometries, list(restored.values()))
    )
    own, other = shapely.STRtree(now).query(now[indices], "dwithin", tolerance)
    stays = ~np.isin(other, indices)
    for place, neighbour in zip(own[stays], other[stays], strict=True):
        pair = now[[indices[place], neighbour]]
        vertices = shapely.points(shapely.get_coordinates(pair))
        joints = vertices[shapely.dwithin(vertices[:, None], pair, tolerance).all(axis=1)]
        if not shapely.dwithin(joints, then[place], tolerance).all():
            keys = _keys(copy, copy.layer)
            raise _refusal(
                copy,
                f"row {keys[neighbour]} has been joined to row {keys[indices[place]]}, and the junction would tear",
                "Detach or delete it first.",
            )


def _refusal(copy: Copy, cause: str, remedy: str) -> UserError:
    return UserError(f"nothing was restored in {copy.table.label}: {cause}", remedy)
