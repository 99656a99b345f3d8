"""Rows of x, y and z from text, however it was typed or saved."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import TextIO

import numpy as np

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.files import TileFile

PIECE = 4_000_000
"""Characters parsed at once."""

LONGEST_LINE = 4096
HEADER_LINES = 50

SAMPLES, SAMPLE_BYTES = 16, 1024
"""The number and the length of the pieces from which the extent of a file is told without reading it."""

NAMES = (
    {"x", "e", "east", "easting", "ost", "ostwert", "rechts", "rechtswert", "rw"},
    {"y", "n", "north", "northing", "nord", "nordwert", "hoch", "hochwert", "hw"},
    {"z", "height", "elevation", "hoehe", "höhe"},
)

_NO_TEXT = "it is in an unknown binary format, or it is text in UTF-16"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?nan", re.IGNORECASE)
_THOUSANDS = re.compile(r"(?<![\d.])\d{1,3}(?:[,'\xa0 ]\d{3})+(?!\d)")
_BLANKS = dict.fromkeys(map(ord, ";|\t\"'\x1a\xa0\ufeff"), " ") | {0x2212: "-"}
_ERROR_VALUE = r"#(?:[¡¿]?[^\W\d][^\s#]*[!?]|N/[A-Z]|NV|#{2,})"
_ROW_AFTER_ERROR_VALUE = re.compile(
    rf"(?m)^ *(?![# ]*$){_ERROR_VALUE}(?=(?: +(?:{_ERROR_VALUE}|-?\d[\d.]*)(?!\S)){{2}})"
)
"""Spreadsheets write #DIV/0!, #WERT!, #N/A or ##### in place of a number. Such a row is no comment."""
_COMMA_BETWEEN_QUOTES = re.compile(r'("\s*-?\d+),(\d+\s*")')


@dataclass(frozen=True)
class _Dialect:
    header_lines: int
    decimal_comma: bool
    fields: int
    """The numbers in a row."""
    has_text: bool
    """Whether other columns follow them."""
    columns: tuple[int, ...]


@contextmanager
def open_text(file: TileFile) -> Iterator[TextIO]:
    """The text of a file. Only headers hold more than ASCII, so those of any code page pass."""
    with file.open() as stream:
        yield io.TextIOWrapper(stream, "utf-8-sig", errors="replace")


def read_rows(file: TileFile) -> Iterator[np.ndarray]:
    """Pieces of (n, 3) x, y and z. A z may be NaN."""
    dialect = _sniff(file)
    with open_text(file) as text:
        line = len(list(islice(text, dialect.header_lines))) + 1
        while piece := text.read(PIECE) + text.readline(LONGEST_LINE):
            if not piece.endswith("\n"):
                _check_last_line(file, piece)
            plain = _plain(piece, dialect.decimal_comma)
            if re.search(r"^ *[^\s#]", plain, re.MULTILINE):
                try:
                    table = np.loadtxt(
                        io.StringIO(plain), ndmin=2, usecols=range(dialect.fields) if dialect.has_text else None
                    )
                except ValueError:
                    raise _bad_line(file, piece, line, dialect) from None
                if table.shape[1] != dialect.fields or not np.isfinite(table[:, dialect.columns[:2]]).all():
                    raise _bad_line(file, piece, line, dialect)
                yield table[:, dialect.columns]
            line += piece.count("\n")


def first_place(file: TileFile) -> tuple[float, float]:
    dialect = _sniff(file)
    fields = _fields(_first_lines(file)[dialect.header_lines], dialect.decimal_comma)
    return float(fields[dialect.columns[0]]), float(fields[dialect.columns[1]])


def sample_rows(file: TileFile) -> tuple[np.ndarray, float] | None:
    """(n, 2) x and y of rows from the start to the end of a file, and an estimate of the number of all its rows.

    None if the file is short, or has anything but plain rows at those places.
    """
    dialect = _sniff(file)
    lines: list[bytes] = []
    with file.open() as stream:
        size = stream.seek(0, io.SEEK_END)
        if size < 2 * SAMPLES * SAMPLE_BYTES:
            return None
        for start in np.linspace(0, size - SAMPLE_BYTES, SAMPLES).astype(int).tolist():
            stream.seek(start)
            piece = stream.read(SAMPLE_BYTES).split(b"\n")
            lines += piece[1 if start else dialect.header_lines : None if start + SAMPLE_BYTES == size else -1]
    text = b"\n".join(lines).decode("utf-8-sig", errors="replace").replace("\r", "")
    try:
        rows = np.loadtxt(io.StringIO(_plain(text, dialect.decimal_comma)), ndmin=2, usecols=dialect.columns[:2])
    except ValueError:
        return None
    return (rows, size * len(rows) / sum(len(line) + 1 for line in lines)) if np.isfinite(rows).all() else None


def _first_lines(file: TileFile) -> list[str]:
    with open_text(file) as text:
        return [text.readline(LONGEST_LINE) for _ in range(2 * HEADER_LINES)]


