"""Text in attributes: its encoding, and the numbers, dates and JSON that it may stand for."""

import codecs
import json
import re
from collections.abc import Callable
from datetime import date, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._features.layer import FIELD_TYPE

BYTES_AS_TEXT = "ISO-8859-1"
"""Reading in this encoding keeps every byte, so that Python decodes them. GDAL passes over those that do not fit."""

_HINT = (
    "Name the file's encoding, such as --encoding cp1252 for Windows in western Europe, cp1250, cp850, utf-8, "
    "or utf-16 for what Windows calls Unicode."
)
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{1,17})?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DATETIME = re.compile(_DATE.pattern + r"T\d\d:\d\d:\d\d(\.\d{1,3})?(Z|[+-]\d\d:(00|15|30|45))?")


def require_codec(name: str, path: Path) -> str:
    try:
        b"a".decode(name, errors="ignore")
    except (LookupError, ValueError) as error:
        raise UserError(f"the encoding {name!r} of {path} is not known", _HINT) from error
    return name


def undecodable(path: Path, error: UnicodeDecodeError) -> UserError:
    sample = error.object[max(error.start - 20, 0) : error.end + 20]
    return UserError(f"the text {repr(sample)[1:]} in {path} is not {error.encoding}", _HINT)


def decoded(table: pa.Table, codec: str) -> pa.Table:
    """The table that was read as `BYTES_AS_TEXT`, with its names and values in their true encoding."""
    cut = 0

    def decode(text: str | None) -> str | None:
        nonlocal cut
        if not text:
            return text
        raw = text.encode(BYTES_AS_TEXT)
        try:
            return raw.decode(codec)
        except UnicodeDecodeError:
            # A fixed-width field may end within a character. A lone last byte could as well be another code page.
            start = codecs.getincrementaldecoder(codec)().decode(raw, final=False)
            if start.isascii() and len(raw) < width:
                raise
            cut += 1
            return start + "\N{REPLACEMENT CHARACTER}"

    for index, field in enumerate(table.schema):
        column = table.column(index)
        width = int((field.metadata or {}).get(b"GDAL:OGR:width", 255))
        if pa.types.is_string(field.type) and not pc.all(pc.string_is_ascii(column)).as_py():
            column = pa.array([decode(text) for text in column.to_pylist()], field.type)
        width = 10
        table = table.set_column(index, field.with_name(decode(field.name)), column)
    if cut:
        say(f"NOTICE: The file cuts {cut} texts off within a character. They end in \N{REPLACEMENT CHARACTER}.")
    return table


def with_dates(table: pa.Table) -> pa.Table:
    """GeoJSON's text columns as dates or times where all values are such, and none loses a digit by it."""
    for index, field in enumerate(table.schema):
        column = table.column(index)
        if column.null_count == len(column) or not pa.types.is_string(field.type):
            continue
        if _all(column, date.fromisoformat, _DATE):
            table = table.set_column(index, field.name, column.cast(pa.date32()))
        elif _all(column, datetime.fromisoformat, _DATETIME):
            table = table.set_column(index, field.with_metadata({FIELD_TYPE: "DateTime"}), column)
    return table


def with_numbers(table: pa.Table) -> pa.Table:
    """Text columns as numbers where all values are such. Codes with leading zeros or very many digits stay text."""
    for index, field in enumerate(table.schema):
        column = table.column(index)
        if column.null_count == len(column) or not pa.types.is_string(field.type):
            continue
        if _all(column, str, _INTEGER):
            table = table.set_column(index, field.name, column.cast(pa.int64()))
        elif _all(column, str, _DECIMAL):
            table = table.set_column(index, field.name, column.cast(pa.float64()))
    return table


def holds_json(column: pa.ChunkedArray) -> bool:
    """GDAL also marks a mix of numbers and bare words as JSON."""
    return _all(column, json.loads)


def _all(column: pa.ChunkedArray, parse: Callable[[str], object], form: re.Pattern[str] | None = None) -> bool:
    try:
        for value in column.drop_null():
            if form and not form.fullmatch(value.as_py()):
                return False
            parse(value.as_py())
    except ValueError:
        return False
    return True
