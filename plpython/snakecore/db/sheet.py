"""The followers of one block, and the moves that are carried to them."""

from collections.abc import Sequence

import numpy as np

from snakecore.db import moves
from snakecore.db.block import Block, Solution
from snakecore.db.staging import flag_record
from snakecore.geometry import wkb
from snakecore.geometry.graph import norm
from snakecore.geometry.lines import Units, at_positions
from snakecore.model import Flag, Line, Row
from snakecore.verbs.sheet.field import Field
from snakecore.verbs.sheet.folds import Remedies, is_turned_over, unfolded
from snakecore.verbs.sheet.ties import Ties
from snakecore.verbs.sheet.tracks import HELD, OUTLINE, WAITING, Track
from snakecore.verbs.sheet.warp import Mesh, warp


def solve(block: Block) -> Solution:
    """The input is the remedies for folds that blocks have found so far. The output has all that this one applied,
    the folds that are left, and the features that were not as they had been drawn.
    """
    rows, geometries = block.read("_block_moves"), list(block.geometries)
    units = Units(block.unit, [*geometries, *(wkb.decode(row[side]) for row in rows for side in ("old", "new"))])
    free = [index for index, row in enumerate(block.rows) if not row["fixed"]]
    back, forth = ([row for row in rows if row[way]] for way in ("leads_back", "leads_forth"))
    strays = [index for index in free if not block.rows[index]["has_start"]]
    strayed: dict[int, wkb.Geometry] = {}
    if back and forth and strays:
        # A row without a past of its own first goes back to the map as it was drawn.
        sheet = _Sheet(block, geometries, strays, units)
        strayed = sheet.moved(sheet.mesh(_tracks(block, back, True)).rigid().lines())
    geometries = [strayed.get(index, geometry) for index, geometry in enumerate(geometries)]
    sheet = _Sheet(block, geometries, free, units)
    mesh = sheet.mesh(_tracks(block, forth or back, not forth))
    is_own = np.array([not row["context"] for row in block.rows])[sheet.feature]
    owner = np.where(is_own, sheet.feature, -1)
    lines, remedies, left = unfolded(mesh, owner, Remedies.of(block.input), sheet.faults, block.tick)

    shift, results = np.zeros(len(geometries)), []
    np.maximum.at(shift, sheet.feature[mesh.path], norm(mesh.after - mesh.before))
    flags: dict[int, set[tuple[float, ...]]] = {}
    for row in np.flatnonzero(mesh.is_torn).tolist():
        flags.setdefault(owner[mesh.path[row]], set()).add(tuple(mesh.after[row]))
    for xy, radius, move in remedies.across.places:
        for index in np.unique(owner[mesh.path[mesh.may_leave & (norm(mesh.before - xy) < 4 * radius)]]):
            flags.setdefault(index, set()).add(tuple(xy + move))
    moved = strayed | sheet.moved(lines)
    for index in np.unique(owner[is_own]).tolist():
        if index in moved or block.rows[index]["has_start"]:
            results.append(
                {
                    "feature": block.rows[index]["feature"],
                    "geom": wkb.encode(moved[index]).hex() if index in moved else None,
                    "shift": round(float(shift[index]), 3),
                    "flags": [
                        flag_record(Flag("sheet_folded", np.array([xy])), block.unit)
                        for xy in sorted(flags.get(index, ()))
                    ],
                }
            )
    numbers = [block.rows[index]["feature"] for index in strayed]
    return Solution(results, output={"remedies": remedies.rows(), "folds": left.tolist(), "strayed": numbers})


class _Sheet:
    """Some of the members of a block as paths in metres."""

    def __init__(self, block: Block, geometries: Sequence[wkb.Geometry], members: Sequence[int], units: Units):
        self._block, self._geometries, self._units = block, list(geometries), units
        self._part, self._paths, feature = [], [], []
        polygon: list[int] = []
        for index in members:
            geometry, first = geometries[index], len(polygon)
            rings = np.repeat(np.arange(len(geometry.rings)), geometry.rings)
            for part in _solid(geometry):
                self._part.append(part)
                self._paths.append(geometry.paths[part][:, :2] * block.unit)
                feature.append(index)
                polygon.append(first + rings[part] if geometry.rings else -1)
        self.feature, self._polygon = np.array(feature), np.array(polygon)

    def mesh(self, tracks: list[Track]) -> Mesh:
        block = self._block
        held = [
            xy
            for row, each in zip(block.rows, block.geometries, strict=True)
            if row["fixed"]
            for xy in paths(each, block.unit)
        ]
        tracks = [*tracks, *(Track.between(xy, xy, rank=HELD) for xy in held if len(xy) > 1)]
        return warp(self._paths, self._polygon, tracks, _field(block, tracks))

    def moved(self, lines: dict[int, Line]) -> dict[int, wkb.Geometry]:
        """The geometries that have some of these paths."""
        result: dict[int, list[np.ndarray]] = {}
        for number, line in lines.items():
            index, part = int(self.feature[number]), self._part[number]
            own = result.setdefault(index, list(self._geometries[index].paths))
            own[part] = at_positions(own[part], line.position)
            own[part][:, :2] = self._units.stored(line.xy)
        return {index: self._geometries[index].with_paths(own) for index, own in result.items()}

    def faults(self, lines: dict[int, Line]) -> dict[int, np.ndarray]:
        """Implements `folds.Faults`."""
        rings = {number: line for number, line in lines.items() if self._polygon[number] >= 0}
        turned = {int(self.feature[n]): line.xy[0] for n, line in rings.items() if is_turned_over(self._paths[n], line)}
        return turned | self._block.faults(self.moved({n: line for n, line in lines.items() if len(line.xy) > 3}))


def _field(block: Block, tracks: Sequence[Track]) -> Field:
    return Field(tracks, block.options["min_trust"], block.options["reach"], block.tick)


def _tracks(block: Block, rows: Sequence[Row], backwards: bool) -> list[Track]:
    """A follower has no shift vectors. Where the lines would take its vertices tells what has become of each."""
    tracks = [track for row in rows if row["manner"] in ("line", "redrawn") for track in moves.tracks(row, block.unit)]
    outlines = [pair for row in rows if row["manner"] == "outline" for pair in moves.pairs(row, block.unit)]
    if outlines:
        xy = np.concatenate([old for old, _ in outlines])
        ties, move = Ties.of(xy, tracks), _field(block, tracks).at(xy)
        move[ties.point[::-1]] = (ties.target - xy[ties.point])[::-1]
        hints = np.split(np.column_stack([xy, move, np.ones(len(xy))]), np.cumsum([len(old) for old, _ in outlines]))
        tracks += [Track.between(*pair, each, OUTLINE) for pair, each in zip(outlines, hints, strict=False)]
    waiting = [pair for row in rows if row["manner"] == "waiting" for pair in moves.pairs(row, block.unit)]
    tracks += [Track.between(*pair, rank=WAITING) for pair in waiting]
    return [track.reversed() for track in tracks] if backwards else tracks


def paths(geometry: wkb.Geometry, unit: float) -> list[np.ndarray]:
    return [geometry.paths[index][:, :2] * unit for index in _solid(geometry)]


def _solid(geometry: wkb.Geometry) -> list[int]:
    """The paths that are not empty; an empty point is stored as NaN."""
    return [index for index, path in enumerate(geometry.paths) if len(path) and np.isfinite(path[0, 0])]
