"""Writing files that the server's account can read, and that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

READABLE_FILE = 0o644
READABLE_FOLDER = 0o755


def make_folder(folder: Path) -> None:
    """Create a folder and its parents, readable whatever the umask."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        folder.chmod(READABLE_FOLDER)


def write_file(path: Path, text: str) -> None:
    """Create or replace a file in one step."""
    make_folder(path.parent)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_text(text, "utf-8")
    draft.chmod(READABLE_FILE)
    draft.replace(path)


@contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """Yield a draft that becomes `folder` once it is filled. If another process got there first, theirs stays."""
    make_folder(folder.parent)
    draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder.parent))
    try:
        yield draft
        for path in [draft, *draft.rglob("*")]:
            wanted = READABLE_FOLDER if path.is_dir() else READABLE_FILE
            if path.stat().st_mode & wanted != wanted:
                path.chmod(wanted)
        try:
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def copy_file(source: Path, target: Path, *, link: bool) -> None:
    """Copy a file with its time stamp. With `link`, share it instead where it is ours and readable as it is."""
    target.parent.mkdir(parents=True, exist_ok=True)
    status = source.stat()
    if link and status.st_uid == os.geteuid() and status.st_mode & READABLE_FILE == READABLE_FILE:
        try:
            os.link(source.resolve(), target)
            return
        except OSError:
            pass  # Another file system, or one without hard links.
    shutil.copy2(source, target)
    target.chmod(READABLE_FILE)
