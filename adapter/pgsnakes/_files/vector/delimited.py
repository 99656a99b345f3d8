"""Tables whose geometry is text in a column: CSV as spreadsheets and databases write it, and the sheets themselves."""

import csv
import re
import struct
import warnings
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyogrio

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._files.vector import text

TITLE_LINES = 50
"""The first geometry must come within so many rows."""

_GEOMETRY = re.compile(
    r"\s*(SRID=\d+;\s*)?(MULTI)?(POINT|LINESTRING|POLYGON|CURVE|SURFACE|COMPOUNDCURVE|CIRCULARSTRING|CURVEPOLYGON"
    r"|GEOMETRYCOLLECTION)\s*(ZM|Z|M)?\s*(\((?=.*?\d\.?\s+[-+.\d]).*\)|EMPTY)\s*|0[01][0-9a-f]{40,}",
    re.IGNORECASE | re.DOTALL,
)
"""WKT, or PostGIS's EWKT or hexadecimal WKB."""
_TWO_NAMES = re.compile(r"\w[^\w\t;|,]*+[\t;|,]\W*\w")
_NULLS = ("", "NULL", "\\N", "NA")
_HAS_SRID = 0x20000000
_NO_GEOMETRY = "Give a table with a header, and a column of WKT such as LINESTRING (0 0, 9 9) in double quotes."


def read_delimited(file: Path, path: Path, encoding: str | None) -> pa.Table:
    """The rows of `file`, which messages call `path`. A column is of numbers only if none loses a character by it."""
    limit = csv.field_size_limit(2**31 - 1)
    try:
        with file.open(encoding=encoding or "utf-8-sig", newline="") as stream:
            lines = stream.readlines()
        title = _title_lines(lines)
        delimiter = next((each for each in "\t;|," if each in "".join(lines[title : title + 1])), "\t")
        reader = csv.reader(lines[title:], delimiter=delimiter, skipinitialspace=True, strict=True)
        names = next(reader, [])
        rows = [(title + reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
    except csv.Error as error:
        raise UserError(f"{path} cannot be read: {error}", "Check its quotes, and that it is whole.") from error
    finally:
        csv.field_size_limit(limit)
    if "\0" in "".join(names):
        raise UserError(f"{path} is binary, or text in UTF-16", "Name its encoding, such as --encoding utf-16-le.")
    if not names or any(map(_is_whole_geometry, names)):
        raise UserError(f"{path} has no header", _NO_GEOMETRY)
    while (
        names[1:]
        and not names[-1].strip()
        and not any(len(row) >= len(names) and row[len(names) - 1] for _, row in rows)
    ):
        names.pop()
    for number, row in rows:
        if len(row) < len(names) or any(cell.strip() for cell in row[len(names) :]):
            raise UserError(
                f"{path}, line {number}: the row has {len(row)} fields, and the header has {len(names)}",
                f"The header is taken to be line {title + 1}: remove any title or footer. "
                f"A value with {delimiter!r} in it needs double quotes.",
            )
    columns = [pa.array([row[index] or None for _, row in rows], pa.string()) for index in range(len(names))]
    return text.with_numbers(pa.table(columns, names=[name.strip() for name in names]))


def with_geometry(table: pa.Table, path: Path, folder: Path) -> tuple[dict[str, Any], pa.Table]:
    """What `read_table` returns, from a table in which one column is geometry as text."""
    index = next((index for index, column in enumerate(table.columns) if _is_geometry(column)), None)
    if index is None:
        raise UserError(f"{path} has no column of geometries", _NO_GEOMETRY)
    if others := [
        field.name for field, column in zip(table.schema, table.columns, strict=True) if _is_geometry(column)
    ][1:]:
        say(f'NOTICE: The geometry is column "{table.field(index).name}". Column "{others[0]}" stays text.')
    values = [(value or "").strip() for value in table.column(index).to_pylist()]
    values = ["" if value in _NULLS else value for value in values]
    if len(srids := {_srid(value) for value in values} - {0}) > 1:
        raise UserError(f"{path} mixes the SRIDs {min(srids)} and {max(srids)}", "Export it in one system.")
    meta = {"crs": f"EPSG:{srids.pop()}" if srids else None, "geometry_type": "Unknown"}
    table = table.remove_column(index).add_column(0, "fid", pa.array(range(1, len(values) + 1), pa.int64()))
    return meta | {"fid_column": "", "geometry_name": ""}, table.append_column("geom", _parsed(values, path, folder))


def _title_lines(lines: Sequence[str]) -> int:
    """The header is the first line with two names if one comes before the geometries, and else the first with text."""
    above = list(takewhile(lambda line: not _GEOMETRY.search(line), lines[:TITLE_LINES]))
    found = (number for fits in (_TWO_NAMES.search, str.strip) for number, line in enumerate(above) if fits(line))
    return next(found, 0)


def _is_whole_geometry(value: str) -> bool:
    return bool(_GEOMETRY.fullmatch(value)) and value.count("(") == value.count(")")


def _is_geometry(column: pa.ChunkedArray) -> bool:
    values = column.drop_null()[:TITLE_LINES].to_pylist() if pa.types.is_string(column.type) else []
    return any(map(_is_whole_geometry, values))


def _srid(value: str) -> int:
    if match := re.match(r"SRID=(\d+);", value, re.IGNORECASE):
        return int(match[1])
    if re.match(r"0[01][0-9a-f]{16}", value, re.IGNORECASE):
        head = bytes.fromhex(value[:18])
        code, srid = struct.unpack("<II" if head[0] else ">II", head[1:])
        return srid if code & _HAS_SRID else 0
    return 0


def _parsed(values: Sequence[str], path: Path, folder: Path) -> pa.ChunkedArray:
    """WKB, by way of GDAL, which knows arcs and M. It makes NULL of what it cannot read."""
    with (file := folder / "geometries.csv").open("w", encoding="utf-8", newline="") as stream:
        whole = (" ".join(value.split()) if _is_whole_geometry(value) else "" for value in values)
        csv.writer(stream).writerows([("row", "shape"), *enumerate(re.sub(r"(?i)^SRID=\d+; ?", "", v) for v in whole)])
    with warnings.catch_warnings(action="ignore"):
        _, table = pyogrio.read_arrow(f"CSV:{file}", columns=[], MAX_LINE_SIZE="-1", GEOM_POSSIBLE_NAMES="shape")
    for number, (value, wkb) in enumerate(zip(values, table.columns[-1].to_pylist(), strict=True), 1):
        if value and wkb is None:
            raise UserError(
                f"{path}, feature {number}: {value[:60]!r} is not a whole geometry",
                "Correct or empty the field, or remove a title. Spreadsheets cut a text off at 32,767 characters.",
            )
    return table.columns[-1]
