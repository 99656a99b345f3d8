"""Writing one file, whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pgsnakes._common.errors import UserError


def require_writable(path: Path, kind: str, suffix: str, overwrite: bool) -> None:
    if path.suffix.lower() != suffix or path.is_dir():
        raise UserError(f"the output {path} is not a {kind}", f"Give a file name that ends in {suffix}.")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise UserError(f"cannot write to the folder {path.parent}", "Create it, or choose another.")
    if path.exists() and not overwrite:
        raise UserError(f"{path} already exists", "Choose another name, or give --overwrite to replace it.")


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` unless the block fails."""
    target = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".pgsnakes-", dir=target.parent) as folder:
        yield Path(folder, "draft")
        Path(folder, "draft").replace(target)
