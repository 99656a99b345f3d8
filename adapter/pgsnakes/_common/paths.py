"""The user's folders and file names, as they come."""

import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

_MISREAD = re.compile("[!;\t\r\n\udc80-\udcff]")
"""What pyogrio and rasterio take for parts of a URI, and the bytes of a name that are not UTF-8."""


OFFLINE = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none"}
"""GDAL's configuration under which its file systems on the network open no file."""


def files_in(folder: Path, seen: set[Path] | None = None) -> Iterator[Path]:
    """The files to any depth, by name. Unlike `rglob` it follows links, and fails on a folder that it cannot read."""
    seen = set() if seen is None else seen
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if not path.is_dir():
            yield path
        elif not (path.name.startswith(".") or path.name == "lost+found" or path.resolve() in seen):
            yield from files_in(path, seen)


def for_gdal(path: Path, scratch: Path) -> Path:
    """The path, or if GDAL would misread it, a link under `scratch` with links to the file's sidecars beside it."""
    path = path.absolute()
    if not _MISREAD.search(str(path)):
        return path
    folder = Path(tempfile.mkdtemp(dir=scratch))
    for name in os.listdir(path.parent):
        if name == path.name or name.startswith(f"{path.stem}."):
            (folder / _MISREAD.sub("_", name)).symlink_to(path.with_name(name))
    return folder / _MISREAD.sub("_", path.name)
