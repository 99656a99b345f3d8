"""What the jobs on rivers and rubber sheets share: reading the snapshot, judging new geometry, and staging it."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from snakecore.db.database import Query
from snakecore.geometry import wkb
from snakecore.model import Row


def as_array(numbers: Iterable[int]) -> str:
    """The text of an SQL array."""
    return "{" + ",".join(map(str, numbers)) + "}"


def snapshot(query: Query, run_id: int, features: Iterable[int]) -> list[Row]:
    """`feature`, `block`, `underground` and `wkb` of some rows of a run's snapshot, in order."""
    return list(query("SELECT * FROM snakes._snapshot($1::bigint, $2::integer[])", str(run_id), as_array(features)))


def boxes_of(rows: Sequence[Row]) -> np.ndarray:
    """(n, 4) left, bottom, right and top, from a column `box`."""
    return np.array([row["box"] for row in rows], float).reshape(-1, 4)


def meeting(boxes: np.ndarray, others: np.ndarray, margin: float) -> np.ndarray:
    """Which of the (n, 4) boxes come within `margin` of the box around the others."""
    low, high = others[:, :2].min(axis=0) - margin, others[:, 2:].max(axis=0) + margin
    return np.flatnonzero((boxes[:, :2] <= high).all(axis=1) & (boxes[:, 2:] >= low).all(axis=1))


def faults(query: Query, run_id: int, moved: dict[int, wkb.Geometry]) -> dict[int, tuple[float, float]]:
    """For each feature that its new geometry would make invalid, one place where, in the unit of the CRS."""
    shapes = json.dumps([{"feature": feature, "geom": wkb.encode(new).hex()} for feature, new in moved.items()])
    rows = query("SELECT * FROM snakes._faults($1::bigint, $2::json)", str(run_id), shapes)
    return {row["feature"]: (row["x"], row["y"]) for row in rows}


def stage(query: Query, run_id: int, records: Sequence[dict[str, Any]]) -> None:
    """Records as `staging.result_record` makes them."""
    query("SELECT snakes._stage($1::bigint, $2::json)", str(run_id), json.dumps(records))
