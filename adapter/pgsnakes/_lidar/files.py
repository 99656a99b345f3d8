"""Finding the tiles of a delivery in files, folders and archives."""

import gzip
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, cast

from pgsnakes._errors import UserError
from pgsnakes._paths import files_in, members_of

CLOUDS = (".las", ".laz")
GRIDS = (".tif", ".tiff", ".asc", ".xyz")
TEXTS = (".xyz", ".txt", ".csv")
"""Taken from a folder or archive only if it has nothing better, since tiles often come with notes and lists."""

SIDECARS = (".prj", ".tfw", ".tif.aux.xml")


@dataclass(frozen=True)
class TileFile:
    """A file or a member of a ZIP archive, gzipped or not."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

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
        stem = _unzipped(PurePath(self.member or self.path))
        names = [stem.with_suffix(spelling) for spelling in (suffix, suffix.upper())]
        if self.member is None:
            return next((Path(name).read_bytes() for name in names if Path(name).is_file()), None)
        with zipfile.ZipFile(self.path) as archive:
            return next((archive.read(n.as_posix()) for n in names if n.as_posix() in archive.namelist()), None)

    def unpacked(self, scratch: Path) -> Path:
        """A plain file with this content: itself, or a copy with its sidecars under `scratch`."""
        with self.open() as stream:
            if self.member is None and not isinstance(stream, gzip.GzipFile):
                return self.path
            copy = Path(tempfile.mkdtemp(dir=scratch)) / _unzipped(PurePath(self.member or self.path)).name
            with copy.open("wb") as target:
                shutil.copyfileobj(stream, target)
        for suffix in SIDECARS:
            if content := self.sidecar(suffix):
                copy.with_suffix(suffix).write_bytes(content)
        return copy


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
                f"{path} holds no {', '.join(suffixes)} file",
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
    names = [_unzipped(PurePath(tile.member or tile.path)) for tile in tiles]
    visible = [(tile, name.suffix.lower()) for tile, name in zip(tiles, names, strict=True) if name.name[0] != "."]
    return [t for t, suffix in visible if suffix in suffixes] or [t for t, suffix in visible if suffix in TEXTS]


def _unzipped(name: PurePath) -> PurePath:
    return name.with_suffix("") if name.suffix.lower() == ".gz" else name
