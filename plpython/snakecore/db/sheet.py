"""The features of one block of a rubber sheet, and the moves that it carries to them."""

from collections.abc import Sequence

import numpy as np

from snakecore.db.block import Block, Solution
from snakecore.db.staging import flag_record
from snakecore.geometry import wkb
from snakecore.geometry.lines import Units, at_positions
from snakecore.model import Line, Row
from snakecore.verbs.sheet.carry import carry
from snakecore.verbs.sheet.moves import Move


def solve(block: Block) -> Solution:
    """The output is the block's folds, and the input those of all blocks in each earlier attempt."""

    def faults(moved: dict[int, tuple[Line, ...]]) -> dict[int, np.ndarray]:
        return block.faults({i: _moved(block.geometries[i], lines, block.units) for i, lines in moved.items()})

    outcomes, folds = carry(
        [_paths(geometry, block.unit) for geometry in block.geometries],
        block.features,
        [bool(geometry.rings) for geometry in block.geometries],
        [move for row in block.read("_block_moves") for move in _moves(row, block.unit)],
        [np.array(found) for found in block.input],
        min_trust=block.options["min_trust"],
        reach=block.options["reach"],
        faults=faults,
        tick=block.tick,
    )
    results = [
        {
            "feature": block.rows[index]["feature"],
            "geom": wkb.encode(_moved(block.geometries[index], outcome.lines or (), block.units)).hex(),
            "shift": round(outcome.shift, 3),
            "flags": [flag_record(flag, block.unit) for flag in outcome.flags],
        }
        for index, outcome in outcomes.items()
    ]
    return Solution(results, output=folds.tolist())


def _moves(row: Row, unit: float) -> list[Move]:
    old, new = (_paths(wkb.decode(row[name]), unit) for name in ("old", "new"))
    vectors = np.array(row["vectors"], float).reshape(-1, 5)
    vectors[:, :2] += row["origin"]
    vectors[:, :4] *= unit
    vectors[:, 4] = np.maximum(vectors[:, 4], row["vouched"])
    return [Move.between(*pair, vectors) for pair in zip(old, new, strict=True)]


def _paths(geometry: wkb.Geometry, unit: float) -> list[np.ndarray]:
    return [geometry.paths[index][:, :2] * unit for index in _solid(geometry)]


def _moved(geometry: wkb.Geometry, lines: Sequence[Line], units: Units) -> wkb.Geometry:
    paths = list(geometry.paths)
    for index, line in zip(_solid(geometry), lines, strict=True):
        paths[index] = at_positions(paths[index], line.position)
        paths[index][:, :2] = units.stored(line.xy)
    return geometry.with_paths(paths)


def _solid(geometry: wkb.Geometry) -> list[int]:
    """The paths that are not empty; an empty point is stored as NaN."""
    return [index for index, path in enumerate(geometry.paths) if len(path) and np.isfinite(path[0, 0])]
