"""Advisory locks on files, which end with their process. Windows has none of this kind."""

import errno
from typing import IO


def lock(file: IO[str], *, shared: bool = False, wait: bool = True) -> None:
    """Raise BlockingIOError if the lock is taken and `wait` is false, and another OSError where there are no locks."""
    try:
        import fcntl
    except ImportError:
        raise OSError(errno.ENOLCK, "this system has no file locks") from None
    fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))
