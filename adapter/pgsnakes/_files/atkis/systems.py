"""Coordinate systems in NAS: the order of their axes, and the zone that eastings may start with."""

import re
from contextlib import suppress
from functools import cache

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._features.crs import horizontal

_CODES = {
    "ETRS89_UTM31": 25831,
    "ETRS89_UTM32": 25832,
    "ETRS89_UTM33": 25833,
    "DE_DHDN_3GK2": 31466,
    "DE_DHDN_3GK3": 31467,
    "DE_DHDN_3GK4": 31468,
    "DE_DHDN_3GK5": 31469,
    "DE_PD-83_3GK3": 3396,
    "DE_PD-83_3GK4": 3397,
    "DE_RD-83_3GK4": 3398,
    "DE_RD-83_3GK5": 3399,
    "DE_42-83_3GK3": 2397,
    "DE_42-83_3GK4": 2398,
    "DE_42-83_3GK5": 2399,
}
ZONE = 1_000_000
_LONGITUDES, _LATITUDES = (3.0, 17.0), (46.0, 56.5)
"""Germany and its waters, with a margin."""


@cache
def named_crs(name: str) -> CRS:
    """The system behind a name such as urn:adv:crs:DE_DHDN_3GK3_NW177, or an EPSG code."""
    code = next((code for key, code in _CODES.items() if name.rpartition(":")[2].startswith(key)), None)
    if code is None and (match := re.search(r"EPSG\b.*\b(\d+)$", name, re.IGNORECASE)):
        code = int(match[1])
    with suppress(CRSError):
        return CRS.from_epsg(4326 if name.endswith("CRS84") else code or 0)
    raise ValueError(f"the coordinate system {name} is not known; name it with --input-crs")


@cache
def is_northing_first(name: str) -> bool:
    """Whether GML in a system of this name has northings or latitudes first.

    An OGC URN or URL of an EPSG code follows that registry's order. AdV's names and the short EPSG:31467 do not.
    """
    if not re.match(r"urn:(x-)?ogc:def:crs:EPSG:|https?://www\.opengis\.net/def/crs/EPSG/", name, re.IGNORECASE):
        return False
    try:
        return named_crs(name).axis_info[0].direction == "north"
    except ValueError:
        return False


def in_germany(crs: CRS, xy: np.ndarray) -> np.ndarray:
    """The coordinates with eastings first, and with the zone prefix that the system expects.

    Systems that put northings first are written in either order. If only the other one lies in Germany, it is meant.
    """
    stated = _with_zone(crs, xy)
    if (inside := _is_inside(crs, stated)).all():
        return stated
    swapped = _with_zone(crs, xy[:, ::-1]) if crs.axis_info[0].direction == "north" else stated
    if (outside := ~inside & ~_is_inside(crs, swapped)).any():
        x, y = xy[outside.argmax()]
        raise UserError(
            f"the vertex ({x:.3f}, {y:.3f}) is not in Germany if its system is {crs.name}",
            "Name the right system with --input-crs, and check that eastings come before northings.",
        )
    say(f"NOTICE: Coordinates lie in Germany only with their axes swapped against {crs.name}, and are read so.")
    return np.where(inside[:, None], stated, swapped)


def _with_zone(crs: CRS, xy: np.ndarray) -> np.ndarray:
    """An easting in another zone becomes NaN."""
    if (zones := _zones(crs)) is None:
        return xy
    zone, expected = zones
    found = xy[:, 0] // ZONE
    # Rounding gives the very number that a neighbouring tile with the other spelling holds.
    shifted = np.where(np.isin(found, (0, zone)), np.round(xy[:, 0] + (expected - found) * ZONE, 6), np.nan)
    return np.column_stack([np.where(found == expected, xy[:, 0], shifted), xy[:, 1]])


def _is_inside(crs: CRS, xy: np.ndarray) -> np.ndarray:
    plan = horizontal(crs)
    longitude, latitude = Transformer.from_crs(plan, plan.geodetic_crs, always_xy=True).transform(*xy.T)
    return (np.clip(longitude, *_LONGITUDES) == longitude) & (np.clip(latitude, *_LATITUDES) == latitude)


def _zones(crs: CRS) -> tuple[int, int] | None:
    """The zone of a UTM or Gauss-Krüger system, and the prefix that its eastings carry."""
    code = horizontal(crs).to_epsg()
    if code in (4647, 5650):
        return (32, 32) if code == 4647 else (33, 33)
    name = next((name for name, known in _CODES.items() if known == code), None)
    if name is None:
        return None
    return (int(name[-2:]), 0) if "UTM" in name else (int(name[-1]), int(name[-1]))
