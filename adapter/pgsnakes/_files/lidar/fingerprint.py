"""Telling whether two commands were given the same lidar."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from pgsnakes._files.lidar.files import CLOUDS, GRIDS, find_tiles
from pgsnakes._files.lidar.inputs import LidarInputs

MOST_BYTES_READ = 2**28
"""A larger delivery is known by the sizes and times of its files, of which a run may read only a few."""

_SIDECARS = (".prj", ".tfw", ".wld", ".hdr")


def fingerprint(inputs: LidarInputs) -> str:
    """A digest of the files and of how they are read, wherever they lie."""
    groups = [
        [file for tile in find_tiles(paths, suffixes) for file in _with_its_parts(tile.path)]
        for paths, suffixes in (
            (inputs.dtm, GRIDS),
            (inputs.dsm, GRIDS),
            (inputs.intensity, GRIDS),
            (inputs.points, CLOUDS),
        )
    ]
    choices = replace(inputs, dtm=(), dsm=(), intensity=(), points=(), buildings=inputs.buildings and Path())
    digest = hashlib.sha256(repr(choices).encode())
    if isinstance(inputs.buildings, str | Path):
        groups.append([Path(inputs.buildings)])
    elif inputs.buildings is not None:
        digest.update(b"".join(filter(None, inputs.buildings.geometries)))
    found = [{file: file.stat() for file in group if file.is_file()} for group in groups]
    is_small = sum(stat.st_size for group in found for stat in group.values()) <= MOST_BYTES_READ
    for group in found:
        marks = [_content(file) if is_small else (stat.st_size, stat.st_mtime_ns) for file, stat in group.items()]
        digest.update(repr(marks).encode())
    return digest.hexdigest()


def _content(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _with_its_parts(file: Path) -> Iterator[Path]:
    yield file
    yield from map(file.with_suffix, _SIDECARS)
    if file.suffix.lower() == ".adf":
        yield from sorted(file.parent.iterdir())
    elif file.suffix.lower() == ".vrt":
        with suppress(ElementTree.ParseError):  # Loading it says what is wrong.
            for source in ElementTree.parse(file).iter("SourceFilename"):
                if (part := file.parent / (source.text or "").strip()).is_file():
                    yield from _with_its_parts(part)
