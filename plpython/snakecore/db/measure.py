"""Measuring the roads of one block of a run."""

from dataclasses import replace
from typing import Any

import numpy as np

from snakecore.db.block import Block, Solution
from snakecore.geometry import wkb
from snakecore.geometry.lines import Units
from snakecore.verbs.measure.heights import known_heights
from snakecore.verbs.measure.priors import prior
from snakecore.verbs.measure.roads import Road, grades, road
from snakecore.verbs.measure.sections import Measurements, measure_sections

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
"""The figures of a road, each with the number of decimals that is stored."""
_SECTION_STRIDE = 2
"""Neighbouring sections share most of their samples, so only every other one is stored."""


def solve(block: Block) -> Solution:
    z_unit = block.query("SELECT z_unit FROM snakes._survey($1)", block.task["survey"])[0]["z_unit"]
    roads = [replace(each, fixed=False, context=each.fixed or each.context) for each in block.features]
    priors = [prior(each.road_class, each.lanes, each.width) for each in roads]
    scale = np.array([block.unit, block.unit, z_unit])
    known = [path * scale for row in block.read("_block_centrelines") for path in wkb.decode(row["wkb"]).paths]
    sections = measure_sections(
        roads, block.ties, priors, block.source, block.tick, lambda graph: known_heights(graph, known)
    )

    grade, results = grades(sections), []
    table = _section_table(sections, grade, block.unit)
    for index, row in enumerate(block.rows):
        block.tick()
        if not roads[index].context:
            found = road(sections, grade, index)
            own = table[found.stations][::_SECTION_STRIDE].copy()
            own[:, :2] -= np.concatenate(block.geometries[index].paths)[:, :2].min(axis=0)
            own[:, 2] -= sections.stations.measure[found.stations.start]
            # The server reads an array's own notation much faster than a list in JSON.
            stored = "{" + str(own.round(5).ravel().tolist())[1:-1].replace("nan", "NULL") + "}"
            details = {"sections": stored, **_record(found, block.units, z_unit)}
            results.append({"feature": row["feature"], "details": details})
    return Solution(results)


def _section_table(sections: Measurements, grade: np.ndarray, unit: float) -> np.ndarray:
    """(s, 12) in the order in which `snakes.road_sections` reads them."""
    return np.column_stack(
        [
            sections.axis / unit,
            sections.stations.measure,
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
