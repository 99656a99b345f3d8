"""A user's file wherever it lies: on the disk or in a ZIP archive, and plain or packed with gzip or bzip2."""

import bz2
import gzip
import math
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Self, cast

from pgsnakes._common.errors import UserError

PACKED = (".gz", ".bz2")


@dataclass(frozen=True)
class InputFile:
    """A file, or a member of the ZIP archive at `path`."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    @classmethod
    def members(cls, path: Path, with_hidden: bool = False) -> list[Self]:
        """The files of an archive, by name."""
        with cls(path).open() as stream, zipfile.ZipFile(stream) as archive:
            names = sorted(name for name in archive.namelist() if not name.endswith("/"))
        return [cls(path, name) for name in names if with_hidden or not PurePath(name).name.startswith(".")]

    @classmethod
    def contents(cls, path: Path) -> list[Self]:
        """The file itself, or the members of an archive. One in another is refused, lest a delivery lose a part."""
        if path.suffix.lower() != ".zip" or path.name.startswith("."):
            return [cls(path)]
        members = cls.members(path)
        if inner := [file.member for file in members if file.suffix == ".zip"]:
            raise UserError(f"{path} holds another archive, {inner[0]}", f"Unpack {path.name}, and give the folder.")
        return members

    @property
    def name(self) -> PurePath:
        """The path within its archive or on the disk, without a .gz or .bz2 at the end."""
        name = PurePath(self.member or self.path)
        return name.with_suffix("") if name.suffix.lower() in PACKED else name

    @property
    def suffix(self) -> str:
        return self.name.suffix.lower()

    def damaged(self, cause: object) -> UserError:
        message = f"{self} cannot be read, as it is truncated or damaged: {cause}"
        return UserError(message, "Fetch the file again, or leave it out.")

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes."""
        try:
            with ExitStack() as stack:
                stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
                if self.member:
                    stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(stream)).open(self.member))
                # Browsers unpack a download without renaming it, so the suffix does not tell.
                packing = {b"\x1f\x8b\x08": gzip, b"BZh": bz2}.get(stream.read(3))
                stream.seek(0)
                yield cast(IO[bytes], stack.enter_context(packing.open(stream))) if packing else stream
        except (EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile) as error:
            raise self.damaged(error) from error
        except (OSError, RuntimeError) as error:  # zipfile raises the second for passwords and unknown methods
            raise UserError(f"cannot read {self}: {error}", "Check the file and its permissions.") from error

    def head(self, size: int = 4) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def beside(self, start: str) -> list[Self]:
        """The other files of its folder whose names start so."""
        if self.member:
            files = [file for file in self.members(self.path) if file.name.parent == self.name.parent]
        else:
            files = [type(self)(path) for path in self.path.parent.iterdir() if path.name.startswith(start)]
        return [file for file in files if file.name.name.startswith(start) and file.name != self.name]


def unpack(files: Iterable[InputFile], folder: Path, max_bytes: float = math.inf) -> None:
    """Write plain copies into a folder, side by side."""
    folder.mkdir(exist_ok=True)
    for file in files:
        with file.open() as stream, (folder / file.name.name).open("wb") as copy:
            while piece := stream.read(2**20):
                if (max_bytes := max_bytes - copy.write(piece)) < 0:
                    raise UserError(f"{file} is too large when it is unpacked", "Split it by area.")
