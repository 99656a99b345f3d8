"""Finding the tiles of a delivery in files, folders and archives."""

import io
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path, PurePath

from pgsnakes._common.errors import UserError
from pgsnakes._common.paths import files_in
from pgsnakes._files.archives import InputFile, unpack

CLOUDS = (".las", ".laz")
GRIDS = (
    *(".tif", ".tiff", ".asc", ".xyz", ".img", ".bil", ".flt", ".dem", ".sdat", ".rst", ".grd", ".nc", ".jp2"),
    *(".bag", ".bt", ".hf2", ".hgt", ".dt2", "hdr.adf"),
)
"""How the names of tiles in a folder or archive end. Of an Esri grid, which is a folder, the header stands for all."""

FALLBACKS = ((".vrt",), (".xyz", ".txt", ".csv"))
"""Taken in this order only if there is nothing better, since tiles often come with a mosaic, notes and lists."""


class TileFile(InputFile):
    """A file of a lidar delivery."""

    def virtual_path(self) -> str | None:
        """GDAL's name for a member of an archive, which it can look into without unpacking it."""
        if self.member is None or self.name.name != PurePath(self.member).name or re.search("[{}!;?#]", str(self)):
            return None
        return f"/vsizip/{{{self.path.absolute().as_posix()}}}/{self.member}"

    def sidecar(self, suffix: str) -> bytes | None:
        """The file of the same name with another suffix, if there is one."""
        names = [self.name.with_suffix(spelling) for spelling in (suffix, suffix.upper())]
        if self.member is None:
            return next((Path(name).read_bytes() for name in names if Path(name).is_file()), None)
        found = [file for file in self.beside(self.name.stem) if file.name in names]
        return found[0].head(-1) if found else None

    def unpacked(self, scratch: Path) -> Path:
        """A plain file with this content: itself, or a copy with its sidecars under `scratch`."""
        with self.open() as stream:
            if isinstance(stream, io.BufferedReader):
                return self.path
        beside = self.beside("" if self.suffix == ".adf" else f"{self.name.stem}.")  # an Esri grid is a whole folder
        folder = Path(tempfile.mkdtemp(dir=scratch))
        unpack([self, *(file for file in beside if file.suffix not in (*GRIDS, *CLOUDS, ".zip", ".ovr"))], folder)
        return folder / self.name.name


def find_tiles(paths: Sequence[Path], suffixes: Sequence[str]) -> list[TileFile]:
    """Every tile once, in the order given, and by name within a folder or archive."""
    tiles: dict[tuple[Path, str | None], TileFile] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise UserError(f"{path} does not exist", "Check the path.")
        if path.is_dir():
            found = _best([tile for file in files_in(path) for tile in TileFile.contents(file)], suffixes)
        else:
            found = _best(TileFile.contents(path), suffixes) if path.suffix.lower() == ".zip" else [TileFile(path)]
        if not found:
            raise UserError(
                f"{path} holds no {', '.join(suffixes[:4])} or similar file",
                "Point clouds go to --points, and grids to --dtm, --dsm or --intensity.",
            )
        for tile in found:
            tiles.setdefault((tile.path.resolve(), tile.member), tile)
    return list(tiles.values())


def _best(tiles: list[TileFile], suffixes: Sequence[str]) -> list[TileFile]:
    named = [(tile, name) for tile in tiles if not (name := tile.name.name.lower()).startswith(".")]
    choices = ([tile for tile, name in named if name.endswith(tuple(ends))] for ends in (suffixes, *FALLBACKS))
    return next(filter(None, choices), [])
