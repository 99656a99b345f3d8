"""This checkout and release 0.2.0, each with a private server, and what a process of either costs. Linux only."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.speed.backend import Cost
from pgsnakes._postgres.extension.sources import read_sources
from pgsnakes._postgres.server.private import PrivateServer

REPOSITORY = Path(__file__).resolve().parents[2]
RELEASE = "812f8f4"


@dataclass(frozen=True)
class Version:
    checkout: Path
    server: PrivateServer

    def python(self, program: str, *arguments: str) -> Cost:
        """The CPU time includes that of the backends which served the process. The memory is the client's."""
        path = os.pathsep.join(str(self.checkout / folder) for folder in ("adapter", "plpython"))
        environment = os.environ | {"PYTHONPATH": path, "PGSNAKES_HOME": str(self.server.folder.parent)}
        served, start = self._ended_backends(), time.perf_counter()
        command = [sys.executable, "-c", _REPORT_PEAK + program, *arguments]
        before = os.times()
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        wall, after = time.perf_counter() - start, os.times()
        if done.returncode:
            raise RuntimeError(f"{program} {' '.join(arguments)}\n{done.stderr}")
        client = after.children_user + after.children_system - before.children_user - before.children_system
        return Cost(client + self._ended_backends() - served, wall, int(done.stdout.split()[-2]) / 1024)

    def command(self, *arguments: str) -> Cost:
        return self.python("from pgsnakes._cli import main; main()", *arguments)

    def _ended_backends(self) -> float:
        """Their CPU seconds. One that has lost its client takes a moment to end."""
        time.sleep(0.1)
        postmaster = next(self.server.folder.glob("*/postmaster.pid")).read_text().split()[0]
        fields = Path(f"/proc/{postmaster}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


_REPORT_PEAK = """import atexit
atexit.register(lambda: print(*(line for line in open("/proc/self/status") if line.startswith("VmHWM"))))
"""


def current() -> Version:
    return Version(REPOSITORY, PrivateServer())


@contextmanager
def released() -> Iterator[Version]:
    """It is built from the repository's history."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=REPOSITORY, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as temporary, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        folder = Path(temporary)
        folder.chmod(0o755)  # root's server runs under another account
        files.extractall(checkout := folder / "release")
        sources = read_sources("0.2.0", checkout, checkout / "plpython" / "snakecore")
        yield Version(checkout, PrivateServer(folder / "home", sources))
