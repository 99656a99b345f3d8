"""The lidar options of the command line as Python keywords."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Any, Literal, TypedDict

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.inputs import Anchor, HeightUnit, Interpolation, LidarInputs, flight_date

File = str | os.PathLike[str]
Files = File | Iterable[File]

_FILES = ("dtm", "dsm", "intensity", "points")
_CHOICES: dict[str, type[StrEnum]] = {"height_unit": HeightUnit, "interpolation": Interpolation, "xyz_anchor": Anchor}
_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]*[a-z])")
_KEYWORDS = {"ground-class": "ground_classes", "drop-class": "drop_classes", "class": "classes"}
"""Where the keyword is not the flag with underscores."""


class LidarKeywords(TypedDict, total=False):
    """What names a lidar delivery and says how to read it, as the options of `pgsnakes load-lidar` do."""

    dtm: Files | None
    dsm: Files | None
    intensity: Files | None
    points: Files | None
    buildings: Any
    """A file, a GeoDataFrame, or for `load_lidar` the name of a table."""
    buildings_layer: str | None
    lidar_crs: Any
    """Whatever pyproj takes, such as 25832 or "EPSG:25832"."""
    height_unit: Literal["m", "ft", "us-ft", "cm", "mm"] | None
    cell: float | None
    ground_classes: Sequence[int]
    drop_classes: Sequence[int]
    classes: Mapping[int, str]
    reclassify: bool
    interpolation: Literal["multilevel", "kriging"]
    xyz_anchor: Literal["centre", "corner"] | None
    flown: date | str | None


def lidar_inputs(keywords: LidarKeywords) -> LidarInputs:
    known = LidarKeywords.__annotations__
    if unknown := sorted(keywords.keys() - known.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}; those for the lidar are {', '.join(known)}")
    values: dict[str, Any] = {name: _converted(name, value) for name, value in keywords.items() if value is not None}
    return LidarInputs(crs=crs_text(values.pop("lidar_crs", None)), **values)


def paths(files: Files) -> list[Path]:
    return [Path(files)] if isinstance(files, str | os.PathLike) else [Path(file) for file in files]


def crs_text(crs: Any) -> str | None:
    """A system that is given as an EPSG number, as text or as a pyproj object."""
    return None if crs is None else f"EPSG:{crs}" if isinstance(crs, int) else str(crs)


def _converted(name: str, value: Any) -> Any:
    from pgsnakes._runs.frames import is_frame, layer_of

    if name in _FILES:
        return paths(value)
    if name in _CHOICES:
        if value not in list(_CHOICES[name]):
            raise UserError(f"{name} cannot be {value!r}", f"Give one of {', '.join(_CHOICES[name])}.")
        return _CHOICES[name](value)
    if name == "flown":
        return flight_date(value)
    if name == "buildings" and is_frame(value):
        return layer_of(value, "buildings")
    return Path(value) if isinstance(value, os.PathLike) else value


def in_keywords(text: str) -> str:
    """A message of the command line with each flag, such as --lidar-crs, as its keyword."""
    return _FLAG.sub(lambda flag: _KEYWORDS.get(flag[1], flag[1].replace("-", "_")), text)


@contextmanager
def errors_in_keywords() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        if "pgsnakes install" in error.hint:  # That remedy is a command.
            raise
        raise UserError(in_keywords(error.message), in_keywords(error.hint)) from error.__cause__
