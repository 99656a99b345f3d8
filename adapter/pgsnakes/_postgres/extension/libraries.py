"""numpy and scipy for the server's interpreter: the client's own where they fit and are tested, else known wheels."""

import os
import shutil
import subprocess
import sys
import sysconfig
from importlib import metadata, util
from pathlib import Path

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import progress_bar
from pgsnakes._postgres.extension.files import copy_file, new_folder
from pgsnakes._postgres.extension.interpreter import Interpreter
from pgsnakes._postgres.extension.sources import checksum

LIBRARIES = {"numpy": "2.4.6", "scipy": "1.17.1"}
"""The versions that are fetched. They have wheels for Python 3.11 to 3.15."""
_NEWEST_TESTED = {"numpy": (2, 6), "scipy": (1, 18)}
"""The minor versions that the Containerfile installs and tests. The oldest are the bounds in pyproject.toml."""


def _versions(interpreter: Interpreter) -> dict[str, str]:
    """The version of each library that this client installs for that interpreter."""
    return {name: metadata.version(name) for name in LIBRARIES} if _can_share(interpreter) else LIBRARIES


def folder_name(interpreter: Interpreter) -> str:
    """Names the set of libraries that this client installs for that interpreter."""
    return f"libraries-{interpreter.abi}-{checksum(' '.join(_versions(interpreter).values()))[:8]}"


def install_libraries(folder: Path, interpreter: Interpreter, *, link: bool) -> None:
    """Fill `folder`, unless it is there already."""
    if folder.is_dir():
        return
    files = _client_files() if _can_share(interpreter) else _fetched_files(interpreter)
    with new_folder(folder) as draft:
        for name, source in files.items():
            copy_file(source, draft / name, link=link)
        if not any((draft / "scipy" / "__pycache__").glob("*.pyc")):
            byte_compile(draft, interpreter)


def byte_compile(folder: Path, interpreter: Interpreter) -> None:
    """The server may not write here, so without this every session would compile what it imports."""
    if os.access(interpreter.executable, os.X_OK):
        command = [interpreter.executable, "-I", "-m", "compileall", "-qq", "-j0", "-x", "/tests/", str(folder)]
        subprocess.run(command, check=False)


def _can_share(interpreter: Interpreter) -> bool:
    """Whether the client's copies were built for that interpreter, bring their own BLAS, and are of tested versions."""
    return interpreter.abi == sysconfig.get_config_var("SOABI") and all(
        "manylinux" in (metadata.distribution(name).read_text("WHEEL") or "")
        and metadata.distribution(name).read_text("RECORD")
        and tuple(map(int, metadata.version(name).split(".")[:2])) <= newest
        for name, newest in _NEWEST_TESTED.items()
    )


def _client_files() -> dict[str, Path]:
    files = (file for name in LIBRARIES for file in metadata.files(name) or [] if file.parts[0] != "..")
    return {str(file): path for file in files if (path := Path(file.locate())).is_file()}


def _fetched_files(interpreter: Interpreter) -> dict[str, Path]:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pgsnakes" / folder_name(interpreter)
    if not cache.is_dir():
        with progress_bar(f"Fetching numpy and scipy for Python {interpreter.version}"), new_folder(cache) as draft:
            _fetch(draft, interpreter)
            byte_compile(draft, interpreter)
    return {str(path.relative_to(cache)): path for path in cache.rglob("*") if path.is_file()}


def _fetch(folder: Path, interpreter: Interpreter) -> None:
    if util.find_spec("pip"):
        installer = [sys.executable, "-m", "pip", "install", "--no-compile"]
    elif uv := shutil.which("uv"):
        installer = [uv, "pip", "install", "--python", sys.executable]
    elif pip := shutil.which("pip3"):
        installer = [pip, "install", "--no-compile"]
    else:
        raise UserError(
            f"the server's Python {interpreter.version} needs its own numpy and scipy, and pip is missing",
            hint=f"Run: {sys.executable} -m ensurepip",
        )
    options = ["--quiet", "--target", str(folder), "--python-version", interpreter.version, "--only-binary", ":all:"]
    wanted = [f"{name}=={version}" for name, version in LIBRARIES.items()]
    done = subprocess.run([*installer, *options, *wanted], capture_output=True, text=True, check=False)
    if done.returncode:
        raise UserError(
            f"cannot fetch {' and '.join(wanted)} for the server's Python {interpreter.version}:\n"
            + done.stderr.strip(),
            hint="Without a network, set PIP_NO_INDEX=1 and point PIP_FIND_LINKS at a folder with their wheels.",
        )
