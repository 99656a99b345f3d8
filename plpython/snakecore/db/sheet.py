"""Carrying the moves of one run to the snapshot of another, block by block."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from snakecore.db import shapes
from snakecore.db.database import Query
from snakecore.db.staging import flag_record
from snakecore.errors import InputError
from snakecore.geometry import wkb
from snakecore.geometry.contacts import contacts, signed_area
from snakecore.geometry.graph import norm
from snakecore.geometry.lines import Units, at_positions
from snakecore.geometry.unfolding import Calm
from snakecore.model import Flag, Line, Row, Tick
from snakecore.verbs.sheet.field import Field
from snakecore.verbs.sheet.moves import Move
from snakecore.verbs.sheet.warp import warp

_ATTEMPTS = 8
"""How often folds are calmed, each time twice as widely."""


@dataclass
class Sheet:
    query: Query
    run_id: int
    source_run: int
    unit: float
    reach: float
    min_trust: float
    block_size: float
    tick: Tick
    calm: Calm = field(default_factory=Calm)

    def solve(self) -> None:
        """Stage every feature that moves."""
        index = self.query("SELECT * FROM snakes._snapshot_boxes($1::bigint)", str(self.run_id))
        lines = self.query("SELECT * FROM snakes._change_boxes($1::bigint)", str(self.source_run))
        boxes, line_boxes = shapes.boxes_of(index) * self.unit, shapes.boxes_of(lines) * self.unit
        free = np.flatnonzero([row["block"] is not None for row in index])
        _, square = np.unique(
            np.floor((boxes[free, :2] + boxes[free, 2:]) / 2 / self.block_size) @ [1, 1e7], return_inverse=True
        )
        blocks = [free[square == number] for number in range(square.max(initial=-1) + 1)]
        waiting = blocks
        for _ in range(_ATTEMPTS):
            folds = [np.empty((0, 4))]
            for own in waiting:
                near = (index[i]["feature"] for i in shapes.meeting(boxes, boxes[own], self.reach).tolist())
                changes = (lines[i]["change_id"] for i in shapes.meeting(line_boxes, boxes[own], self.reach).tolist())
                reading = "SELECT * FROM snakes._moves($1::bigint, $2::bigint[])"
                moves = [
                    m
                    for row in self.query(reading, str(self.source_run), shapes.as_array(changes))
                    for m in self._moves(row)
                ]
                rows = shapes.snapshot(self.query, self.run_id, near)
                folds += self._solve_block(rows, {index[i]["feature"] for i in own.tolist()}, moves)
            found, known = np.concatenate(folds), len(self.calm.places)
            if not len(found):
                return
            self.calm.add(found[:, :2], found[:, 2:])
            calmed = np.array([np.r_[c - 3 * r, c + 3 * r] for c, r, _ in self.calm.places[known:]])
            waiting = [own for own in blocks if len(shapes.meeting(calmed, boxes[own], 0))]
        x, y = found[0, :2] / self.unit
        raise InputError(
            f"the shifts of run {self.source_run} would make the layer invalid",
            detail=f"They fold it over at ({x:.1f}, {y:.1f}).",
            hint="Give a larger reach or min_trust, or reject the feature that moved wrongly there.",
        )

    def _moves(self, row: Row) -> list[Move]:
        old, new = (self._paths(wkb.decode(row[name])) for name in ("old", "new"))
        vectors = np.array(row["vectors"], float).reshape(-1, 5)
        vectors[:, :2] += row["origin"]
        vectors[:, :4] *= self.unit
        vectors[:, 4] = np.maximum(vectors[:, 4], row["vouched"])
        return [Move.between(*pair, vectors) for pair in zip(old, new, strict=True)]

    def _paths(self, geometry: wkb.Geometry) -> list[np.ndarray]:
        return [geometry.paths[index][:, :2] * self.unit for index in _solid(geometry)]

    def _solve_block(self, rows: list[Row], own: set[int], moves: list[Move]) -> list[np.ndarray]:
        """Stages the own features, and returns (1, 4) the place and move of each fold."""
        geometries = {row["feature"]: wkb.decode(row["wkb"]) for row in rows}
        paths = {feature: self._paths(geometry) for feature, geometry in geometries.items()}
        held = [path for row in rows if row["block"] is None for path in paths[row["feature"]]]
        sheet = Field(moves, held, self.min_trust, self.reach, self.calm, self.tick)
        vertices = np.concatenate([path for group in paths.values() for path in group])
        warped = iter(warp([path for feature in sorted(own) for path in paths[feature]], vertices, sheet))
        lines = {feature: [next(warped) for _ in paths[feature]] for feature in sorted(own)}

        units = Units(self.unit, list(geometries.values()))
        moved, records, folds = {}, [], []
        for feature, new in lines.items():
            self.tick()
            record, geometry = self._record(geometries[feature], paths[feature], new, units)
            records.append({"feature": feature, **record})
            if geometry:
                moved[feature] = geometry
                pairs = zip(paths[feature], new, strict=True) if geometry.rings else ()
                folds += [_fold(old, line, 0.0) for old, line in pairs if signed_area(old) * signed_area(line.xy) < 0]
        for feature, place in shapes.faults(self.query, self.run_id, moved).items():
            met = contacts(np.array([place]) * self.unit, [line.xy for line in lines[feature]], 0.01)
            part, position = (met.line[0], met.position[0]) if len(met.line) else (0, 0.0)
            folds.append(_fold(paths[feature][part], lines[feature][part], position))
        shapes.stage(self.query, self.run_id, records)
        return folds

    def _record(
        self, geometry: wkb.Geometry, old: list[np.ndarray], new: list[Line], units: Units
    ) -> tuple[dict[str, Any], wkb.Geometry | None]:
        before = np.concatenate([at_positions(path, line.position) for path, line in zip(old, new, strict=True)])
        after = np.concatenate([line.xy for line in new])
        # A vertex that was added where a neighbour has one may lie a hair off the segment, and that is no move.
        is_vertex = np.concatenate([line.position % 1 == 0 for line in new])
        shift = norm(after - before)
        if not (shift > np.where(is_vertex, 0, 0.005)).any():
            return {}, None
        paths = list(geometry.paths)
        for index, line in zip(_solid(geometry), new, strict=True):
            paths[index] = at_positions(paths[index], line.position)
            paths[index][:, :2] = units.stored(line.xy)
        result = geometry.with_paths(paths)
        flags = [flag_record(Flag("sheet_folded", after[[i]]), self.unit) for i in self.calm.nearest(before)]
        return {"geom": wkb.encode(result).hex(), "shift": round(float(shift.max()), 3), "flags": flags}, result


def _solid(geometry: wkb.Geometry) -> list[int]:
    """The paths that are not empty; an empty point is stored as NaN."""
    return [index for index, path in enumerate(geometry.paths) if len(path) and np.isfinite(path[0, 0])]


def _fold(old: np.ndarray, line: Line, position: float) -> np.ndarray:
    """(1, 4) where the place at a position on the new line came from, and its move."""
    after = at_positions(np.column_stack([line.xy, line.position]), np.array([position]))
    before = at_positions(old, after[:, 2])
    return np.hstack([before, after[:, :2] - before])
