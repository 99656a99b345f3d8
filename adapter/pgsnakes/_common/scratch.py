"""Temporary folders. They can hold gigabytes, so the next command removes those of a process that was killed."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pgsnakes._common.locks import lock

_PREFIX = "pgsnakes-scratch-"
_CLAIM = ".claim"
"""A file that is locked from before it gets this name until its process ends."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder under TMPDIR, for the time of the block."""
    _remove_abandoned()
    with (
        # Windows cannot delete a file that is still mapped into memory, which is no reason to fail a command.
        tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as folder,
        (draft := Path(folder, ".draft")).open("w") as claim,
    ):
        with suppress(OSError):  # A file system without locks: the folder is then never taken for abandoned.
            lock(claim)
            draft.rename(draft.with_name(_CLAIM))
        (files := Path(folder, "files")).mkdir()
        yield files


def _remove_abandoned() -> None:
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if hasattr(os, "geteuid") and folder.lstat().st_uid == os.geteuid():
                with (folder / _CLAIM).open("r+") as claim:
                    lock(claim, wait=False)
                    shutil.rmtree(folder)
