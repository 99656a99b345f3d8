"""Decoding each file of a point cloud once, into a `PointStore` and a summary."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.classes import KINDS, MAYBE_DECK, describe_classes, kind_table
from pgsnakes._files.lidar.cloud_files import Chunk, CloudFile
from pgsnakes._files.lidar.files import TileFile
from pgsnakes._files.lidar.frame import Frame
from pgsnakes._files.lidar.inputs import LidarInputs, Role
from pgsnakes._files.lidar.points import POINT, Kind, PointStore
from pgsnakes._gridding.brightness import depth_groups
from pgsnakes._gridding.footprint import hull_of
from pgsnakes._gridding.height_check import HIGHEST, LOWEST
from pgsnakes._gridding.terrain.class_check import settle_classes

FARTHEST = 1e8
"""Metres. No projected coordinate is larger."""


@dataclass(frozen=True)
class Decoded:
    """What one file turned out to hold."""

    file: TileFile
    classes: np.ndarray
    """The number of points in each LAS class."""
    table: np.ndarray
    """The `Kind` of each LAS class."""
    hull: shapely.Geometry
    brightness: float
    """The median intensity; NaN if it is constant."""
    sources: list[int]
    """The `Chunk.source` of each of its sweeps."""

    @property
    def kinds(self) -> np.ndarray:
        """The number of points of each `Kind`, but for noise."""
        return np.bincount(self.table, self.classes * (self.table != Kind.NOISE), len(Kind))


def decode(
    clouds: Sequence[CloudFile], frame: Frame, inputs: LidarInputs, store: PointStore, advance: Callable[[int], None]
) -> list[Decoded]:
    """Store all but noise. Sweeps are numbered in the order of the files' `sources`."""
    files: list[Decoded] = []
    first_sweep = 0
    for cloud in clouds:
        file, placement = cloud.declared.file, frame.placements[cloud.declared.file]
        table = kind_table(inputs, cloud.point_format)
        sweeps: dict[int, int] = {}
        classes, intensities, hulls = np.zeros(256, int), np.zeros(2**16, int), []
        for chunk in cloud.chunks():
            points = np.empty(len(chunk.x), POINT)
            points["z"] = (chunk.z * placement.height_unit).clip(-FARTHEST, FARTHEST)
            points["intensity"] = chunk.intensity
            points["kind"], points["echo"] = table.take(chunk.classes), chunk.echo
            points["sweep"] = first_sweep + _sweep_numbers(chunk, sweeps)
            x, y = (axis * frame.unit for axis in placement.to_survey(chunk.x, chunk.y))
            filler = (points["z"] <= LOWEST) | (points["z"] >= HIGHEST)
            valid = ~chunk.withheld & ~filler
            classes += np.bincount(chunk.classes if valid.all() else chunk.classes[valid], minlength=256)
            if not (keep := (points["kind"] != Kind.NOISE.value) & valid).all():
                points, x, y = points.compress(keep), x[keep], y[keep]
            if len(points):
                if not all(np.abs(axis).max() < FARTHEST for axis in (x, y, points["z"])):
                    raise file.damaged("its coordinates are not on earth")
                strays = store.add(x, y, points)
                hulls.append(hull_of(np.delete(x, strays), np.delete(y, strays)))
                intensities += np.bincount(points["intensity"], minlength=2**16)
            advance(len(chunk.x))
        hull = shapely.convex_hull(shapely.GeometryCollection(hulls))
        files.append(Decoded(file, classes, table, hull, _median(intensities), list(sweeps)))
        first_sweep += len(sweeps)
    if all(file.hull.area == 0 for file in files):
        raise UserError(
            f"{files[0].file} holds next to no points, or only noise and heights that are not on earth",
            "Check the delivery, and its unit (--height-unit).",
        )
    return files


def with_settled_classes(files: Sequence[Decoded], store: PointStore) -> tuple[list[Decoded], str]:
    """The files once their doubtful classes have a kind, here and in the store, and a table of how classes are used."""
    doubtful = {int(code) for file in files for code in file.table[file.classes > 0] if code > max(Kind)}
    has_decks = any(file.classes[MAYBE_DECK] for file in files)
    verdicts = settle_classes(store, has_decks) if doubtful else {}
    settled = np.array([code if code <= max(Kind) else verdicts.get(code, Kind.OTHER) for code in range(256)], np.uint8)
    files = [replace(file, table=settled[file.table]) for file in files]
    roles = {kind: role for role, kind in KINDS.items()}
    counts: Counter[tuple[int, Role]] = Counter()
    for file in files:
        for code in np.flatnonzero(file.classes):
            counts[int(code), roles[file.table[code]]] += int(file.classes[code])
    return files, describe_classes(counts, set(verdicts))


def per_sweep(files: Sequence[Decoded], values: Sequence[object] | np.ndarray) -> np.ndarray:
    """Spread one value a file over its sweeps."""
    return np.repeat(np.array(values), [len(file.sources) for file in files])


def strips_of(files: Sequence[Decoded]) -> np.ndarray:
    """The strip of each sweep: one source number, or one unbroken run of time, at one bit depth."""
    sources = np.array([source for file in files for source in file.sources])
    numbers, index = np.unique(sources, return_inverse=True)
    flights = np.cumsum((np.diff(numbers, prepend=numbers[0]) > 1) | (numbers >= 0))[index]
    brightness = np.array([file.brightness for file in files])
    depths = np.where(np.isnan(brightness), -1, depth_groups(brightness))
    return np.unique(np.c_[flights, per_sweep(files, depths)], axis=0, return_inverse=True)[1].ravel()


def _sweep_numbers(chunk: Chunk, sweeps: dict[int, int]) -> np.ndarray:
    """Number the chunk's sources within their file, adding new ones to `sweeps`."""
    starts = np.flatnonzero(np.r_[True, chunk.source[1:] != chunk.source[:-1]])
    sources, index = np.unique(chunk.source[starts], return_inverse=True)
    numbers = np.array([sweeps.setdefault(int(source), len(sweeps)) for source in sources], np.uint32)
    return np.repeat(numbers[index], np.diff(starts, append=len(chunk.source)))


def _median(histogram: np.ndarray) -> float:
    if np.count_nonzero(histogram) < 2:
        return np.nan
    return float(1 + np.searchsorted(np.cumsum(histogram[1:]), histogram[1:].sum() / 2))
