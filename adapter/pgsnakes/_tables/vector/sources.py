"""Options that take either a table or a vector file."""

import re
from pathlib import Path

import psycopg
from psycopg import sql
from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._features.crs import crs_of
from pgsnakes._features.wkb import Wkb


def is_file(connection: psycopg.Connection, name: str | Path) -> bool:
    """Whether a name means a file, which need not exist. A table of that name comes first."""
    if isinstance(name, Path):
        return True
    is_identifier = re.fullmatch(r'(("[^"]+"|\w+)\.)?("[^"]+"|\w+)', name)
    if is_identifier and connection.execute("SELECT WHERE to_regclass(%s) IS NOT NULL", [name]).rowcount:
        return False
    from pgsnakes._files.vector.formats import SUFFIXES

    return Path(name).exists() or "/" in name or name.lower().endswith(SUFFIXES)


def geometries_of(connection: psycopg.Connection, *names: str) -> list[tuple[list[Wkb], CRS]]:
    """Of tables or files, in groups that each have one system."""
    return [group for name in names for group in _geometries(connection, name)]


def _geometries(connection: psycopg.Connection, name: str) -> list[tuple[list[Wkb], CRS]]:
    """The geometries of a file, or of all geometry columns of a table, for each system that they are in."""
    if is_file(connection, name):
        from pgsnakes._files.vector.read import read_layer

        try:
            layer = read_layer(Path(name))
        except UserError as error:
            raise UserError(error.message, "Make a table of it with load-vector, and give that.") from error
        return [(layer.geometries, layer.crs)]
    query = """
        SELECT attrelid::regclass::text, attname FROM pg_attribute
        WHERE attrelid = %s::regclass AND atttypid IN ('geometry'::regtype, 'geography'::regtype) AND NOT attisdropped
    """
    if not (columns := connection.execute(query, [name]).fetchall()):
        raise UserError(f"table {name} has no geometry column", "Give the table of the roads, streams or rivers.")
    groups: dict[int, list[Wkb]] = {}
    for table, column in columns:
        rows = sql.SQL("SELECT ST_SRID({0}), ST_AsBinary({0}) FROM {1} WHERE {0} IS NOT NULL")
        for srid, wkb in connection.execute(rows.format(sql.Identifier(column), sql.SQL(table)), binary=True):
            groups.setdefault(srid, []).append(wkb)
    return [(geometries, crs_of(connection, srid)) for srid, geometries in groups.items()]
