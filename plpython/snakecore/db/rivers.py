"""The polygons or lines of one block of a run on rivers, and the mouths of the streams that end on them."""

from dataclasses import replace

import numpy as np

from snakecore.db.block import Block, Solution
from snakecore.db.options import solver_settings
from snakecore.db.staging import result_record
from snakecore.geometry import wkb
from snakecore.geometry.graph import norm
from snakecore.model import Feature, Line
from snakecore.settings import SEARCH_RADII, Settings
from snakecore.verbs.network.adapt import shared_error
from snakecore.verbs.rivers.adapt import adapt_polygons
from snakecore.verbs.rivers.course import OVERSHOOT
from snakecore.verbs.rivers.mouths import Mouths
from snakecore.verbs.rivers.outline import Polygon
from snakecore.verbs.rivers.settings import RiverSettings


def solve(block: Block) -> Solution:
    """The output has a row for each mouth: the stream's number, part and vertex, then x and y before and after."""
    settings = solver_settings(block.query, "river", block.task["search_radius"], block.options)
    assert isinstance(settings, RiverSettings)
    units, geometries = block.units, block.geometries
    polygons = [_polygon(feature, geometry) for feature, geometry in zip(block.features, geometries, strict=True)]

    def faults(rings: dict[int, tuple[Line, ...]]) -> np.ndarray:
        moved = {index: units.adapted(geometries[index], lines) or geometries[index] for index, lines in rings.items()}
        return np.reshape(list(block.faults(moved).values()), (-1, 2))

    rows = block.read("_block_streams")
    streams = [Feature(units.parts(wkb.decode(row["wkb"]))) for row in rows]
    banks = [ring for polygon in polygons if not polygon.fixed for ring in polygon.rings]
    mouths = Mouths.of(streams, banks, block.task["snap_tolerance"])
    number, held = np.array([(row["feature"], row["fixed"]) for row in rows], int).reshape(-1, 2)[mouths.vertex[:, 0]].T
    shared = shared_error(guides, block.source, block.tick) if (guides := block.guides) else np.empty((0, 4))
    if settings.search_radius == Settings.search_radius:
        # A whole map may lie farther off than banks are looked for.
        farthest = norm(shared[:, 2:]).max(initial=0) + OVERSHOOT
        settings = replace(settings, search_radius=float(np.clip(farthest, settings.search_radius, SEARCH_RADII[1])))
    adapted = adapt_polygons(
        polygons,
        block.source,
        settings,
        mouths=mouths.foot,
        held=mouths.foot[held > 0],
        ties=block.ties if polygons[0].holes is None else None,
        faults=faults,
        shared=shared,
        tick=block.tick,
    )
    results = [
        result_record(row["feature"], outcome, geometry, units.adapted(geometry, outcome.lines), block.unit)
        for row, geometry, outcome in zip(block.rows, geometries, adapted.outcomes, strict=True)
        if outcome
    ]
    return Solution(
        results, output=np.column_stack([number, mouths.vertex[:, 1:], mouths.foot, adapted.mouths]).tolist()
    )


def _polygon(feature: Feature, geometry: wkb.Geometry) -> Polygon:
    holes = None
    if geometry.rings:
        is_hole = [ring > 0 for count in geometry.rings for ring in range(count)]
        holes = tuple(hole for hole, path in zip(is_hole, geometry.paths, strict=True) if len(path))
    return Polygon(feature.parts, holes, feature.fixed, feature.underground, feature.pins, feature.settled)
