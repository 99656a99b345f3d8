"""Adapting the lines of one block of a run, or of one geometry."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from snakecore.db.database import Query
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


def solve_block(query: Query, run_id: int, block: int, tick: Tick) -> None:
    """Adapt the features that a block owns, and stage the results. It needs one open transaction."""
    # Coordinates come as text over a connection, and a session may have asked for fewer digits.
    query("SELECT set_config('extra_float_digits', '1', true)")
    (run,) = query("SELECT survey, kind, search_radius, options::text FROM snakes._run($1::bigint)", str(run_id))
    settings = solver_settings(query, run["kind"], run["search_radius"], run["options"])
    source = SurveySource(query, run["survey"])
    key = str(run_id), str(block)
    rows = list(query("SELECT * FROM snakes._block_features($1::bigint, $2::integer)", *key))
    ties = list(query("SELECT * FROM snakes._block_ties($1::bigint, $2::integer)", *key))

    geometries = [wkb.decode(row["wkb"]) for row in rows]
    units = Units(source.unit, geometries)
    features = [
        Feature(units.parts(geometry), row["fixed"], row["context"], row["width"], row["underground"], row["on_bridge"])
        for row, geometry in zip(rows, geometries, strict=True)
    ]
    outcomes = adapt_either_way(features, ties_of(ties), source, settings, tick)

    results, adapted = [], []
    for row, geometry, outcome in zip(rows, geometries, outcomes, strict=True):
        tick()
        adapted.append(units.adapted(geometry, outcome.lines) if outcome else None)
        if outcome:
            results.append(result_record(row["feature"], outcome, geometry, adapted[-1], source.unit))
    joints = list(_joints(ties, rows, outcomes, adapted))
    staging = "SELECT snakes._stage_block($1::bigint, $2::integer, $3::json, $4::json)"
    query(staging, *key, json.dumps(results), json.dumps(joints))


def adapt_geometry(data: bytes, ties: Sequence[Row], source: SurveySource, settings: Settings, tick: Tick) -> bytes:
    """The WKB of one line geometry, adapted."""
    geometry = wkb.decode(data)
    units = Units(source.unit, [geometry])
    (outcome,) = adapt_either_way([Feature(units.parts(geometry))], ties_of(ties), source, settings, tick)
    adapted = units.adapted(geometry, outcome.lines) if outcome else None
    return wkb.encode(adapted or geometry)


def _joints(
    ties: Sequence[Row],
    rows: Sequence[Row],
    outcomes: Sequence[Outcome | None],
    adapted: Sequence[wkb.Geometry | None],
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
        if geometry and outcome.lines:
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
