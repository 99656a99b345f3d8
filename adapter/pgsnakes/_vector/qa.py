"""The qa_* columns in files, which have no arrays: there `qa_flags` is a list with commas."""

import json
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from pgsnakes._progress import say
from pgsnakes._vector.layer import Layer
from pgsnakes._vector.names import GEOPACKAGE

COLUMNS = pa.schema(
    {
        "qa_status": pa.string(),
        "qa_flags": pa.list_(pa.string()),
        "qa_confidence": pa.float64(),
        "qa_shift": pa.float64(),
        "qa_run_id": pa.int64(),
    }
)
STATUSES = ("ok", "review", "not_found", "no_data", "pending", "accepted", "rejected")
FLAG_LAYERS = {0: "_qa_points", 1: "_qa_lines", 2: "_qa_areas"}
"""By dimension, what follows the result's name in the name of a layer of flagged places."""
BEFORE, PLACES, PROPOSALS = "_qa_before", "_qa_places", "_qa_proposals"
COMPANIONS = (*FLAG_LAYERS.values(), BEFORE, PLACES, PROPOSALS)
"""What follows the result's name in the name of each layer that may be written beside it."""


def with_database_types(layer: Layer) -> Layer:
    """The layer with the columns of an earlier run as a run expects them.

    A column that only has such a name is renamed, or the next run would overwrite it.
    """
    table = layer.attributes
    names = [name.lower() for name in table.column_names]
    from_a_run = "qa_status" in names and _are_statuses(table.column(names.index("qa_status")))
    for index, name in enumerate(names):
        if name not in COLUMNS.names:
            continue
        column = _converted(table.column(index), name) if from_a_run and names.index(name) == index else None
        if column is not None:
            table = table.set_column(index, name, column)
        else:
            field = table.field(index)
            other = GEOPACKAGE.free(field.name, table.column_names)
            say(f'NOTICE: Column "{field.name}" is named "{other}": it does not come from a run, and runs write there.')
            table = table.set_column(index, field.with_name(other), table.column(index))
    return replace(layer, attributes=table)


def for_file(table: pa.Table) -> pa.Table:
    index = table.column_names.index("qa_flags")
    return table.set_column(index, "qa_flags", pc.binary_join(table.column(index), ","))


def _are_statuses(column: pa.ChunkedArray) -> bool:
    return all(value is None or value in STATUSES for value in column.to_pylist())


def _converted(column: pa.ChunkedArray, name: str) -> pa.Array | pa.ChunkedArray | None:
    wanted = COLUMNS.field(name).type
    try:
        if name == "qa_flags":
            return pa.array([_flags(value) for value in column.to_pylist()], wanted)
        return column.cast(wanted)
    except (pa.ArrowException, ValueError):
        return None


def _flags(value: object) -> object:
    """Also reads the JSON list and the array literal that exports of a table hold."""
    if not isinstance(value, str):
        return value
    return json.loads(value) if value.startswith("[") else [code for code in value.strip("{}").split(",") if code]
