"""One block of a run's snapshot as arrays, and the form in which its results are staged."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from snakecore.db.database import Query
from snakecore.db.survey import SurveySource
from snakecore.geometry import wkb
from snakecore.geometry.lines import Units, ties_of
from snakecore.model import Feature, Guide, Row, Tick, Ties

Record = dict[str, Any]


@dataclass(frozen=True)
class Solution:
    """What `snakes._stage_block` stores."""

    results: Sequence[Record] = ()
    """Rows of `snakes._staged`, at most one for each feature that the block owns."""
    joints: Sequence[Record] = ()
    """Rows of `snakes._joints`."""
    output: Any = field(default_factory=list)
    """What belongs to no feature, as JSON. The verb's finish reads it."""


class Block:
    """The features that a block owns, and those around them. Reading needs one open transaction."""

    def __init__(self, query: Query, run_id: int, number: int, tick: Tick):
        self.query, self.tick, self._key = query, tick, (str(run_id), str(number))
        self.run_id = run_id
        (self.task,) = self.read("_block")
        self.unit: float = self.task["unit"]
        """Metres in one unit of the CRS."""
        self.options: dict[str, Any] = json.loads(self.task["options"])
        self.input = json.loads(self.task["input"] or "[]")
        self.rows = self.read("_block_features")
        self.geometries = [wkb.decode(row["wkb"]) for row in self.rows]
        self.units = Units(self.unit, self.geometries)

    def read(self, function: str, *arguments: str) -> list[Row]:
        """The rows of an SQL function of the run and the block. Any further arguments name tables."""
        tables = "".join(f", ${number}::regclass" for number, _ in enumerate(arguments, 3))
        statement = f"SELECT * FROM snakes.{function}($1::bigint, $2::integer{tables})"
        return list(self.query(statement, *self._key, *arguments))

    @cached_property
    def source(self) -> SurveySource:
        return SurveySource(self.query, self.task["survey"])

    @cached_property
    def features(self) -> list[Feature]:
        stated = ("fixed", "context", "width", "underground", "on_bridge", "road_class", "lanes", "accuracy", "newer")
        return [
            Feature(
                self.units.parts(geometry),
                **{name: row[name] for name in stated},
                pins=tuple((x, y) for path in self._paths(row["pins"]) for x, y in path.tolist()),
                settled=tuple(self._paths(row["settled"])),
            )
            for row, geometry in zip(self.rows, self.geometries, strict=True)
        ]

    @property
    def guides(self) -> list[Guide]:
        """The lines of the map's other networks around the block."""
        guides = []
        for row in self.read("_block_guides"):
            parts = self._paths(row["wkb"])
            if row["kind"] == "river":
                guides += [
                    Guide(Feature((xy,)), "river", found)
                    for xy, found in zip(parts, self._paths(row["found"]), strict=True)
                ]
            elif parts := [xy for xy in parts if np.ptp(xy, axis=0).any()]:
                stated = {name: row[name] for name in ("width", "road_class", "lanes")}
                guides.append(Guide(Feature(tuple(parts), **stated), row["kind"]))
        return guides

    @cached_property
    def tie_rows(self) -> list[Row]:
        return self.read("_block_ties")

    @property
    def ties(self) -> Ties:
        return ties_of(self.tie_rows)

    def faults(self, moved: dict[int, wkb.Geometry]) -> dict[int, np.ndarray]:
        """For each member, by its index, that a new geometry would make invalid: (2,) one place where, in metres."""
        index = {self.rows[member]["feature"]: member for member in moved}
        shapes = [{"feature": feature, "geom": wkb.encode(moved[member]).hex()} for feature, member in index.items()]
        rows = self.query("SELECT * FROM snakes._faults($1::bigint, $2::json)", self._key[0], json.dumps(shapes))
        return {index[row["feature"]]: np.array([row["x"], row["y"]]) * self.unit for row in rows}

    def stage(self, solution: Solution) -> None:
        parts = (json.dumps(part) for part in (solution.results, solution.joints, solution.output))
        self.query(
            "SELECT snakes._stage_block($1::bigint, $2::integer, $3::json, $4::json, $5::json)", *self._key, *parts
        )

    def _paths(self, data: bytes | None) -> list[np.ndarray]:
        return [path[:, :2] * self.unit for path in wkb.decode(data).paths] if data else []
