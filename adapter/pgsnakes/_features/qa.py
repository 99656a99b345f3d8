"""The qa_* columns in files, which have no arrays: there `qa_flags` is a list with commas."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._features.layer import Layer
from pgsnakes._features.names import GEOPACKAGE
from pgsnakes._features.readings import READINGS

COLUMNS = pa.schema(
    {
        "qa_status": pa.string(),
        "qa_flags": pa.list_(pa.string()),
        "qa_confidence": pa.float64(),
        "qa_shift": pa.float64(),
        "qa_run_id": pa.int64(),
    }
)
WIDTH = pa.field("qa_width", pa.float64())
"""A further column of streams."""
VERDICTS, DECISIONS = ("ok", "review", "not_found", "no_data"), ("accepted", "rejected")
STATUSES = (*VERDICTS, "pending", *DECISIONS)
FLAG_LAYERS = {0: "_qa_points", 1: "_qa_lines", 2: "_qa_areas"}
"""By dimension, what follows the result's name in the name of a layer of flagged places."""
BEFORE, PLACES, PROPOSALS = "_qa_before", "_qa_places", "_qa_proposals"
CULVERTS = "_culverts"
COMPANIONS = (
    *FLAG_LAYERS.values(),
    BEFORE,
    PLACES,
    PROPOSALS,
    CULVERTS,
    *(view for each in READINGS.values() for view in each.views),
)
"""What follows the result's name in the name of each layer that may be written beside it."""
WRITTEN_TO = "qa_written_to"
"""The column by which a layer of earlier geometry names the table that it is the way back of."""


def with_database_types(layer: Layer) -> Layer:
    """The layer with the columns of an earlier run as a run expects them.

    A column that only has such a name is renamed, or the next run would overwrite it.
    """
    table = layer.attributes
    names = [name.lower() for name in table.column_names]
    columns = {name: _converted(table.column(names.index(name)), name) for name in COLUMNS.names if name in names}
    usable = {name: column for name, column in columns.items() if column is not None}
    from_a_run = _are_from_a_run(usable, len(table))
    for index, name in enumerate(names):
        if name not in COLUMNS.names:
            continue
        if from_a_run and name in usable and names.index(name) == index:
            table = table.set_column(index, name, usable[name])
        else:
            table = out_of_the_way(table, index)
    statuses = usable["qa_status"].to_pylist() if "qa_status" in usable and not from_a_run else []
    if set(statuses) <= {None, *STATUSES} and set(statuses) & set(DECISIONS):
        decisions = [status if status in DECISIONS else None for status in statuses]
        table = table.append_column("qa_status", pa.array(decisions, pa.string()))
    return replace(layer, attributes=table)


def with_width(layer: Layer) -> Layer:
    """A layer in the types of the database, with the column for widths. Only an earlier run may have filled it."""
    table = layer.attributes
    for index, field in enumerate(table.schema):
        if field.name.lower() == WIDTH.name and not (field.equals(WIDTH) and "qa_run_id" in table.column_names):
            table = out_of_the_way(table, index)
    if WIDTH.name not in table.column_names:
        table = table.append_column(WIDTH, pa.nulls(len(table), WIDTH.type))
    return replace(layer, attributes=table)


def out_of_the_way(table: pa.Table, index: int) -> pa.Table:
    """The table with another name for a column that only shares its name with one that runs write."""
    field = table.field(index)
    other = GEOPACKAGE.free(field.name, table.column_names)
    say(f'NOTICE: Column "{field.name}" is named "{other}": it does not come from a run, and runs write there.')
    return table.set_column(index, field.with_name(other), table.column(index))


def with_columns(table: pa.Table, columns: pa.Table) -> pa.Table:
    """Each takes the place of the column with its name, or comes last."""
    for name, column in zip(columns.column_names, columns.columns, strict=True):
        if name in table.column_names:
            table = table.set_column(table.column_names.index(name), name, column)
        else:
            table = table.append_column(name, column)
    return table


def way_back_error(path: Path) -> UserError:
    return UserError(
        f"{path} holds the only copy of the geometry from before a write-back",
        "Choose another name for the output. If that geometry is not needed any more, delete the file.",
    )


def for_file(table: pa.Table) -> pa.Table:
    if "qa_flags" not in table.column_names or not pa.types.is_list(table["qa_flags"].type):
        return table
    index = table.column_names.index("qa_flags")
    return table.set_column(index, "qa_flags", pc.binary_join(table.column(index), ","))


def _are_from_a_run(columns: Mapping[str, pa.Array | pa.ChunkedArray], size: int) -> bool:
    """As in snakes._refuse_foreign_columns: a run leaves its number with whatever it writes."""
    if "qa_status" not in columns:
        return False
    typed = (*DECISIONS, "pending") if len(columns) == len(COLUMNS) else DECISIONS
    rows = zip(
        *(columns[name].to_pylist() if name in columns else [None] * size for name in COLUMNS.names), strict=True
    )
    return all(
        (confidence is None or 0 <= confidence <= 1)
        and (
            status in (None, *STATUSES)
            if run_id is not None
            else status in typed or (status, flags or None, confidence, shift) == (None,) * 4
        )
        for status, flags, confidence, shift, run_id in rows
    )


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
