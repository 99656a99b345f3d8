"""The methods that lead from files into the database and back, as the commands of the same names do."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

import psycopg
from psycopg.rows import tuple_row

from pgsnakes._api.keywords import File, Files, LidarKeywords, crs_text, errors_in_keywords, lidar_inputs
from pgsnakes._api.keywords import paths as as_paths
from pgsnakes._common.errors import UserError
from pgsnakes._postgres.connection import PATH_WITH_POSTGIS
from pgsnakes._postgres.extension.activate import require_extension
from pgsnakes._postgres.session import Session

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True, kw_only=True)
class LoadedSurvey:
    """A survey as it is after a load. `tables` names the table of its dtm, dsm and so on. Cells are in metres."""

    name: str
    tables: dict[str, str]
    srid: int
    cell_size: float
    notices: list[str]


@dataclass(frozen=True, kw_only=True)
class LoadedTable:
    """A new table. `name` is as SQL writes it."""

    name: str
    features: int
    srid: int


class FileMethods:
    """Each call succeeds as a whole or changes nothing."""

    connection: psycopg.Connection[Any]

    def load_lidar(
        self,
        survey: str,
        *,
        add: bool = False,
        replace: bool = False,
        near: Files | None = None,
        search_radius: float | None = None,
        **lidar: Unpack[LidarKeywords],
    ) -> LoadedSurvey:
        """Load grids (`dtm=`, `dsm=`, `intensity=`) or point clouds (`points=`) as a survey.

        With `near`, which names tables or files, only what runs on them with `search_radius` would read is loaded.
        """
        from pgsnakes._gridding.reach import Reach
        from pgsnakes._tables.lidar.load import load_survey
        from pgsnakes._tables.vector.sources import geometries_of

        if add and replace:
            raise UserError("add keeps the earlier tiles, and replace discards them", "Give only one of them.")
        with _as_for_a_command(self.connection) as connection:
            mode: Any = "add" if add else "replace" if replace else "create"
            reach = (
                Reach.of_layers(geometries_of(connection, *map(str, as_paths(near))), search_radius) if near else None
            )
            loaded = load_survey(connection, survey, lidar_inputs(lidar), mode, reach)
        return LoadedSurvey(
            name=survey, tables=dict(loaded.tables), srid=loaded.srid, cell_size=loaded.cell, notices=[*loaded.notices]
        )

    def load_vector(
        self,
        source: "File | GeoDataFrame",
        table: str,
        *,
        layer: str | None = None,
        crs: Any = None,
        survey: str | None = None,
        input_crs: Any = None,
        encoding: str | None = None,
        replace: bool = False,
    ) -> LoadedTable:
        """Load a vector file or a GeoDataFrame as a table, by default in the lidar's coordinate system."""
        from pgsnakes._files.vector.read import read_layer
        from pgsnakes._runs.frames import is_frame, layer_of
        from pgsnakes._tables.vector.load import load_features

        with _as_for_a_command(self.connection) as connection:
            if is_frame(source):
                features = layer_of(_with_index(source, crs_text(input_crs)), table)
            else:
                features = read_layer(Path(source), layer, encoding, crs_text(input_crs))
            name, loaded = load_features(connection, features, table, crs_text(crs), survey, replace)
            return LoadedTable(
                name=_as_in_sql(connection, name.schema, name.name), features=len(features), srid=loaded.srid
            )

    def load_atkis(
        self,
        paths: Files,
        schema: str,
        *,
        crs: Any = None,
        survey: str | None = None,
        input_crs: Any = None,
        encoding: str | None = None,
        replace: bool = False,
    ) -> dict[str, LoadedTable]:
        """Load an ATKIS delivery, and return its tables by name: roads, streams, rivers, structures and any others."""
        from pgsnakes._tables.atkis.load import load_atkis

        with _as_for_a_command(self.connection) as connection:
            name, sizes, srid = load_atkis(
                connection, as_paths(paths), schema, crs_text(crs), survey, crs_text(input_crs), encoding, replace
            )
            return {
                table: LoadedTable(name=_as_in_sql(connection, name, table), features=size, srid=srid)
                for table, size in sizes.items()
            }

    def export(
        self,
        layer: str | Sequence[str],
        output: File,
        *,
        crs: Any = None,
        geometry_column: str | None = None,
        overwrite: bool = False,
        whole_map: bool = False,
        since_run: int | None = None,
        since_export: int | Literal["last"] | None = None,
        coordinates_only: bool = False,
    ) -> list[str]:
        """Write tables or the schema of a map to a GeoPackage, or a delivery to NAS, and return the layers written.

        With `since_run` or `since_export` it writes only what has changed, and the identifiers to OUTPUT.changes.csv.
        """
        from pgsnakes._tables.export.write import Export, export

        with _as_for_a_command(self.connection) as connection:
            wanted = Export(
                Path(output),
                geometry_column,
                crs_text(crs),
                overwrite,
                since_run,
                since_export,
                coordinates_only,
                whole_map,
            )
            return list(export(connection, [layer] if isinstance(layer, str) else layer, wanted).sizes)


@contextmanager
def _as_for_a_command(connection: psycopg.Connection[Any]) -> Iterator[psycopg.Connection]:
    """For the time of the block, a user's own connection gives tuples and finds PostGIS, as that of a command does."""
    factories = connection.row_factory, connection.cursor_factory
    connection.row_factory = tuple_row
    if not isinstance(connection, Session):
        connection.cursor_factory = psycopg.Cursor
    try:
        # Without autocommit, this query begins the user's transaction, so that ours are savepoints and commit nothing.
        require_extension(connection)
        with errors_in_keywords(), _finding_postgis(connection):
            yield connection
    finally:
        connection.row_factory, connection.cursor_factory = factories


@contextmanager
def _finding_postgis(connection: psycopg.Connection) -> Iterator[None]:
    wanted = connection.execute(PATH_WITH_POSTGIS).fetchone()
    if wanted is None:
        yield
        return
    [present] = connection.execute("SHOW search_path")
    with connection.transaction():
        connection.execute("SELECT set_config('search_path', %s, true)", wanted)
        yield
        connection.execute("SELECT set_config('search_path', %s, true)", present)


def _with_index(frame: "GeoDataFrame", crs: str | None) -> "GeoDataFrame":
    """A named index holds data, such as the nodes of an edge, and so becomes columns."""
    if names := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(names)
    return frame.set_crs(crs, allow_override=True) if crs else frame


def _as_in_sql(connection: psycopg.Connection, schema: str, table: str) -> str:
    [(name,)] = connection.execute("SELECT format('%%I.%%I', %s::text, %s::text)", [schema, table])
    return name
