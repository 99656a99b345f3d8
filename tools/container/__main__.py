"""Run the Containerfile's steps in a root made by debootstrap, then try its server and run the SQL tests there.

`make test-container` runs this, as root. The arguments are those of pytest.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
SOURCES = "/usr/src/pgsnakes"
"""Where the Containerfile copies the checkout."""

_FOR_THE_ENGINE = ("VOLUME", "EXPOSE", "STOPSIGNAL")
_NETWORK_SETTINGS = ("http_proxy", "https_proxy", "no_proxy", "PIP_INDEX_URL", "PIP_DEFAULT_TIMEOUT")

# The mounts belong to a namespace of their own, so they end with the command and never show on the machine.
_ENTER = """
    root=$1; shift
    mount -t proc proc "$root/proc"
    mount -t tmpfs -o mode=1777 tmpfs "$root/dev/shm"
    exec chroot "$root" env -i "$@"
"""


@dataclass
class Root:
    """A folder that stands for the image."""

    folder: Path
    environment: dict[str, str] = field(default_factory=lambda: {"HOME": "/root"})

    def bootstrap(self, suite: str) -> None:
        """Install a minimal Debian that reaches packages as this machine does."""
        subprocess.run(["debootstrap", "--variant=minbase", suite, self.folder, *_mirror()], check=True)
        (self.folder / "dev/shm").mkdir(exist_ok=True)
        shutil.copy("/etc/hosts", self.folder / "etc")
        # As in Debian's images, installing a package starts no service.
        (policy := self.folder / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")
        policy.chmod(0o755)
        self.environment |= {name: os.environ[name] for name in _NETWORK_SETTINGS if name in os.environ}
        if certificates := os.environ.get("PIP_CERT"):
            shutil.copy(certificates, self.folder / "etc/pip-certificates.crt")
            self.environment["PIP_CERT"] = "/etc/pip-certificates.crt"

    def copy(self, *paths: str) -> None:
        """Like COPY: files go into the last path, and so do the contents of folders."""
        *sources, target = paths
        folder = self.folder / target.lstrip("/")
        folder.mkdir(parents=True, exist_ok=True)
        for source in (CHECKOUT / name for name in sources):
            if source.is_dir():
                shutil.copytree(source, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(source, folder)

    def run(self, command: str, *, offline: bool = False) -> None:
        """Like RUN. An offline command has a network of its own, with only the loopback interface."""
        isolated = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "--ipc", *["--net"] * offline]
        script = "ip link set lo up" * offline + _ENTER
        variables = [f"{name}={value}" for name, value in self.environment.items()]
        subprocess.run(
            [*isolated, "sh", "-ec", script, "sh", self.folder, *variables, "sh", "-ec", command], check=True
        )


def _mirror() -> list[str]:
    """The Debian mirror that this machine's apt uses, or none for debootstrap's default."""
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    found = subprocess.run(query, capture_output=True, text=True, check=False).stdout.split()
    return [url for url in found if url.startswith("http")][:1]


def instructions(text: str) -> Iterator[tuple[str, str]]:
    """Each instruction of a Containerfile, with what follows it."""
    for line in text.replace("\\\n", "").splitlines():
        if line.strip() and not line.startswith("#"):
            instruction, _, rest = line.partition(" ")
            yield instruction, rest


def build(root: Root) -> list[str]:
    """Run the steps, and return the image's command."""
    command = []
    for instruction, rest in instructions((CHECKOUT / "Containerfile").read_text("utf-8")):
        print(f"==> {instruction} {rest}", flush=True)
        if instruction == "FROM":
            root.bootstrap(rest.removeprefix("debian:"))
        elif instruction == "ENV":
            root.environment |= dict(pair.split("=", 1) for pair in shlex.split(rest))
        elif instruction == "COPY":
            root.copy(*shlex.split(rest))
        elif instruction == "RUN":
            root.run(rest)
        elif instruction == "CMD":
            command = json.loads(rest)
        elif instruction not in _FOR_THE_ENGINE:
            sys.exit(f"{__file__} cannot run the instruction {instruction}.")
    return command


def check(root: Root, command: list[str], tests: list[str]) -> None:
    """Try the image as it is, then add what the tests need and run them."""
    for folder in ("tests", "tools"):
        root.copy(folder, f"{SOURCES}/{folder}")
    if (CHECKOUT / ".git").exists():  # The tests of upgrades take earlier releases from the history.
        history = root.folder / SOURCES.lstrip("/") / ".git"
        subprocess.run(["git", "clone", "--quiet", "--bare", "--no-hardlinks", CHECKOUT, history], check=True)
    root.run(f"{SOURCES}/tools/container/try-server {shlex.join(command)}", offline=True)
    root.run(f"cd {SOURCES} && tools/system-packages test && pip install --quiet --no-cache-dir '.[dev]'")
    root.run(f"cd {SOURCES} && pytest {shlex.join(tests)}", offline=True)


if __name__ == "__main__":
    if os.geteuid() != 0:
        sys.exit("debootstrap and chroot need root. Run: sudo make test-container")
    # /tmp is often in memory or mounted without devices, and the root takes 2 GB.
    with tempfile.TemporaryDirectory(prefix="pgsnakes-container-", dir="/var/tmp") as name:
        image = Root(Path(name, "root"))
        try:
            check(image, build(image), sys.argv[1:])
        except subprocess.CalledProcessError as error:
            sys.exit(f"This step failed: {error.cmd[-1]}")
