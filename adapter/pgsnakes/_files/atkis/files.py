"""Finding and reading the files of a delivery."""

import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from pgsnakes._common.errors import UserError
from pgsnakes._common.paths import files_in
from pgsnakes._common.progress import say, track
from pgsnakes._features.crs import parse_crs
from pgsnakes._files.archives import InputFile
from pgsnakes._files.atkis import shape
from pgsnakes._files.atkis.links import link_by_place
from pgsnakes._files.atkis.nas import read_nas
from pgsnakes._files.atkis.objects import Delivery, Original

_NAS = (".xml", ".xml.gz", ".nas", ".nas.gz")
_HINT = "Give NAS files (.xml, .xml.gz), Shapefiles such as ver01_l.shp, or folders or ZIP archives of them."


def read_delivery(paths: Sequence[Path], crs: str | None = None, encoding: str | None = None) -> Delivery:
    """`crs` and `encoding` overrule the files."""
    reader = _Reader(crs, encoding)
    files = {file.resolve(): (file, path) for path in paths for file in _files(path)}
    for file, path in track(list(files.values()), "Reading ATKIS"):
        name = file.relative_to(path if path.is_dir() else path.parent).as_posix()
        reader.read(file, "" if len(files) == 1 and file.suffix.lower() == ".zip" else name)
    if not reader.delivery.has_links:
        link_by_place(reader.delivery.living().values())
    if unreadable := reader.delivery.unreadable:
        say(f"NOTICE: {len(unreadable)} objects cannot be read, and stay as they are. The first is {unreadable[0]}.")
    return reader.delivery


def has_nas(path: Path) -> bool:
    """Whether a file, or one in a folder or an archive, begins as NAS does."""
    if path.is_dir():
        return any(has_nas(file) for file in files_in(path) if file.name.lower().endswith((*_NAS, ".zip")))
    with suppress(UserError):
        files = InputFile.members(path) if path.suffix.lower() == ".zip" else [InputFile(path)]
        return any(_is_nas(file) for file in files if file.suffix in (".xml", ".nas"))
    return False


def _is_nas(file: InputFile) -> bool:
    return bool(re.search(rb"<(\w+:)?AX_", file.head(2**16).replace(b"\0", b"")))


def _files(path: Path) -> Iterator[Path]:
    if not path.exists():
        raise UserError(f"{path} does not exist", _HINT)
    if not path.is_dir():
        yield path
        return
    found = [
        file for file in files_in(path) if file.is_file() and (_is_part(file.name) or file.suffix.lower() == ".zip")
    ]
    if not found:
        raise UserError(f"the folder {path} has no ATKIS file", _HINT)
    yield from found


def _is_part(name: str) -> bool:
    """Whether a file in a folder or an archive belongs to the delivery."""
    name = name.lower()
    if name.startswith(".") or name.endswith((".shp.xml", ".aux.xml")):
        return False
    is_layer, is_links = (
        name.endswith(".shp") and shape.LAYER.search(name),
        name.endswith(".dbf") and shape.LINKS.search(name),
    )
    return name.endswith(_NAS) or bool(is_layer or is_links)


class _Reader:
    def __init__(self, crs: str | None, encoding: str | None):
        self.delivery = Delivery()
        self._crs, self._encoding = crs, encoding
        self._parsed_crs = parse_crs(crs) if crs else None

    def read(self, path: Path, name: str) -> None:
        """An export gives the file this `name`. That of an archive becomes a folder."""
        for file in InputFile.contents(path):
            if file.member and not _is_part(Path(file.member).name):
                continue
            if file.suffix in (".shp", ".dbf"):
                self._read_layer(path, file.name.with_suffix("").as_posix() if file.member else path.stem)
            else:
                self._read_nas(file, f"{name[: -len('.zip')]}/{file.member}".lstrip("/") if file.member else name)

    def _read_layer(self, file: Path, layer: str) -> None:
        if shape.LINKS.search(Path(layer).name):
            shape.read_links(file, layer, self.delivery, self._encoding)
        else:
            shape.read_shapes(file, layer, self.delivery, self._crs, self._encoding)

    def _read_nas(self, file: InputFile, name: str) -> None:
        with file.open() as stream:
            copy, is_packed = _Copying(stream), isinstance(stream, gzip.GzipFile)
            if read_nas(cast(IO[bytes], copy), str(file), self.delivery, self._parsed_crs):
                self.delivery.originals.append(Original(name.removesuffix(".bz2"), is_packed, copy.chunks))
            else:
                say(f"NOTICE: {file} is not NAS, and is left out.")


class _Copying:
    """A stream that keeps what is read from it."""

    def __init__(self, stream: IO[bytes]):
        self._stream = stream
        self.chunks: list[bytes] = []

    def read(self, size: int) -> bytes:
        if chunk := self._stream.read(size):
            self.chunks.append(zlib.compress(chunk, 1))
        return chunk
