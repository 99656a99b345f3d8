"""The examples in a Markdown page: finding them, running them as a reader would, and checking what they show."""

import math
import os
import re
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from pgsnakes._postgres.server.private import PrivateServer

SKIP = "<!-- not run -->"
"""Stands before a block that needs what a test does not have, such as the reader's own files."""

_BLOCK = re.compile(rf"^(?P<skip>{SKIP}\s*)?^```(?P<language>\w*)\n(?P<text>.*?)^```$", re.M | re.S)
_SETUP = re.compile(
    r"\s*(sudo|make|git|apt|apt-get|pipx?|uv|python3? -m (pip|venv)|cd pgsnakes|(source|\.) \S*activate"
    r"|tools/system-packages|export PATH|pgsnakes install|CREATE EXTENSION)\b"
)
_TABLE_HEAD = re.compile(r"^.*\n-{3,}[-+]*$", re.M)
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?")
_TIMING = re.compile(r"^Time: .*|\b[\d.]+ (s|ms|seconds)\b|^\(\d+ rows?\)$")
_LANGUAGES = {"sh": "sh", "bash": "sh", "shell": "sh", "console": "console", "sql": "sql", "python": "python"}


@dataclass(frozen=True)
class Example:
    language: str
    code: str
    shown: str = ""


def examples(page: str) -> list[Example]:
    """Output is shown in a plain block right after the code, under a query, or between a console's prompts."""
    found, end = [], None
    for block in _BLOCK.finditer(page):
        language, text = _LANGUAGES.get(block["language"]), block["text"].replace(".venv/bin/", "")
        if language and not block["skip"]:
            found.append(_example(language, text))
            end = block.end()
        elif block["language"] in ("", "text") and end and not page[end : block.start()].strip():
            found[-1] = replace(found[-1], shown=text)
    return [example for example in found if example.code.strip()]


def _example(language: str, text: str) -> Example:
    shown = ""
    if language == "sql" and (head := _TABLE_HEAD.search(text)):
        text, shown = text[: head.start()], text[head.start() :]
    lines = text.replace("\\\n", "").splitlines()
    if language == "console":
        shown = "\n".join(line for line in lines if not line.startswith("$ "))
        language, lines = "sh", [line[2:] for line in lines if line.startswith("$ ")]
    return Example(language, "\n".join(line for line in lines if not _SETUP.match(line)), shown)


class Reader:
    """Someone with an empty folder and a new private server. The shell keeps its folder and exports between blocks."""

    def __init__(self, folder: Path):
        self.server = PrivateServer(folder / "home")
        self._state = folder / "state.sh"
        (folder / "work").mkdir()
        self._state.write_text(f"cd '{folder / 'work'}'\n")
        self._environment = os.environ | {
            "PGSNAKES_HOME": str(folder / "home"),
            "PYTHONPATH": os.pathsep.join(sys.path),
        }

    def run(self, example: Example) -> str:
        """What the example prints."""
        code, script = example.code, example.code
        if example.language == "sql":
            script = f"psql --no-psqlrc --quiet --set ON_ERROR_STOP=1 '{self.server.start()}'"
        elif example.language == "python":
            script = f"'{sys.executable}' -"
        program = f"""
            . '{self._state}'
            pgsnakes() {{ '{sys.executable}' -c 'from pgsnakes._cli import main; main()' "$@"; }}\n{script}
            {{ export -p; printf 'cd %q\\n' "$PWD"; }} > '{self._state}'
        """
        done = subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", program],
            input="" if example.language == "sh" else code,
            env=self._environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        return done.stdout


def agrees(shown: str, printed: str) -> bool:
    """Whether the shown lines are printed, in their order. A table must end as shown, unless it ends in an ellipsis."""
    wanted, actual = _lines(shown), _lines(printed)
    if _TABLE_HEAD.search(shown) and "..." not in shown:
        return len(actual) >= len(wanted) and all(map(_alike, wanted, actual[-len(wanted) :]))
    rest = iter(actual)
    return all(any(_alike(line, other) for other in rest) for line in wanted if "..." not in line)


def _lines(text: str) -> list[str]:
    """Without rules, padding and timings."""
    lines, timing = [], None
    for line in text.splitlines():
        cells = [" ".join(cell.split()) for cell in _TIMING.sub("", line).split("|")]
        if not any(cells):
            timing = None
        elif not re.fullmatch(r"[-+]+", line):
            timing = cells.index("seconds") if "seconds" in cells else timing
            lines.append("|".join(cell for number, cell in enumerate(cells) if number != timing))
    return lines


def _alike(shown: str, printed: str) -> bool:
    """Counts must be equal. Measured figures may differ a little between machines and library versions."""

    def close(a: str, b: str) -> bool:
        return math.isclose(float(a), float(b), rel_tol=0.1, abs_tol=0.11) if "." in a + b else a == b

    same_words = _NUMBER.sub("#", shown) == _NUMBER.sub("#", printed)
    return same_words and all(map(close, _NUMBER.findall(shown), _NUMBER.findall(printed)))
