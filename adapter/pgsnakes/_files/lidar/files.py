"""Finding the tiles of a delivery in files, folders and archives."""

import gzip
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, cast

from pgsnakes._common.errors import UserError
from pgsnakes._common.paths import files_in, members_of

CLOUDS = (".las", ".laz")
GRIDS = (
    *(".tif", ".tiff", ".asc", ".xyz", ".img", ".bil", ".flt", ".dem", ".sdat", ".rst", ".grd", ".nc", ".jp2"),
    *(".bag", ".bt", ".hf2", ".hgt", ".dt2", "hdr.adf"),
)
"""How the names of tiles in a folder or archive end. Of an Esri grid, which is a folder, the header stands for all."""

FALLBACKS = ((".vrt",), (".xyz", ".txt", ".csv"))
"""Taken in this order only if there is nothing better, since tiles often come with a mosaic, notes and lists."""


@dataclass(frozen=True)
class TileFile:
    """A file or a member of a ZIP archive, gzipped or not."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    @property
    def name(self) -> PurePath:
        """The path within its archive or on the disk, without a .gz at the end."""
        name = PurePath(self.member or self.path)
        return name.with_suffix("") if name.suffix.lower() == ".gz" else name

    @property
    def suffix(self) -> str:
        return self.name.suffix.lower()

    def virtual_path(self) -> str | None:
        """GDAL's name for a member of an archive, which it can look into without unpacking it."""
        if self.member is None or self.name.name != PurePath(self.member).name or re.search("[{}!;?#]", str(self)):
            return None
        return f"/vsizip/{{{self.path.absolute().as_posix()}}}/{self.member}"

    def damaged(self, cause: object) -> UserError:
        return UserError(f"{self} is truncated or damaged: {cause}", "Fetch the file again, or leave it out.")

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes."""
        try:
            with ExitStack() as stack:
                stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
                if self.member:
                    stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(stream)).open(self.member))
                gzipped = stream.read(2) == b"\x1f\x8b"
                stream.seek(0)
                yield cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream))) if gzipped else stream
        except (EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile) as error:
            raise self.damaged(error) from error
        except (OSError, RuntimeError) as error:  # zipfile raises the second for passwords and unknown methods
            raise UserError(f"cannot read {self}: {error}", "Check the file and its permissions.") from error

    def head(self, size: int = 4) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def sidecar(self, suffix: str) -> bytes | None:
        """The file of the same name with another suffix, if there is one."""
        names = [self.name.with_suffix(spelling) for spelling in (suffix, suffix.upper())]
        if self.member is None:
            return next((Path(name).read_bytes() for name in names if Path(name).is_file()), None)
        with zipfile.ZipFile(self.path) as archive:
            return next((archive.read(n.as_posix()) for n in names if n.as_posix() in archive.namelist()), None)

    def unpacked(self, scratch: Path) -> Path:
        """A plain file with this content: itself, or a copy with its sidecars under `scratch`."""
        with self.open() as stream:
            if self.member is None and not isinstance(stream, gzip.GzipFile):
                return self.path
            copy = Path(tempfile.mkdtemp(dir=scratch)) / self.name.name
        for part in self._parts():
            with part.open() as stream, copy.with_name(part.name.name).open("wb") as target:
                shutil.copyfileobj(stream, target)
        return copy

    def _parts(self) -> list["TileFile"]:
        """Itself, and the files beside it that share its name up to the suffix, or with it make up an Esri grid."""
        stem = "" if self.suffix == ".adf" else f"{self.name.stem}."
        if self.member:
            beside = [tile for tile in _contents(self.path) if tile.name.parent == self.name.parent]
        else:
            beside = [TileFile(path) for path in self.path.parent.iterdir() if path.name.startswith(stem)]
        sidecars = [tile for tile in beside if tile.name.name.startswith(stem) and tile.name != self.name]
        return [self, *(tile for tile in sidecars if tile.suffix not in (*GRIDS, *CLOUDS, ".zip", ".ovr"))]


def find_tiles(paths: Sequence[Path], suffixes: Sequence[str]) -> list[TileFile]:
    """Every tile once, in the order given, and by name within a folder or archive."""
    tiles: dict[tuple[Path, str | None], TileFile] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise UserError(f"{path} does not exist", "Check the path.")
        if path.is_dir():
            found = _best([tile for file in files_in(path) for tile in _contents(file)], suffixes)
        else:
            found = _best(_contents(path), suffixes) if path.suffix.lower() == ".zip" else [TileFile(path)]
        if not found:
            raise UserError(
                f"{path} holds no {', '.join(suffixes[:4])} or similar file",
                "Point clouds go to --points, and grids to --dtm, --dsm or --intensity.",
            )
        for tile in found:
            tiles.setdefault((tile.path.resolve(), tile.member), tile)
    return list(tiles.values())


def _contents(path: Path) -> list[TileFile]:
    if path.suffix.lower() != ".zip" or path.name.startswith("."):
        return [TileFile(path)]
    with TileFile(path).open() as stream, zipfile.ZipFile(stream) as archive:
        return [TileFile(path, name) for name in members_of(archive, path)]


def _best(tiles: list[TileFile], suffixes: Sequence[str]) -> list[TileFile]:
    named = [(tile, name) for tile in tiles if not (name := tile.name.name.lower()).startswith(".")]
    choices = ([tile for tile, name in named if name.endswith(tuple(ends))] for ends in (suffixes, *FALLBACKS))
    return next(filter(None, choices), [])
