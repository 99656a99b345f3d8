"""One coordinate system for a delivery, from what its files declare and what the user says."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from pgsnakes._common.errors import UserError
from pgsnakes._features.crs import horizontal, parse_crs, same_crs
from pgsnakes._features.transform import pinned_transformer
from pgsnakes._files.lidar.files import TileFile
from pgsnakes._files.lidar.grid import Bounds
from pgsnakes._files.lidar.inputs import LidarInputs, Notify

ZONE = 1_000_000
"""What one unit of a zone prefix adds to an easting."""

UNPREFIXED = {5649: 25831, 4647: 25832, 5650: 25833}
"""The EPSG codes of ETRS89 / UTM with the zone in the easting, and those without."""

WARP_ACCURACY = 1.0
"""Metres. Tiles whose change of datum is less sure than this would not fit the others."""


@dataclass(frozen=True)
class Declared:
    """What a file says of its coordinates. Units are in metres."""

    file: TileFile
    crs: CRS | None
    place: tuple[float, float]
    """Any easting and northing from the file."""
    bounds: Bounds | None
    """None if only reading the whole file would tell."""
    plan_unit: float | None = None
    height_unit: float | None = None

    @property
    def easting(self) -> float:
        return self.place[0]


@dataclass(frozen=True)
class Placement:
    """Takes a file's coordinates to the survey's: x * scale + shift, y * scale, and z * height_unit in metres."""

    scale: float
    shift: float
    height_unit: float
    warp: Transformer | None = None
    """For a file in another zone, what follows the scale and the shift."""

    def to_survey(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = x * self.scale + self.shift, y * self.scale
        return self.warp.transform(x, y) if self.warp else (x, y)

    def box(self, bounds: Bounds) -> Bounds:
        """The survey's box around one of the file."""
        steps = 9 if self.warp else 2
        x, y = self.to_survey(*np.meshgrid(np.linspace(*bounds[::2], steps), np.linspace(*bounds[1::2], steps)))
        return x.min(), y.min(), x.max(), y.max()


@dataclass(frozen=True)
class Frame:
    """The survey's plan system, and where each file lies in it."""

    crs: CRS
    placements: dict[TileFile, Placement]

    @property
    def unit(self) -> float:
        return _plan_unit(self.crs)


def sidecar_crs(file: TileFile) -> CRS | None:
    """The system in the .prj beside a file, unless that is missing or unreadable."""
    return crs_from_text((file.sidecar(".prj") or b"").decode("utf-8-sig", errors="replace"))


@lru_cache
def crs_from_text(text: str) -> CRS | None:
    """The thousands of tiles of a delivery get one object, which is parsed and compared once."""
    try:
        return CRS.from_user_input(text) if text else None
    except CRSError:
        return None


def settle_frame(files: Sequence[Declared], inputs: LidarInputs, stored: CRS | None, notify: Notify) -> Frame:
    """The user's word beats the files'. Files that say nothing follow the others, or the survey they are added to.

    Of several zones, that of most files is the survey's.
    """
    given = parse_crs(inputs.crs) if inputs.crs else None
    stating = [file for file in files if file.crs is not None]
    systems = {file.crs.srs: file for file in reversed(stating) if file.crs}
    votes = Counter(file.crs.srs for file in stating if file.crs)
    usual = systems[max(votes, key=lambda one: _support(systems, votes, one))] if stating else files[0]
    crs = stored or given or usual.crs or _from_prefix(usual, notify)
    assert crs is not None
    if not horizontal(crs).is_projected:
        raise UserError(
            f"{'--lidar-crs' if given else usual.file} names {crs.name}, which is not a projected system",
            "If the coordinates are projected, name their system with --lidar-crs. "
            "If they are degrees, reproject the files with gdalwarp or pdal translate.",
        )
    if given and not _alike(given, crs):
        raise UserError(f"--lidar-crs is {given.name}, but the survey is in {crs.name}", "Load another survey.")
    warps: dict[str, Transformer] = {}
    for text, file in systems.items():
        if file.crs is None or _alike(file.crs, crs):
            continue
        if given:
            notify(f"{file.file} declares {file.crs.name}; it is read as {given.name}, as --lidar-crs says.")
            break
        if (warp := _warp(file, file.crs, crs)) is None:
            raise UserError(
                f"{file.file} is in {file.crs.name}, but {'the survey' if stored else usual.file} is in {crs.name}",
                "Load them as separate surveys, or give --lidar-crs if a file's header is wrong.",
            )
        warps[text] = warp
        warped = [other.file for other in stating if other.crs and other.crs.srs == text]
        notify(f"Warping {some_of(warped)} from {file.crs.name} to {crs.name}.")
    if not given and (stating or stored) and (silent := [file.file for file in files if file.crs is None]):
        notify(f"No coordinate system in {some_of(silent)}: taken to be {crs.name}, like the rest.")
    return Frame(horizontal(crs), _place(files, crs, warps, inputs, notify))


