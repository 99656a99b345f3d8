"""Shapely geometries to and from the solver of banks, without a server."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import shapely

from snakecore.model import Line, Outcome
from snakecore.rasters.source import RasterSource
from snakecore.verbs.rivers.adapt import adapt_polygons
from snakecore.verbs.rivers.outline import Polygon
from snakecore.verbs.rivers.settings import RiverSettings


def as_polygon(geometry: shapely.Geometry, **fields: Any) -> Polygon:
    parts = shapely.get_parts(geometry)
    if shapely.get_dimensions(geometry) == 1:
        return Polygon(tuple(map(shapely.get_coordinates, parts)), None, **fields)
    rings = [shapely.get_rings(part) for part in parts]
    holes = tuple(index > 0 for part in rings for index in range(len(part)))
    return Polygon(tuple(shapely.get_coordinates(ring) for part in rings for ring in part), holes, **fields)


def adapt(
    geometries: Sequence[shapely.Geometry],
    source: RasterSource,
    fixed: Collection[int] = (),
    search_radius: float = 30,
    fields: dict[str, Any] | None = None,
    **options: Any,
) -> tuple[list[shapely.Geometry], list[Outcome | None]]:
    """The adapted geometries, and their outcomes. `fields` are further ones of each `Polygon`."""
    polygons = [as_polygon(each, fixed=index in fixed, **fields or {}) for index, each in enumerate(geometries)]

    def rebuilt(index: int, lines: Sequence[Line]) -> shapely.Geometry:
        if polygons[index].holes is None:
            return shapely.MultiLineString([line.xy for line in lines])
        starts = np.flatnonzero(~np.array(polygons[index].holes))
        parts = np.split(np.array([shapely.LinearRing(line.xy) for line in lines]), starts[1:])
        return shapely.MultiPolygon([shapely.Polygon(rings[0], list(rings[1:])) for rings in parts])

    def faults(rings: dict[int, tuple[Line, ...]]) -> np.ndarray:
        reasons = [shapely.is_valid_reason(rebuilt(*moved)) for moved in rings.items()]
        places = [reason[:-1].split("[")[1].split() for reason in reasons if "[" in reason]
        return np.array(places, float).reshape(-1, 2)

    outcomes = adapt_polygons(polygons, source, RiverSettings.of(search_radius, options), faults=faults).outcomes
    return [rebuilt(i, o.lines) if o and o.lines else geometries[i] for i, o in enumerate(outcomes)], outcomes
