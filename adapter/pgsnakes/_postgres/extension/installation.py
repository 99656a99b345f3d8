"""The extension's files on one server."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from pgsnakes._postgres.extension import libraries
from pgsnakes._postgres.extension.files import new_folder, write_file
from pgsnakes._postgres.extension.interpreter import Interpreter
from pgsnakes._postgres.extension.scripts import control_file, release_scripts
from pgsnakes._postgres.extension.sources import Sources, read_package


@dataclass(frozen=True)
class Layout:
    """Where a server looks for the extension."""

    scripts: Path
    """The folder of the control file and the scripts."""
    python: Path
    python_in_server: Path | None = None
    """The server's name for `python`, if it has another."""
    link: bool = False
    """Libraries may be hard links to the client's."""


@dataclass(frozen=True)
class Installation:
    """One build of the extension on one server. Python folders are versioned, so other builds keep working."""

    sources: Sources
    layout: Layout
    interpreter: Interpreter

    @property
    def _folder_names(self) -> tuple[str, str]:
        return f"snakecore{self.sources.version}-{self.sources.digest}", libraries.folder_name(self.interpreter)

    @property
    def python_path(self) -> list[Path]:
        """What the server puts on `sys.path`."""
        return [(self.layout.python_in_server or self.layout.python) / name for name in self._folder_names]

    def write(self) -> None:
        """Put all files in place, the control file last."""
        package, dependencies = (self.layout.python / name for name in self._folder_names)
        libraries.install_libraries(dependencies, self.interpreter, link=self.layout.link)
        if read_package(package / "snakecore") != self.sources.python:
            shutil.rmtree(package, ignore_errors=True)
            with new_folder(package) as draft:
                for name, text in self.sources.python.items():
                    write_file(draft / "snakecore" / name, text)
                libraries.byte_compile(draft, self.interpreter)
        for name, text in release_scripts(self.sources, self.python_path).items():
            write_file(self.layout.scripts / name, text)
        write_file(self.layout.scripts / "pgsnakes.control", control_file(self.sources.version))

    def remove_other_builds(self) -> None:
        """Delete their Python folders, once no database uses them."""
        for folder in self.layout.python.iterdir():
            if folder.name not in self._folder_names:
                shutil.rmtree(folder)
