"""Measuring the roads of one block of a run."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from snakecore.db.database import Query
from snakecore.db.survey import SurveySource
from snakecore.geometry import wkb
from snakecore.geometry.graph import Graph
from snakecore.geometry.lines import Units, ties_of
from snakecore.model import Feature, Tick
from snakecore.verbs.measure.priors import prior
from snakecore.verbs.measure.roads import Road, grades, road
from snakecore.verbs.measure.sections import Sections, measure_sections

_MULTILINE, _MULTIPOLYGON, _MULTILINE_Z = 5, 6, 1005
_FIGURES = {
    "width": 2,
    "measured_share": 2,
    "grade": 2,
    "max_grade": 2,
    "cross_slope": 2,
    "curvature": 5,
    "max_curvature": 5,
    "length_3d": 2,
}
"""With the decimals that are stored."""
_SECTION_STRIDE = 2
"""Neighbouring sections share most of their samples, so only every other one is stored."""


def measure_block(query: Query, run_id: int, block: int, tick: Tick) -> None:
    """Measure the features that a block owns, and store the results."""
    key = str(run_id), str(block)
    (run,) = query("SELECT r.survey, g.z_unit FROM snakes._run($1::bigint) r, snakes._survey_grid(r.survey) g", key[0])
    source, z_unit = SurveySource(query, run["survey"]), run["z_unit"]
    rows = list(query("SELECT * FROM snakes._block_roads($1::bigint, $2::integer)", *key))
    ties = ties_of(query("SELECT * FROM snakes._block_ties($1::bigint, $2::integer)", *key))
    geometries = [wkb.decode(row["wkb"]) for row in rows]
    units = Units(source.unit, geometries)
    features = [
        Feature(
            units.parts(geometry), context=not row["owned"], underground=row["underground"], on_bridge=row["on_bridge"]
        )
        for row, geometry in zip(rows, geometries, strict=True)
    ]
    priors = [prior(row["road_class"], row["lanes"], row["width"]) for row in rows]
    settled = [path for row in rows if row["centreline"] for path in wkb.decode(row["centreline"]).paths]
    scale = np.array([source.unit, source.unit, z_unit])
    sections = measure_sections(
        features, ties, priors, source, tick, lambda graph: _pinned(graph, [path * scale for path in settled])
    )

    grade, records = grades(sections), []
    table = _section_table(sections, grade, source.unit)
    for index, row in enumerate(rows):
        tick()
        if row["owned"]:
            corner = np.concatenate(geometries[index].paths)[:, :2].min(axis=0)
            found = road(sections, grade, index)
            own = table[found.stations][::_SECTION_STRIDE].copy()
            own[:, :2] -= corner
            own[:, 2] -= sections.stations.graph.stop[found.stations.start]
            stored = [None if value != value else value for value in own.round(5).ravel().tolist()]
            records.append({"feature": row["feature"], "sections": stored, **_record(found, units, z_unit)})
    query("SELECT snakes._store_measures($1::bigint, $2::json)", key[0], json.dumps(records))


def _pinned(graph: Graph, settled: Sequence[np.ndarray]) -> np.ndarray:
    """(n,) the heights that junctions have from the (m, 3) centrelines of earlier blocks and runs, or NaN."""
    height = np.full(len(graph), np.nan)
    if settled:
        chains, vertices = graph.chains, np.concatenate(settled)
        distance, nearest = KDTree(vertices[:, :2]).query(chains.lines.at(chains.cut), distance_upper_bound=1e-4)
        met = np.isfinite(distance)
        height[chains.cut_knot[met]] = vertices[nearest[met], 2]
    return height


def _section_table(sections: Sections, grade: np.ndarray, unit: float) -> np.ndarray:
    """(s, 12) in the order in which `snakes.road_sections` reads them."""
    return np.column_stack(
        [
            sections.axis / unit,
            sections.stations.graph.stop,
            sections.width,
            *sections.borders.kind,
            *(100 * sections.fall),
            grade,
            sections.curvature,
            sections.height,
            sections.seen,
        ]
    )


def _record(found: Road, units: Units, z_unit: float) -> dict[str, Any]:
    def shape(code: int, paths: list[np.ndarray]) -> str | None:
        stored = tuple(np.column_stack([units.stored(path[:, :2]), (path[:, 2:] / z_unit).round(3)]) for path in paths)
        rings = (1,) * len(paths) if code == _MULTIPOLYGON else ()
        return wkb.encode(wkb.Geometry(code, stored, rings)).hex() if paths else None

    figures = {name: round(float(getattr(found, name)), digits) for name, digits in _FIGURES.items()}
    return {
        **{name: value for name, value in figures.items() if np.isfinite(value)},
        "right_kind": found.border_kinds[0],
        "left_kind": found.border_kinds[1],
        "centreline": shape(_MULTILINE_Z, found.centreline),
        "right_border": shape(_MULTILINE, found.borders[0]),
        "left_border": shape(_MULTILINE, found.borders[1]),
        "outline": shape(_MULTIPOLYGON, found.outline),
    }
