"""Results in the form that `snakes._stage_block` takes."""

import math
from typing import Any

import numpy as np

from snakecore.geometry import wkb
from snakecore.model import Flag, Outcome


def flag_record(flag: Flag, unit: float) -> dict[str, Any]:
    place = wkb.Geometry(wkb.POINT if len(flag.xy) == 1 else wkb.LINE, (flag.xy / unit,))
    record = {"code": flag.code, "value": _number(flag.value), "geom": wkb.encode(place).hex()}
    if flag.gain is not None:
        record["gain"] = _number(flag.gain)
    if flag.proposal is not None:
        record["proposal"] = wkb.encode(wkb.Geometry(wkb.LINE, (flag.proposal / unit,))).hex()
    return record


def result_record(
    feature: int, outcome: Outcome, old: wkb.Geometry, new: wkb.Geometry | None, unit: float
) -> dict[str, Any]:
    vectors = outcome.vectors / (unit, unit, unit, unit, 1)
    vectors[:, :2] -= np.concatenate(old.paths)[:, :2].min(axis=0)
    return {
        "feature": feature,
        "geom": None if new is None else wkb.encode(new).hex(),
        "status": outcome.status,
        "confidence": _number(outcome.confidence),
        "shift": _number(outcome.shift),
        "width": _number(outcome.width),
        "found": _number(outcome.found),
        "flags": [flag_record(flag, unit) for flag in outcome.flags],
        "vectors": vectors[np.isfinite(vectors).all(axis=1)].round(4).ravel().tolist(),
    }


def _number(value: float | None) -> float | None:
    """To the precision that means something to a reader."""
    return round(float(value), 3) if value is not None and math.isfinite(value) else None
