"""The files of a table's earlier write-backs. It has no history, so they hold its open flags and its way back."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from pgsnakes._common.drafts import drafted
from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._features import qa
from pgsnakes._features.companions import Flag, earlier_layer
from pgsnakes._features.layer import Layer
from pgsnakes._features.wkb import Wkb
from pgsnakes._files.vector.read import read_layer
from pgsnakes._files.vector.saved import read_flags, table_names
from pgsnakes._files.vector.write import holds_way_back, stored_name
from pgsnakes._postgres.server.private import default_home
from pgsnakes._runs.hosted.write_back import Changes
from pgsnakes._tables.vector.describe import Table

_VALUES = "qa_values"

REMEMBERED = 5
"""Files for each table. The last has all open flags, and the others serve once that is restored."""


def keys_of(table: Table, layer: Layer) -> list[str] | None:
    """The table's key of each feature of a layer, which has it in columns or as its ids. None if it lacks a column."""
    columns = []
    for column in table.key:
        if column.name not in (layer.id_column, *layer.attributes.column_names):
            return None
        values = (
            layer.attributes[column.name].to_pylist() if column.name in layer.attributes.column_names else layer.ids
        )
        columns.append(map(_moment, values) if column.base_type.startswith("timestamp") else values)
    return [", ".join(map(str, values)) for values in zip(*columns, strict=True)] if columns else None


def _moment(text: str) -> datetime | str:
    """A time, whatever zone and number of digits the file has for it."""
    try:
        moment = datetime.fromisoformat(text)
    except (TypeError, ValueError):  # such as infinity
        return text
    return moment.astimezone(UTC) if moment.tzinfo else moment


class Saved(NamedTuple):
    """The way back of one row."""

    wkb: Wkb
    values: Changes
    """The earlier and the written text of each column that followed the geometry."""


def way_back_layer(table: Table, result: Layer, saved: Mapping[int, Saved], is_written: bool) -> Layer:
    """The layer of earlier geometry, from the rows by their indices in the result."""
    layer = earlier_layer(
        result, {index: row.wkb for index, row in saved.items()}, [column.name for column in table.key]
    )
    if not is_written:
        return layer
    values = [json.dumps(saved[index].values) if saved[index].values else None for index in sorted(saved)]
    columns = {qa.WRITTEN_TO: pa.array([table.label] * len(saved), pa.string()), _VALUES: pa.array(values, pa.string())}
    fields = [*layer.attributes.schema, *(pa.field(name, pa.string()) for name in columns)]
    return replace(layer, attributes=pa.table([*layer.attributes.columns, *columns.values()], schema=pa.schema(fields)))


def saved_rows(layer: Layer) -> list[Saved]:
    """Those of a layer of earlier geometry."""
    texts = layer.attributes[_VALUES].to_pylist() if _VALUES in layer.attributes.column_names else [None] * len(layer)
    return [Saved(wkb, json.loads(text or "{}")) for wkb, text in zip(layer.geometries, texts, strict=True)]


@dataclass(frozen=True)
class _File:
    result: Layer
    rows: dict[str, int]
    """By key, the index in the result."""
    flags: list[Flag]
    before: dict[str, Saved]

    @staticmethod
    def read(path: Path, table: Table) -> "_File | None":
        name, names = stored_name(table.name), table_names(path)
        if name not in names:
            return None
        result = read_layer(path, name)
        if (keys := keys_of(table, result)) is None:
            return None
        before: dict[str, Saved] = {}
        if name + qa.BEFORE in names:
            saved = read_layer(path, name + qa.BEFORE)
            before = dict(zip(keys_of(table, saved) or (), saved_rows(saved), strict=False))
        rows = {key: index for index, key in enumerate(keys)}
        return _File(qa.with_database_types(result), rows, read_flags(path, result), before)

    def matches(self, keys: Sequence[str], layer: Layer) -> dict[int, int]:
        """For each row of a table that is as this file has it, its index in the file."""
        found = ((index, self.rows[key]) for index, key in enumerate(keys) if key in self.rows)
        return {index: own for index, own in found if self.result.geometries[own] == layer.geometries[index]}


