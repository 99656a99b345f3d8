"""What a user hands to `load-lidar`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from pgsnakes._errors import UserError

Notify = Callable[[str], None]
"""Takes a notice: something that was assumed or left out, which the user should know."""

SMALLEST_CELL, LARGEST_CELL = 0.2, 8.0
"""Metres. A finer grid takes gigabytes a block, and a coarser one shows no road."""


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
    buildings: str | None = None
    """A table of polygons that serves instead of the buildings in `points`."""

    def __post_init__(self) -> None:
        if self.cell is not None and not SMALLEST_CELL <= self.cell <= LARGEST_CELL:
            raise UserError(
                f"a cell of {self.cell:g} m is out of range",
                f"Give --cell between {SMALLEST_CELL:g} and {LARGEST_CELL:g} m, or leave it out.",
            )
        if wrong := [code for code in self.ground_classes if not 0 <= code <= 255]:
            raise UserError(f"{wrong[0]} is not a LAS class", "Give --ground-class a number from 0 to 255.")
        if self.ground_classes and self.reclassify:
            raise UserError("--reclassify ignores the class that --ground-class names", "Give only one of them.")
