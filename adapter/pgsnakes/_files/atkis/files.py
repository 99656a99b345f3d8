"""Finding and reading the files of a delivery."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from pgsnakes._common.errors import UserError
from pgsnakes._common.paths import files_in, members_of
from pgsnakes._common.progress import say, track
from pgsnakes._features.crs import parse_crs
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
    with suppress(zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error):
        if path.suffix.lower() != ".zip":
            with path.open("rb") as stream:
                return path.name.lower().endswith(_NAS) and _is_nas(stream)
        with zipfile.ZipFile(path) as archive:
            return any(_is_nas(archive.open(name)) for name in archive.namelist() if name.lower().endswith(_NAS))
    return False


def _is_nas(stream: IO[bytes]) -> bool:
    return bool(re.search(rb"<(\w+:)?AX_", _unpacked(stream).read(2**16).replace(b"\0", b"")))


def _unpacked(stream: IO[bytes]) -> IO[bytes]:
    is_packed = stream.read(2) == b"\x1f\x8b"  # browsers unpack without renaming
    stream.seek(0)
    return cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if is_packed else stream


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

    def read(self, file: Path, name: str) -> None:
        """An export gives the file this `name`. That of an archive becomes a folder."""
        if file.suffix.lower() == ".zip":
            self._read_archive(file, name[: -len(".zip")])
        elif file.suffix.lower() in (".shp", ".dbf"):
            self._read_layer(file, file.stem)
        else:
            with file.open("rb") as stream:
                self._read_nas(stream, str(file), name)

    def _read_archive(self, file: Path, folder: str) -> None:
        try:
            with zipfile.ZipFile(file) as archive:
                for member in (name for name in members_of(archive, file) if _is_part(Path(name).name)):
                    if member.lower().endswith(_NAS):
                        with archive.open(member) as stream:
                            self._read_nas(stream, f"{file}/{member}", f"{folder}/{member}".lstrip("/"))
                    else:
                        self._read_layer(file, member.rpartition(".")[0])
        except zipfile.BadZipFile as error:
            raise UserError(f"{file} cannot be read: {error}", "Fetch the archive again.") from error

    def _read_layer(self, file: Path, layer: str) -> None:
        if shape.LINKS.search(Path(layer).name):
            shape.read_links(file, layer, self.delivery, self._encoding)
        else:
            shape.read_shapes(file, layer, self.delivery, self._crs, self._encoding)

    def _read_nas(self, stream: IO[bytes], source: str, name: str) -> None:
        copy = _Copying(plain := _unpacked(stream))
        if not read_nas(cast(IO[bytes], copy), source, self.delivery, self._parsed_crs):
            say(f"NOTICE: {source} is not NAS, and is left out.")
        else:
            self.delivery.originals.append(Original(name, plain is not stream, copy.chunks))


class _Copying:
    """A stream that keeps what is read from it."""

    def __init__(self, stream: IO[bytes]):
        self._stream = stream
        self.chunks: list[bytes] = []

    def read(self, size: int) -> bytes:
        if chunk := self._stream.read(size):
            self.chunks.append(zlib.compress(chunk, 1))
        return chunk