def _plain(text: str, decimal_comma: bool) -> str:
    """Blanks between fields, and points in numbers."""
    if not decimal_comma and '"' in text:
        text = _COMMA_BETWEEN_QUOTES.sub(r"\1.\2", text)
    for separator in ";" if decimal_comma else ";,":
        if f"{separator}\n" in text:  # an empty third field is how tables write a missing height
            text = re.sub(rf"(?m)^(?:[^{separator};\n]*\d{separator}){{2}}(?=\n)", r"\g<0>nan", text)
    text = text.translate(_BLANKS | {ord(","): "." if decimal_comma else " "})
    return _ROW_AFTER_ERROR_VALUE.sub("error", text) if "#" in text else text


def _fields(line: str, decimal_comma: bool) -> list[str]:
    return _plain(line, decimal_comma).partition("#")[0].split()


def _numbers(fields: list[str]) -> list[float]:
    """The numbers that a line starts with."""
    return [float(field) for field in takewhile(_NUMBER.fullmatch, fields)]


def _sniff(file: TileFile) -> _Dialect:
    """The form of the first row of three numbers. What comes before it is the header."""
    lines = _first_lines(file)
    for number, line in enumerate(lines[:HEADER_LINES]):
        comma_separated = re.search(r',[\s"]|[\s"],|\..*,|,.*\.', line.strip()) or not re.search(
            r"[\s;|]", line.strip()
        )
        fields = _fields(line, not comma_separated)
        if len(numbers := _numbers(fields)) < 3:
            continue
        if len(numbers) > 4 and len(_THOUSANDS.findall(line)) >= 2:
            raise UserError(f"{file} has thousands separators: {line.strip()[:60]!r}", "Export it without them.")
        dialect = _Dialect(
            number,
            not comma_separated,
            len(numbers),
            len(fields) > len(numbers),
            _columns(lines[:number], len(numbers), len(fields)),
        )
        if number and _is_broken_row(_fields(lines[number - 1], dialect.decimal_comma), fields):
            raise _bad_line(file, lines[number - 1], number, dialect)
        return dialect
    shown = next((line.strip() for line in lines if re.search(r"\d{3}", line)), lines[0].strip())
    cause = f"{shown[:60]!r} is not a row of x, y and z" if shown else "it is empty"
    raise UserError(
        f"{file} is not a lidar file: {cause if shown.expandtabs().isprintable() else _NO_TEXT}",
        "Give LAS, LAZ, a grid such as GeoTIFF, or XYZ rows in ASCII or UTF-8 without thousands separators. "
        "Convert other grids with gdal_translate, and other clouds with pdal translate.",
    )


def _is_broken_row(before: list[str], row: list[str]) -> bool:
    """Whether the line before the first row is a faulty row, which must not pass for a header."""
    return abs(len(before) - len(row)) <= 1 and sum(bool(_NUMBER.fullmatch(field)) for field in before) >= 2


def _columns(header: list[str], numbers: int, fields: int) -> tuple[int, ...]:
    """The columns that a header calls x, y and z, or else the first three."""
    for line in reversed(header):
        names = re.findall(r"[^\W_][\w:]*", re.sub(r"\(.*?\)|\[.*?\]", "", line.lower()))
        first = fields - len(names)  # a table's row numbers may have no name
        words = {column: set(name.split("_")) for column, name in enumerate(names, first) if column < numbers}
        x, y, z = (next((column for column, word in words.items() if word & known), None) for known in NAMES)
        if first in (0, 1) and x is not None and y is not None and len(words) >= 3:
            return x, y, min(set(words) - {x, y}) if z is None else z
    return 0, 1, 2


def _check_last_line(file: TileFile, piece: str) -> None:
    """Among rows of a fixed number of decimals, an unfinished last one with fewer was cut off in its last number."""
    *rows, last = piece.rsplit("\n", 100)[1:] or [""]
    decimals = [len(found[1]) if (found := re.search(r"\d[.,](\d*)\s*$", row)) else 0 for row in (*rows, last)]
    if len(rows) > 20 and last[-1:].isalnum() and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]:
        raise file.damaged(f"it ends in the middle of {last.strip()!r}")


def _bad_line(file: TileFile, piece: str, first: int, dialect: _Dialect) -> UserError:
    for number, line in enumerate(piece.split("\n"), first):
        fields = _fields(line, dialect.decimal_comma)
        numbers = _numbers(fields[: dialect.fields] if dialect.has_text else fields)
        complete = len(numbers) == dialect.fields and (dialect.has_text or len(fields) == len(numbers))
        if fields and not (complete and np.isfinite(np.take(numbers, dialect.columns[:2])).all()):
            return UserError(
                f"{file}, line {number}: {line.strip()[:60]!r} is not a row of {dialect.fields} numbers",
                "Correct or remove the line. If it is the last one, the file is truncated: fetch it again.",
            )
    return file.damaged(f"unreadable rows after line {first}")
