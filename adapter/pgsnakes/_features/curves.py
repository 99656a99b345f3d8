"""Geometries as the solver takes them, and back: arcs as short straight segments, and lines with a Z to fill."""

from collections.abc import Sequence

import psycopg
from pyproj import CRS

from pgsnakes._common.progress import say
from pgsnakes._features.wkb import CURVED, Wkb, may_have_arcs, type_of

ARC_TOLERANCE = 0.01
"""Metres between an arc and its segments."""

_EARTH_RADIUS = 6_378_137.0


def metres_per_unit(crs: CRS) -> float:
    """For a system in angles, along the equator."""
    return crs.axis_info[0].unit_conversion_factor * (_EARTH_RADIUS if crs.is_geographic else 1)


def straightened(
    connection: psycopg.Connection, geometries: Sequence[Wkb], crs: CRS, quietly: bool = False
) -> list[Wkb]:
    unit = metres_per_unit(crs)
    chosen = [index for index, wkb in enumerate(geometries) if wkb and may_have_arcs(wkb)]
    # By deviation (1), and the same whichever way an arc is drawn (1), so that neighbours keep a shared border.
    expression = (
        f"CASE WHEN ST_IsEmpty(g) THEN ST_CurveToLine(g) ELSE ST_CurveToLine(g, {ARC_TOLERANCE / unit}, 1, 1) END"
    )
    result = _converted(connection, geometries, chosen, expression)
    if not quietly and (changed := sum(result[index] != geometries[index] for index in chosen)):
        say(f"NOTICE: {changed} curved features become straight segments, within {ARC_TOLERANCE * 100:g} cm.")
    return result


def with_curved_types(connection: psycopg.Connection, geometries: Sequence[Wkb], originals: Sequence[Wkb]) -> list[Wkb]:
    """Straight geometries in a curve type again where their originals had one, so that they fit the same layer."""
    chosen = [index for index, wkb in enumerate(originals) if wkb and type_of(wkb).name in CURVED]
    return _converted(connection, geometries, chosen, "ST_ForceCurve(g)")


def with_z(connection: psycopg.Connection, geometries: Sequence[Wkb]) -> list[Wkb]:
    """Each geometry that has no Z gets one of 0, for a run to fill."""
    chosen = [index for index, wkb in enumerate(geometries) if wkb and "Z" not in type_of(wkb).dimensions]
    return _converted(
        connection, geometries, chosen, "CASE ST_Zmflag(g) WHEN 1 THEN ST_Force4D(g) ELSE ST_Force3D(g) END"
    )


def without_blank_z(connection: psycopg.Connection, geometries: Sequence[Wkb], originals: Sequence[Wkb]) -> list[Wkb]:
    """A geometry loses the Z of `with_z` again if the run had no lidar to fill it from."""
    chosen = [index for index, wkb in enumerate(originals) if wkb and "Z" not in type_of(wkb).dimensions]
    expression = """CASE WHEN ST_ZMin(g) <> 0 OR ST_ZMax(g) <> 0 THEN g
                         WHEN ST_Zmflag(g) = 3 THEN ST_Force3DM(g) ELSE ST_Force2D(g) END"""
    return _converted(connection, geometries, chosen, expression)


def _converted(
    connection: psycopg.Connection, geometries: Sequence[Wkb], chosen: list[int], expression: str
) -> list[Wkb]:
    result = list(geometries)
    query = f"SELECT i, ST_AsBinary({expression}) FROM unnest(%b::int[], %b::bytea[]) AS t (i, w), ST_GeomFromWKB(w) g"
    if chosen:
        for index, wkb in connection.execute(query, [chosen, [geometries[index] for index in chosen]], binary=True):
            result[index] = wkb
    return result