class EarlierFiles:
    """The output, the files that this machine has written back to a table, and those that the user names."""

    def __init__(self, table: Table, address: str, output: Path, named: Sequence[Path] = ()) -> None:
        self._table, self._output = table, output.resolve()
        self._note = (
            default_home() / "write-backs" / hashlib.sha256(f"{address} {table.label}".encode()).hexdigest()[:32]
        )
        self._noted = [Path(path) for path in json.loads(self._note.read_text("utf-8"))] if self._note.is_file() else []
        paths = {path.resolve() for path in (output, *named, *self._noted) if path.is_file()}
        self._files = {
            path: file
            for path in sorted(paths, key=lambda path: -path.stat().st_mtime_ns)
            if (file := _File.read(path, table))
        }
        self._is_marked = holds_way_back(output)
        if unfit := [path for path in named if path.resolve() not in self._files]:
            raise UserError(
                f"{unfit[0]} holds no result for {table.label}", "Give the output of its last --write-back."
            )
        if self._noted and not named and not self._noted[0].is_file():
            say(
                f"WARNING: {self._noted[0]} is gone, which has the open flags of {table.label}. --earlier names a copy."
            )

    def recall(self, layer: Layer) -> tuple[Layer, list[Flag]]:
        """A copy of the table with the qa_* values and the flags of the rows that are as they were written."""
        keys, found = keys_of(self._table, layer) or [], dict[int, dict[str, object]]()
        flags: list[Flag] = []
        for file in self._files.values():
            if not set(qa.COLUMNS.names) <= set(file.result.attributes.column_names):
                continue
            values = file.result.attributes.select(qa.COLUMNS.names).to_pylist()
            matches = file.matches(keys, layer)
            # A file whose moves the table does not have was not written back, or has been restored.
            if any(values[own]["qa_shift"] for own in matches.values()):
                matches = {index: own for index, own in matches.items() if index not in found}
                found |= {index: values[own] for index, own in matches.items()}
                ids = {int(file.result.ids[own]): int(layer.ids[index]) for index, own in matches.items()}
                flags += [
                    flag._replace(feature_id=ids[flag.feature_id]) for flag in file.flags if flag.feature_id in ids
                ]
        return (_with_verdicts(qa.with_database_types(layer), found) if found else layer), flags

    def way_back(self, layer: Layer, is_written: bool, moved: Sequence[int] = ()) -> dict[int, Saved]:
        """By index, the earlier geometry that the new output takes over. It is refused if some would be lost."""
        file, keys = self._files.get(self._output), keys_of(self._table, layer) or []
        saved = {index: file.before[key] for index, key in enumerate(keys) if key in file.before} if file else {}
        needed = {index: row for index, row in saved.items() if row.wkb != layer.geometries[index]}
        in_place = needed.keys() & file.matches(keys, layer).keys() if file else set()
        if not (self._is_marked or in_place):
            return {}
        if (self._is_marked and not saved) or (
            needed and not (is_written and in_place.difference(moved) == needed.keys())
        ):
            raise qa.way_back_error(self._output)
        return needed

    def note_output(self) -> None:
        """Have later commands find the output, under whatever name they write theirs."""
        paths = list(dict.fromkeys(map(str, [self._output, *self._noted])))[:REMEMBERED]
        try:
            self._note.parent.mkdir(parents=True, exist_ok=True)
            with drafted(self._note) as draft:
                draft.write_text(json.dumps(paths), "utf-8")
        except OSError as error:
            say(f"WARNING: The output cannot be noted ({error}). Name it with --earlier next time.")


def _with_verdicts(layer: Layer, found: dict[int, dict[str, object]]) -> Layer:
    table = layer.attributes
    own = table.select([name for name in qa.COLUMNS.names if name in table.column_names]).to_pylist()

    def rows() -> Iterator[dict[str, object]]:
        for index in range(len(layer)):
            row = own[index] if own else {}
            yield row if row.get("qa_status") in qa.DECISIONS else found.get(index, row)

    return replace(layer, attributes=qa.with_columns(table, pa.Table.from_pylist(list(rows()), qa.COLUMNS)))
