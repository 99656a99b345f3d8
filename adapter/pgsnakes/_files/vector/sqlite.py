"""What GDAL leaves unchecked in a GeoPackage or SpatiaLite file: that each value has its column's type.

SQLite stores any value in any column. GDAL reads '12a' in a column of integers as 12, and a faulty date as 1970-01-01.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import pyarrow as pa

from pgsnakes._common.errors import UserError

SUFFIXES = (".gpkg", ".sqlite")


def require_own_tables(file: Path, path: Path) -> None:
    """A virtual table of GDAL's would open any other data set, on the web too."""
    query = "SELECT name FROM sqlite_master WHERE sql LIKE '%VirtualOGR%'"
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)) as database:
        for (name,) in database.execute(query):
            raise UserError(f"table {name} of {path} only refers to other data", "Drop it, or export the layer.")


def require_typed_values(file: Path, path: Path, layer: str, schema: pa.Schema) -> None:
    """Refuse a value in `file`, which messages call `path`, that would not survive being read with this schema."""
    with closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)) as database:
        database.text_factory = lambda raw: raw.decode(errors="replace")
        try:
            stored = {name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", [layer])}
            for field in schema:
                column = _quoted(field.name)
                if field.name in stored and (fits := _condition(column, field.type)):
                    query = f"SELECT {column} FROM {_quoted(layer)} WHERE {column} IS NOT NULL AND ({fits}) IS NOT 1"
                    for (value,) in database.execute(query):
                        raise UserError(
                            f'column "{field.name}" of {path} holds {value!r:.60}, which is not of its type',
                            f"Correct such values or make them NULL. This finds them: {query}",
                        )
        except sqlite3.OperationalError:  # a view or a virtual table that needs GDAL's functions
            return


def _condition(column: str, kind: pa.DataType) -> str | None:
    """SQL that is true of the values that the type holds exactly."""
    if pa.types.is_boolean(kind):
        return f"{column} IN (0, 1)"
    if pa.types.is_signed_integer(kind):
        largest = 2 ** (kind.bit_width - 1) - 1
        return f"{column} = CAST({column} AS integer) AND {column} BETWEEN {-largest - 1} AND {largest}"
    if pa.types.is_floating(kind):
        return f"typeof({column}) IN ('real', 'integer')"
    if pa.types.is_date(kind):
        return f"replace({column}, '/', '-') GLOB '[0-9][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9]*'"
    return None


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
