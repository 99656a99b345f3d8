"""Which tables a load may write, and registering them as a survey."""

from datetime import date

import psycopg

from pgsnakes._common.errors import UserError
from pgsnakes._features.crs import crs_of
from pgsnakes._files.lidar.inputs import Notify
from pgsnakes._tables.lidar.storage import TileTable

LAYERS = ("dtm", "dsm", "intensity", "buildings", "trees", "voids")


class SurveyTables:
    """The tables of a survey during one transaction. Only tables that the loader made are ever written."""

    def __init__(self, connection: psycopg.Connection, name: str, mode: str, buildings: str | None) -> None:
        self._connection, self._name = connection, name
        if not name.strip():
            raise UserError("the name of the survey is empty", "Give a name such as dgm1_2024.")
        connection.execute("SELECT pg_advisory_xact_lock(hashtext('pgsnakes load-lidar'), hashtext(%s))", [name])
        earlier = connection.execute("SELECT srid FROM snakes.surveys WHERE name = %s", [name]).fetchone()
        if earlier and mode == "create":
            raise UserError(
                f"survey {name!r} already exists", "Give --add to add or replace tiles, or --replace to start afresh."
            )
        if not earlier and mode == "add":
            raise UserError(f"there is no survey {name!r} to add to", "Check the name, or leave out --add.")
        self.srid: int | None = earlier[0] if earlier and mode == "add" else None
        self.crs = crs_of(connection, self.srid) if self.srid else None
        self.tables: dict[str, TileTable] = {}
        self.others: dict[str, str] = {}
        """The user's own tables that the survey names, by layer."""
        self._find_tables(mode)
        if buildings:
            [(self.others["buildings"],)] = connection.execute("SELECT %s::regclass::text", [buildings]).fetchall()

    def table(self, layer: str) -> TileTable:
        """The table to write a layer to."""
        table = self.tables[layer]
        if layer in self.others or (table.exists and not table.ours):
            raise UserError(
                f"table {self.others.get(layer, table.name)} was not made by load-lidar, which will not change it",
                "Give the survey another name.",
            )
        return table

    def register(self, notify: Notify, flown: date | None) -> dict[str, str]:
        """Define the survey by the tables that have tiles, and return them. The server's warnings become notices."""
        names = {layer: table.name for layer, table in self.tables.items() if table.ours and table.finish()}
        names |= self.others
        if self.srid and flown is None:  # Adding tiles keeps the date.
            [(flown,)] = self._connection.execute("SELECT flown FROM snakes.surveys WHERE name = %s", [self._name])
        query = f"""
            SELECT snakes.add_survey(
                %(name)s, dtm => %(dtm)s, dsm => %(dsm)s, intensity => %(intensity)s, buildings => %(buildings)s,
                trees => %(trees)s, voids => %(voids)s, bridges => %(bridges)s, z_unit => 1, replace => true
                {", flown => %(flown)s" if flown else ""})
        """

        def relay(warning: psycopg.errors.Diagnostic) -> None:
            notify(
                " ".join(filter(None, (f"{warning.message_primary}.", warning.message_detail, warning.message_hint)))
            )

        self._connection.add_notice_handler(relay)
        try:
            survey = {"name": self._name, "flown": flown}
            self._connection.execute(query, {**dict.fromkeys((*LAYERS, "bridges")), **names, **survey})
        finally:
            self._connection.remove_notice_handler(relay)
        return names

    def _find_tables(self, mode: str) -> None:
        query = "SELECT content, table_schema, table_name, is_raster FROM snakes.survey_layers WHERE survey = %s"
        for layer, schema, name, is_raster in self._connection.execute(query, [self._name]).fetchall():
            table = TileTable(self._connection, schema, name)
            if table.ours and name == f"{self._name}_{layer}":
                self.tables[layer] = table
            elif table.exists and (mode == "add" or not is_raster):
                self.others[layer] = table.name
        if mode == "add" and "dtm" not in self.tables:
            raise UserError(
                f"the DTM of survey {self._name!r} was not made by load-lidar",
                "Add to it with the tool that made it, or load all tiles with --replace.",
            )
        [(schema,)] = self._connection.execute("SELECT current_schema()").fetchall()
        if schema is None:
            raise UserError("there is no schema to create tables in", "Put an existing one on the search_path.")
        self.schema: str = schema
        for layer in LAYERS:
            known = layer in self.tables
            table = self.tables.setdefault(layer, TileTable(self._connection, schema, f"{self._name}_{layer}"))
            if table.ours and mode == "replace":
                table.clear()
            elif table.ours and not known and layer not in self.others and table.lattice():
                raise UserError(
                    f"table {table.name} is left from an earlier survey", "Drop it, or give --replace to overwrite it."
                )
