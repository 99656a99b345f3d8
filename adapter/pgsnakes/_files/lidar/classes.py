"""What the classes of LAS points mean, which depends on the point format and on the supplier."""

from collections.abc import Mapping

import numpy as np

from pgsnakes._files.lidar.inputs import LidarInputs, Role
from pgsnakes._files.lidar.points import Kind

KINDS = {
    Role.GROUND: Kind.GROUND,
    Role.BRIDGE: Kind.DECK,
    Role.WATER: Kind.WATER,
    Role.BUILDING: Kind.BUILDING,
    Role.VEGETATION: Kind.VEGETATION,
    Role.OTHER: Kind.OTHER,
    Role.DROP: Kind.NOISE,
}

FIRST_EXTENDED_FORMAT = 6
"""LAS 1.4 has one table of classes for the point formats 0 to 5, and another for 6 to 10."""

NOISE = (7, 18, 65)
"""Low and high noise, and the artefacts of France's LiDAR HD."""

IN_ALL_FORMATS = {2: Kind.GROUND, 6: Kind.BUILDING, 9: Kind.WATER} | dict.fromkeys((3, 4, 5), Kind.VEGETATION)
IN_LEGACY_FORMATS = {8: Kind.GROUND}
"""Model key points."""
IN_EXTENDED_FORMATS = {11: Kind.GROUND, 17: Kind.DECK}
"""Road surface and bridge deck."""

RAIL = 10
"""Either the track with its bed, or what stands over it."""
MAYBE_GROUND = (8, 11)
"""Each is ground in one table and reserved in the other, where suppliers use it for the same or for anything."""
MAYBE_DECK = 17
DECK_OR_FILL = 26
"""A bridge deck in the Netherlands, and ground filled in under bridges in North Rhine-Westphalia."""
FIRST_UNDEFINED = 23
"""No table defines this class or a higher one."""


def kind_table(inputs: LidarInputs, point_format: int) -> np.ndarray:
    """The `Kind` of each of the 256 classes. A doubtful class maps to its own number, which is above every `Kind`."""
    table = np.full(256, Kind.OTHER, np.uint8)
    if not inputs.reclassify:
        doubtful = [RAIL, *MAYBE_GROUND, MAYBE_DECK, *range(FIRST_UNDEFINED, 256)]
        table[doubtful] = doubtful
        sure = IN_ALL_FORMATS | (IN_EXTENDED_FORMATS if point_format >= FIRST_EXTENDED_FORMAT else IN_LEGACY_FORMATS)
        table[list(sure)] = list(sure.values())
    if inputs.ground_classes:
        table[[2, RAIL, *MAYBE_GROUND]] = Kind.OTHER
    table[list(NOISE)] = Kind.NOISE
    for code, role in inputs.roles.items():
        table[code] = KINDS[role]
    return table


def describe_classes(counts: Mapping[tuple[int, Role], int], checked: set[int]) -> str:
    """A table of the classes that were found, from the number of points for each class and role."""
    rows = [
        f"  {code:>5} {count:>14,}  {role}" + (", judged by the heights around it" if code in checked else "")
        for (code, role), count in sorted(counts.items())
    ]
    return "\n".join([f"  Class {'Points':>14}  Role (--class CLASS=ROLE sets another)", *rows])
