"""The rows of `snakes._moves`: two versions of each line of a map."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from snakecore.db.staging import flag_record
from snakecore.geometry import wkb
from snakecore.geometry.lines import Units, solid_parts
from snakecore.model import Row, Tick
from snakecore.verbs.sheet.sides import flag_crossings, keep_ashore, keep_sides
from snakecore.verbs.sheet.strands import Strand, Strands
from snakecore.verbs.sheet.tracks import NO_HINTS, Track
from snakecore.verbs.sheet.weave import join_networks


def tracks(row: Row, unit: float) -> list[Track]:
    """One for each line or ring."""
    if row["manner"] == "redrawn":
        return [track for pair in pairs(row, unit) for track in Track.redrawn(*pair)]
    return [Track.between(*pair, _hints(row, unit)) for pair in pairs(row, unit)]


def pairs(row: Row, unit: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The lines before and after, in metres. If they differ in number, each is paired with itself as it is now."""
    old, new = (Units(1, []).parts(wkb.decode(row[side])) for side in ("old", "new"))
    return [(a * unit, b * unit) for a, b in zip(old if len(old) == len(new) else new, new, strict=True)]


def woven(
    rows: Sequence[Row], tolerance: float, has_land: bool, unit: float, tick: Tick
) -> Iterator[tuple[int, bytes | None, str]]:
    """The number, new WKB and flags of each row that gets either. A map that `has_land` keeps its lines apart."""
    geometries = [wkb.decode(row["new"]) for row in rows]
    units, strands, parts = Units(unit, geometries), [], []
    for index, (row, geometry) in enumerate(zip(rows, geometries, strict=True)):
        for part, (old, new) in zip(solid_parts(geometry), pairs(row, unit), strict=True):
            path = np.column_stack([new, geometry.paths[part][:, 2:]])
            strands.append(Strand(old, path, row["network"], row["is_held"], _hints(row, unit)))
            parts.append((index, part))
    woven = Strands(strands)
    if has_land:
        keep_ashore(woven, tolerance, tick)
    join_networks(woven, tolerance, tick)
    if has_land:
        keep_sides(woven, tolerance, tick)
    flag_crossings(woven, tolerance)
    paths, raised = woven.changed(), woven.flags
    changed: dict[int, list[np.ndarray]] = {}
    flags: dict[int, list[Row]] = {parts[strand][0]: [] for strand in (*paths, *dict(raised))}
    for strand, path in paths.items():
        index, part = parts[strand]
        own = changed.setdefault(index, list(geometries[index].paths))
        own[part] = np.column_stack([units.stored(path[:, :2]), path[:, 2:]])
    for strand, flag in raised:
        flags[parts[strand][0]].append(flag_record(flag, unit))
    for index, own_flags in flags.items():
        data = wkb.encode(geometries[index].with_paths(changed[index])) if index in changed else None
        yield rows[index]["number"], data, json.dumps(own_flags)


def _hints(row: Row, unit: float) -> np.ndarray:
    if not row["vectors"]:
        return NO_HINTS
    hints = np.array(row["vectors"], float).reshape(-1, 5)
    hints[:, :2] += row["origin"]
    hints[:, :4] *= unit
    hints[:, 4] = np.maximum(hints[:, 4], row["vouched"])
    return hints
