"""A table's columns in the types that a file has. Where no such type holds every value exactly, they become text."""

import json
import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any

import pyarrow as pa
from psycopg import sql

from pgsnakes._features.layer import FIELD_TYPE
from pgsnakes._tables.vector.describe import Column

_NATIVE = {
    "bool": pa.bool_(),
    "int2": pa.int16(),
    "int4": pa.int32(),
    "int8": pa.int64(),
    "float4": pa.float32(),
    "float8": pa.float64(),
    "bytea": pa.binary(),
}
_STRUCTURED = ("json", "jsonb", "hstore", "array")
_TIMES = ("date", "timestamp", "timestamptz")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DATETIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,3})?([+-]\d\d:(00|15|30|45))?")
"""What GDAL can hold: milliseconds, and zones in quarters of an hour."""


def selected(column: Column) -> sql.Composed:
    """The expression that reads a column of row `t` for `converted`."""
    expression = "{}::text"
    if column.base_type in _NATIVE:
        expression = f"{{}}::{column.base_type}"
    elif column.base_type in _STRUCTURED:
        expression = "to_json({})::text"
    elif column.base_type in _TIMES:
        expression = "to_json({}) #>> '{{}}'"  # ISO 8601, whatever the session's DateStyle is
    return sql.SQL(expression).format(column.value)


def converted(column: Column, values: Sequence[Any]) -> tuple[pa.Field, pa.Array]:
    kind, present = column.base_type, [value for value in values if value is not None]
    metadata = None
    if kind in _NATIVE:
        array = pa.array(values, _NATIVE[kind])
    elif kind == "numeric" and all(map(_fits_a_float, present)):
        array = pa.array([value and float(value) for value in values], pa.float64())
    elif kind == "date" and all(map(_DATE.fullmatch, present)):
        array = pa.array([value and date.fromisoformat(value) for value in values], pa.date32())
    elif kind == "array" and all(map(_is_list_of_text, present)):
        array = pa.array([value and json.loads(value) for value in values], pa.list_(pa.string()))
    elif kind in _STRUCTURED:
        array = pa.array(values, pa.json_())
    else:
        array = pa.array(values, pa.string())
        if kind.startswith("timestamp") and all(map(_DATETIME.fullmatch, present)):
            metadata = {FIELD_TYPE: b"DateTime"}
    return pa.field(column.name, array.type, metadata=metadata), array


def _fits_a_float(number: str) -> bool:
    return Decimal(repr(float(number))) == Decimal(number)


def _is_list_of_text(text: str) -> bool:
    return all(isinstance(item, str) for item in json.loads(text))
