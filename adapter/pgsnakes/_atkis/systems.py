"""The coordinate systems of the German survey, and the zone that eastings may or may not start with."""

import re
from functools import cache

import numpy as np
from pyproj import CRS

from pgsnakes._crs import horizontal
from pgsnakes._errors import UserError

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
_ZONE = 1_000_000
_NORTHINGS = (5_100_000, 6_300_000)
"""Germany, with a margin."""


@cache
def named_crs(name: str) -> CRS:
    """The system behind a name such as urn:adv:crs:DE_DHDN_3GK3_NW177, or an EPSG code."""
    code = next((code for key, code in _CODES.items() if name.rpartition(":")[2].startswith(key)), None)
    match = re.search(r"EPSG\b.*\b(\d+)$", name)
    if code is None and match and int(match[1]) in (*_CODES.values(), 4647, 5650):
        code = int(match[1])
    if code is None:
        raise ValueError(f"the coordinate system {name} is not known; name it with --input-crs")
    return CRS.from_epsg(code)


def with_zone_of(crs: CRS, xy: np.ndarray) -> np.ndarray:
    """The coordinates with the zone prefix that the system expects."""
    zones = _zones(crs)
    if zones is None:
        return xy
    zone, expected = zones
    found = xy[:, 0] // _ZONE
    wrong = ~np.isin(found, (0, zone)) | ~((xy[:, 1] > _NORTHINGS[0]) & (xy[:, 1] < _NORTHINGS[1]))
    if wrong.any():
        x, y = xy[wrong.argmax()]
        raise UserError(
            f"the vertex ({x:.3f}, {y:.3f}) is not in Germany if its system is {crs.name}",
            "Name the right system with --input-crs, and check that eastings come before northings.",
        )
    # Rounding gives the very number that a neighbouring tile with the other spelling holds.
    shifted = np.round(xy[:, 0] + (expected - found) * _ZONE, 6)
    return np.column_stack([np.where(found == expected, xy[:, 0], shifted), xy[:, 1]])


def _zones(crs: CRS) -> tuple[int, int] | None:
    """The zone of a UTM or Gauss-Krüger system, and the prefix that its eastings carry."""
    code = horizontal(crs).to_epsg()
    if code in (4647, 5650):
        return (32, 32) if code == 4647 else (33, 33)
    name = next((name for name, known in _CODES.items() if known == code), None)
    if name is None:
        return None
    return (int(name[-2:]), 0) if "UTM" in name else (int(name[-1]), int(name[-1]))
