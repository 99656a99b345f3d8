"""numpy and scipy for the server's interpreter: the client's own where they fit, else wheels fetched once."""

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

LIBRARIES = ("numpy", "scipy")


def folder_name(interpreter: Interpreter) -> str:
    """Names the set of libraries that this client installs for that interpreter."""
    return f"libraries-{interpreter.abi}-{checksum(' '.join(map(metadata.version, LIBRARIES)))[:8]}"


def install_libraries(folder: Path, interpreter: Interpreter, *, link: bool) -> None:
    """Fill `folder`, unless it is there already."""
    if folder.is_dir():
        return
    files = _client_files(interpreter) or _fetched_files(interpreter)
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


def _client_files(interpreter: Interpreter) -> dict[str, Path] | None:
    """The client's copies, if they were built for that interpreter and bring their own BLAS."""
    if interpreter.abi != sysconfig.get_config_var("SOABI"):
        return None
    files: dict[str, Path] = {}
    for name in LIBRARIES:
        distribution = metadata.distribution(name)
        if "manylinux" not in (distribution.read_text("WHEEL") or "") or not distribution.files:
            return None
        files |= {str(file): Path(file.locate()) for file in distribution.files if file.parts[0] != ".."}
    return {name: path for name, path in files.items() if path.is_file()}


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
    done = subprocess.run([*installer, *options, *LIBRARIES], capture_output=True, text=True, check=False)
    if done.returncode:
        raise UserError(
            f"cannot fetch numpy and scipy for the server's Python {interpreter.version}:\n{done.stderr.strip()}",
            hint="Without a network, set PIP_NO_INDEX=1 and point PIP_FIND_LINKS at a folder with their wheels.",
        )
