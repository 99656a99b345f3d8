"""Looking for missing lines in the squares of one block of a run."""

import numpy as np

from snakecore.db.block import Block, Solution
from snakecore.geometry import wkb
from snakecore.model import Feature
from snakecore.verbs.missing import find, joining
from snakecore.verbs.missing.candidates import Candidates


def solve(block: Block) -> Solution:
    """The output is the lines in the box around each square, which `snakes._joined_squares` cuts to it."""
    output, kind = [], block.task["kind"]
    for task in block.input:
        box = np.array(task["box"]) * block.unit
        if found := Candidates.within(box, block.source, kind, block.tick):
            wider = (box + np.array([-2, -2, 2, 2]) * joining.MISPLACED) / block.unit
            literal = "{" + ",".join(map(str, wider.tolist())) + "}"
            rows = block.query(
                "SELECT * FROM snakes._known_lines($1::bigint, $2::float8[])", str(block.run_id), literal
            )
            features = [
                Feature((path * block.unit,), context=row["is_rejected"], underground=row["is_hidden"])
                for row in rows
                for path in wkb.decode(row["wkb"]).paths
            ]
            for line in find.find_missing(
                found, features, find.shipped(kind), block.options["min_confidence"], block.tick
            ):
                geom = wkb.encode(wkb.Geometry(1000 + wkb.LINE, (line.xyz / block.unit,))).hex()
                output.append({"geom": geom, "confidence": line.confidence, "square": task["square"]})
    return Solution(output=output)
