"""The streams that follow the banks of a run on rivers. They are one block."""

import numpy as np

from snakecore.db.block import Block, Solution
from snakecore.geometry import wkb
from snakecore.model import Feature
from snakecore.verbs.rivers.mouths import Mouths, follow


def solve(block: Block) -> Solution:
    """The input is the output of each block of the rivers."""
    vertex, foot, target = np.split(np.reshape([mouth for found in block.input for mouth in found], (-1, 7)), [3, 5], 1)
    if (foot == target).all():
        return Solution()
    vertex[:, 0] = np.searchsorted([row["feature"] for row in block.rows], vertex[:, 0])
    streams = [Feature(feature.parts, feature.fixed) for feature in block.features]
    outcomes = follow(streams, block.ties, Mouths(vertex.astype(int), foot), target)
    return Solution(
        [
            {"feature": row["feature"], "geom": wkb.encode(new).hex(), "shift": round(outcome.shift, 3)}
            for row, geometry, outcome in zip(block.rows, block.geometries, outcomes, strict=True)
            if (new := block.units.adapted(geometry, outcome.lines))
        ]
    )
