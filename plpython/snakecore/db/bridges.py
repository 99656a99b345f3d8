"""Finding the bridges of one block of a run."""

import json
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from snakecore.db.database import Query
from snakecore.db.survey import SurveySource
from snakecore.evidence.bridges.bridge import Bridge
from snakecore.evidence.bridges.candidates import Candidate, candidates, from_rows
from snakecore.evidence.bridges.detect import detect
from snakecore.geometry import wkb
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.geometry.lines import Units, ties_of
from snakecore.model import Feature, Tick

_SPACING = 4.0
_ONE_PLACE = 15.0
"""Metres within which candidates that show no bridge are reported once."""
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) / 2


def find_bridges(query: Query, run_id: int, block: int, crossing: int | None, tick: Tick) -> None:
    """Look at the candidates that are nearest to a block's own roads. `crossing` is the OID of another layer."""
    key = str(run_id), str(block)
    (run,) = query("SELECT survey, search_radius FROM snakes._run($1::bigint)", key[0])
    source, radius = SurveySource(query, run["survey"]), run["search_radius"]
    rows = list(query("SELECT * FROM snakes._block_features($1::bigint, $2::integer)", *key))
    ties = ties_of(query("SELECT * FROM snakes._block_ties($1::bigint, $2::integer)", *key))
    geometries = [wkb.decode(row["wkb"]) for row in rows]
    units = Units(source.unit, geometries)
    graph = Graph.of(Chains.of([Feature(units.parts(geometry)) for geometry in geometries], ties), _SPACING)

    def nodes(state: str) -> np.ndarray:
        return graph.on(np.array([row[state] for row in rows]))

    places = candidates(graph, source, nodes("on_bridge"), ~nodes("underground"), radius)
    nearest = KDTree(graph.xy).query(np.reshape([place.xy for place in places], (-1, 2)))[1]
    places = [place for place, node in zip(places, nearest, strict=True) if not rows[graph.feature[node]]["context"]]
    others = "SELECT * FROM snakes._block_crossings($1::bigint, $2::integer, nullif($3::oid, 0))"
    places += from_rows(query(others, *key, str(crossing or 0)), "crossing", source.unit)

    kept: list[tuple[Candidate, Bridge | None]] = []
    for place, bridge in zip(places, detect(places, source, radius, tick), strict=True):
        if not any(found is bridge and (bridge or np.hypot(*(place.xy - at.xy)) < _ONE_PLACE) for at, found in kept):
            kept.append((place, bridge))
    records = [_record(place, bridge, source.unit) for place, bridge in kept]
    query("SELECT snakes._store_bridges($1::bigint, $2::json)", key[0], json.dumps(records))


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
