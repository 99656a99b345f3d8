"""Finding the bridges of one block of a run."""

from typing import Any

import numpy as np

from snakecore.db.block import Block, Solution
from snakecore.evidence.bridges.bridge import Bridge
from snakecore.evidence.bridges.candidates import Candidate, from_rows
from snakecore.geometry import wkb
from snakecore.verbs.bridges.find import find_bridges

_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) / 2


def solve(block: Block) -> Solution:
    """The output is the rows of `snakes._bridges`."""
    rows = block.read("_block_crossings", block.options["crossing"]) if "crossing" in block.options else []
    crossings = from_rows(rows, "crossing", block.unit)
    found = find_bridges(block.features, block.ties, crossings, block.source, block.task["search_radius"], block.tick)
    return Solution(output=[_record(place, bridge, block.unit) for place, bridge in found])


def _record(place: Candidate, bridge: Bridge | None, unit: float) -> dict[str, Any]:
    record = {"origin": place.origin, "mapped": wkb.encode(wkb.Geometry(wkb.POINT, (place.xy[None] / unit,))).hex()}
    if bridge is None:
        return record
    ring = bridge.centre + (_CORNERS * [bridge.length, bridge.width]) @ bridge.frame
    return {
        **record,
        **{name: round(getattr(bridge, name), 2) for name in ("length", "width", "height", "clearance", "correlation")},
        "deck": wkb.encode(wkb.Geometry(wkb.POLYGON, (ring / unit,), (1,))).hex(),
        "azimuth": round(float(np.degrees(np.arctan2(*bridge.direction))), 1) % 180,
        "surface": bridge.surface,
    }
