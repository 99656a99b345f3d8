"""Adapting the lines of one block of a run, or of one geometry."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from snakecore.db.block import Block, Solution
from snakecore.db.options import solver_settings
from snakecore.db.staging import result_record
from snakecore.db.survey import SurveySource
from snakecore.geometry import wkb
from snakecore.geometry.lines import Units, solid_parts, ties_of
from snakecore.model import Feature, Outcome, Row, Tick
from snakecore.settings import Settings
from snakecore.verbs.network.direction import adapt_either_way

_TOUCHING = 1e-3
"""An end this close to the middle of a segment is the place of their junction, for both lines."""


def solve(block: Block) -> Solution:
    settings = solver_settings(block.query, block.task["kind"], block.task["search_radius"], block.options)
    outcomes = adapt_either_way(block.features, block.ties, block.source, settings, block.tick, block.guides)
    results, adapted, units = [], [], Units(block.unit, block.geometries, block.source.z_unit)
    for row, geometry, outcome in zip(block.rows, block.geometries, outcomes, strict=True):
        block.tick()
        changed = units.adapted(geometry, outcome.lines) if outcome else None
        adapted.append(changed or geometry)
        if outcome:
            results.append(result_record(row["feature"], outcome, geometry, changed, block.unit))
    return Solution(results, list(_joints(block.tie_rows, block.rows, outcomes, adapted)))


def adapt_geometry(
    data: bytes, ties: Sequence[Row], source: SurveySource, settings: Settings, accuracy: float | None, tick: Tick
) -> bytes:
    """The WKB of one line geometry, adapted."""
    geometry = wkb.decode(data)
    units = Units(source.unit, [geometry], source.z_unit)
    feature = Feature(units.parts(geometry), accuracy=accuracy)
    (outcome,) = adapt_either_way([feature], ties_of(ties), source, settings, tick)
    adapted = units.adapted(geometry, outcome.lines) if outcome else None
    return wkb.encode(adapted or geometry)


def _joints(
    ties: Sequence[Row],
    rows: Sequence[Row],
    outcomes: Sequence[Outcome | None],
    adapted: Sequence[wkb.Geometry],
) -> Iterator[dict[str, Any]]:
    """A row of `snakes._joints` for each tie of an owned feature."""
    vertices = defaultdict(list)
    for tie in ties:
        if not tie["position"] % 1:
            vertices[tie["junction"]].append((tie["x"], tie["y"]))
    for tie in ties:
        outcome, geometry = outcomes[tie["feature"]], adapted[tie["feature"]]
        if outcome is None:
            continue
        old = tie["x"], tie["y"]
        if tie["position"] % 1:
            old = next((end for end in vertices[tie["junction"]] if math.dist(end, old) < _TOUCHING), old)
        part, vertex, (x, y) = tie["part"], 0, old
        if outcome.lines:
            vertex = int(np.abs(outcome.lines[part].position - tie["position"]).argmin())
            part = solid_parts(geometry)[part]
            x, y = geometry.paths[part][vertex, :2].tolist()
        yield {
            "feature": rows[tie["feature"]]["feature"],
            "part": part,
            "vertex": vertex,
            "junction_x": tie["junction_x"],
            "junction_y": tie["junction_y"],
            "old_x": old[0],
            "old_y": old[1],
            "new_x": x,
            "new_y": y,
        }
