"""What a user hands to `load-lidar`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from pgsnakes._common.errors import UserError

if TYPE_CHECKING:
    from pgsnakes._features.layer import Layer

Notify = Callable[[str], None]
"""Takes a notice: something that was assumed or left out, which the user should know."""

SMALLEST_CELL, LARGEST_CELL = 0.2, 8.0
"""Metres. A finer grid takes gigabytes a block, and a coarser one shows no road."""

FIRST_FLIGHT = date(1960, 1, 1)


class HeightUnit(StrEnum):
    METRE = "m"
    FOOT = "ft"
    US_FOOT = "us-ft"
    CENTIMETRE = "cm"
    MILLIMETRE = "mm"

    @property
    def metres(self) -> float:
        return {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937, "cm": 0.01, "mm": 0.001}[self.value]


class Interpolation(StrEnum):
    MULTILEVEL = "multilevel"
    KRIGING = "kriging"


class Anchor(StrEnum):
    """Which point of its cell an XYZ row names."""

    CENTRE = "centre"
    CORNER = "corner"


class Role(StrEnum):
    """What the points of a LAS class are used for."""

    GROUND = "ground"
    BRIDGE = "bridge"
    WATER = "water"
    BUILDING = "building"
    VEGETATION = "vegetation"
    OTHER = "other"
    DROP = "drop"


@dataclass(frozen=True)
class LidarInputs:
    """Files or folders, and how to read them. A raster takes the place of the layer that `points` would give."""

    dtm: Sequence[Path] = ()
    dsm: Sequence[Path] = ()
    intensity: Sequence[Path] = ()
    points: Sequence[Path] = ()
    crs: str | None = None
    height_unit: HeightUnit | None = None
    cell: float | None = None
    """Metres, for gridding points."""
    ground_classes: Sequence[int] = ()
    reclassify: bool = False
    interpolation: Interpolation = Interpolation.MULTILEVEL
    xyz_anchor: Anchor | None = None
    buildings: "str | Path | Layer | None" = None
    """A table, file or layer of polygons that serves instead of the buildings in `points`."""
    buildings_layer: str | None = None
    classes: Mapping[int, Role | str] = field(default_factory=dict)
    """The roles of LAS classes, where they are not the usual ones."""
    drop_classes: Sequence[int] = ()
    flown: date | None = None

    def __post_init__(self) -> None:
        if self.cell is not None and not SMALLEST_CELL <= self.cell <= LARGEST_CELL:
            raise UserError(
                f"a cell of {self.cell:g} m is out of range",
                f"Give --cell between {SMALLEST_CELL:g} and {LARGEST_CELL:g} m, or leave it out.",
            )
        if self.flown and not FIRST_FLIGHT <= self.flown <= date.today():
            raise UserError(f"no lidar was flown on {self.flown}", "Give --flown the date of the flight.")
        if wrong := [code for code in self.roles if not 0 <= code <= 255]:
            raise UserError(f"{wrong[0]} is not a LAS class", "Give a number from 0 to 255.")
        if self.buildings_layer and self.buildings is None:
            raise UserError("--buildings-layer names a layer of no file", "Give the file with --buildings.")
        if self.ground_classes and self.reclassify:
            raise UserError("--reclassify ignores the class that --ground-class names", "Give only one of them.")

    @property
    def roles(self) -> dict[int, Role]:
        """The role of each class that the user named in any way."""
        given = [(code, Role.GROUND) for code in self.ground_classes] + [(c, Role.DROP) for c in self.drop_classes]
        return unambiguous_roles([*given, *self.classes.items()])


def unambiguous_roles(given: Sequence[tuple[int, Role | str]]) -> dict[int, Role]:
    roles: dict[int, Role] = {}
    for code, role in given:
        if role not in list(Role):
            raise UserError(f"{role!r} is no role for class {code}", f"The roles are {', '.join(Role)}.")
        if roles.setdefault(code, Role(role)) != role:
            raise UserError(f"class {code} is given two roles: {roles[code]} and {role}", "Give it only one.")
    return roles


def flight_date(given: object) -> date:
    """A date, or its ISO text."""
    try:
        return datetime.fromisoformat(str(given)).date()
    except ValueError:
        raise UserError(f"--flown cannot be {given!r}", "Write the date of the flight like 2021-03-15.") from None