def some_of(files: Sequence[TileFile]) -> str:
    """Names a list of any length in a notice."""
    return str(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "")


def _support(systems: Mapping[str, Declared], votes: Counter[str], text: str) -> int:
    """The number of files in a system, however they spell it."""
    return sum(
        count for other, count in votes.items() if other == text or _alike(systems[text].crs, systems[other].crs)
    )


def _warp(file: Declared, own: CRS, crs: CRS) -> Transformer | None:
    """The way from another projection on the same datum, or on one that is as good as the same."""
    source, target = horizontal(own), horizontal(crs)
    if not (source.is_projected and source.ellipsoid and target.ellipsoid):
        return None
    if source.ellipsoid.semi_major_metre != target.ellipsoid.semi_major_metre:
        return None
    x, y = file.easting + _prefix_shift(file, 1.0, own), file.place[1]
    try:
        warp = pinned_transformer(source, target, np.array([[x, y]]))
    except ProjError:
        return None
    return warp if 0 <= warp.accuracy <= WARP_ACCURACY and np.isfinite(warp.transform(x, y)).all() else None


def _place(
    files: Sequence[Declared], crs: CRS, warps: Mapping[str, Transformer], inputs: LidarInputs, notify: Notify
) -> dict[TileFile, Placement]:
    unit = _plan_unit(crs)
    told = inputs.height_unit.metres if inputs.height_unit else _height_unit(crs) if inputs.crs else None
    heights = [told or file.height_unit or _height_unit(file.crs) for file in files]
    usual = next(filter(None, heights), None)
    if usual is None and unit != 1:
        notify("The unit of heights is not stated: taken to be that of the plan. --height-unit says otherwise.")
    placements = {}
    for file, height in zip(files, heights, strict=True):
        warp = warps.get(file.crs.srs) if file.crs else None
        own = file.crs if warp and file.crs else crs
        trusted = file.plan_unit and file.crs is not None and _alike(file.crs, own)
        scale = file.plan_unit / _plan_unit(own) if trusted and file.plan_unit else 1.0
        scale = 1.0 if abs(scale - 1) < 1e-5 else scale  # writers mix up the two feet
        height = height or usual or _plan_unit(own) * scale
        placements[file.file] = Placement(scale, _prefix_shift(file, scale, own), height, warp)
    return placements


def _from_prefix(file: Declared, notify: Notify) -> CRS:
    code = 25800 + int(file.easting // ZONE)
    if code not in UNPREFIXED.values():
        raise UserError(f"{file.file} names no coordinate system", "Name it, for example --lidar-crs EPSG:25832.")
    notify(f"No coordinate system in {file.file}: its eastings start with zone {code % 100}, so it is EPSG:{code}.")
    return CRS.from_epsg(code)


def _prefix_shift(file: Declared, scale: float, crs: CRS) -> float:
    """What adds or removes the zone prefix, where the file and the system differ on it."""
    zone, expected = _zone(crs)
    found = int(file.easting * scale // ZONE)
    if zone is None or abs(found - expected) <= 1:  # wide countries stretch a zone beyond its million
        return 0.0
    if found not in (0, zone):
        raise UserError(
            f"{file.file} has the easting {file.easting:.0f}, which is not in zone {zone} of {crs.name}",
            "Name the right system with --lidar-crs, or that of a tile from another zone in a .prj file beside it. "
            "Check that eastings come before northings.",
        )
    return float((expected - found) * ZONE)


@lru_cache
def _zone(crs: CRS) -> tuple[int | None, int]:
    """The zone of a UTM or Gauss-Krüger system, and the prefix that its eastings carry."""
    projection = horizontal(crs).coordinate_operation
    if projection is None or "Transverse Mercator" not in projection.method_name or _plan_unit(crs) != 1:
        return None, 0
    values = {parameter.name: float(parameter.value) for parameter in projection.params}
    prefix, rest = divmod(values.get("False easting", 0), ZONE)
    if rest != ZONE / 2:
        return None, 0
    is_utm = values.get("Scale factor at natural origin") == 0.9996
    utm_zone = round((values["Longitude of natural origin"] + 183) / 6) if is_utm else None
    return int(prefix) or utm_zone, int(prefix)


@lru_cache
def _alike(a: CRS, b: CRS) -> bool:
    """The same but for a zone prefix."""
    if same_crs(a, b):
        return True
    first, second = (UNPREFIXED.get(code, code) if (code := horizontal(c).to_epsg()) else None for c in (a, b))
    return first is not None and first == second


def _plan_unit(crs: CRS) -> float:
    return crs.axis_info[0].unit_conversion_factor


def _height_unit(crs: CRS | None) -> float | None:
    return (
        next((axis.unit_conversion_factor for axis in crs.axis_info if axis.direction == "up"), None) if crs else None
    )
