"""Release 0.2.0 from the repository's history, to be timed beside this checkout."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.adapt_speed import release
from pgsnakes._postgres.extension.sources import read_sources
from pgsnakes._postgres.server.private import PrivateServer


@contextmanager
def released_database() -> Iterator[str]:
    """The URL of an empty database with that release, on a server of its own."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        folder.chmod(0o755)  # root's server runs under another account
        checkout = release(folder / "release")
        sources = read_sources("0.2.0", checkout, checkout / "plpython" / "snakecore")
        with PrivateServer(folder / "home", sources).scratch() as url:
            yield url
