"""Calling the extension in the database of a map layer."""

from __future__ import annotations

import json
import re
import uuid
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsDataSourceUri,
    QgsException,
    QgsFeatureRequest,
    QgsFeedback,
    QgsGeometry,
    QgsProject,
    QgsProviderConnectionException,
    QgsProviderRegistry,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt

_EXTENSION = """
    SELECT pg_catalog.json_build_array(extnamespace::pg_catalog.regnamespace, extversion,
                                       pg_catalog.to_regproc('snakes.accept_places') IS NOT NULL)::text
    FROM pg_catalog.pg_extension WHERE extname = 'pgsnakes'
"""
_COLUMNS = """
    SELECT pg_catalog.json_agg(attname)::text FROM pg_catalog.pg_attribute
    WHERE attrelid = pg_catalog.to_regclass({}) AND attname LIKE 'qa\\_%'
"""
_PATIENCE = "SET LOCAL lock_timeout = '3s'"
"""QGIS stands still during a decision, and all readers of a table queue behind a run that waits to add its columns."""
_CALL_STACK = re.compile("[CK]ONTE|QUERY")
"""The labels of those parts of an error that mean nothing to an operator."""


class Refusal(Exception):
    """Why something cannot be done, and what to do about it."""

    def __init__(self, message: str, hint: str = ""):
        super().__init__(" ".join(filter(None, [f"{message[:1].upper()}{message[1:].rstrip('.')}.", hint])))

    @classmethod
    def of(cls, error: Exception, statement: str) -> Refusal:
        """QGIS gives the statement and the server's whole report as one text."""
        report = str(error).rpartition(statement)[2]
        report = re.sub(r"^ returned \d+ \[|\s*\]$", "", report)
        # The error, its detail and its hint each follow a label such as ERROR or HINT, which may be translated.
        parts = re.split(r"(?m)^(\w+) ?:  ", report)
        texts = [
            " ".join(text.split()) for label, text in zip(parts[1::2], parts[2::2]) if not _CALL_STACK.match(label)
        ]
        if "lock timeout" in report:
            return Busy("the layer is busy", "A run or an edit is under way. Try again when it has ended.")
        return cls(texts[0], " ".join(texts[1:])) if texts else cls(" ".join(report.split()))


class Busy(Refusal):
    """The same call may succeed a little later."""


def literal(value: Any) -> str:
    """A Python value as SQL. A list is an array of texts, and a dictionary is JSON."""
    if value is None:
        return "NULL"
    if isinstance(value, (bool, int, float)):
        return repr(value)
    if isinstance(value, list):
        return f"ARRAY[{', '.join(literal(str(each)) for each in value)}]::text[]"
    text = json.dumps(value) if isinstance(value, dict) else value
    return "E'" + text.replace("\\", "\\\\").replace("'", "''") + "'"


def is_table(layer: Any) -> bool:
    """Whether a map layer is a PostGIS table or view of the user's, and not a query or one of the QA views."""
    if not (isinstance(layer, QgsVectorLayer) and layer.isValid() and layer.providerType() == "postgres"):
        return False
    name = QgsDataSourceUri(layer.source()).table()
    return layer.isSpatial() and not re.search(
        r"^\(|_qa_(review|flags|before|after|shifts|runs|decisions|places)$", name
    )


def _quoted(uri: QgsDataSourceUri) -> str:
    return ".".join('"' + part.replace('"', '""') + '"' for part in (uri.schema(), uri.table()) if part)


class Table:
    """The table behind a map layer. Once it is made, `ask` works from any thread."""

    def __init__(self, layer: QgsVectorLayer):
        if not is_table(layer):
            raise Refusal(
                f"{layer.name()} is not a PostGIS table",
                "Load it into the database with pgsnakes load-vector, and add that table to the project.",
            )
        self.layer, self.uri = layer, QgsDataSourceUri(layer.source())
        self.name = _quoted(self.uri)
        """Quoted, as the extension's functions take it."""
        database = QgsDataSourceUri(self.uri.connectionInfo(False))
        if self.uri.hasParam("session_role"):
            database.setParam("session_role", self.uri.param("session_role"))
        self.database = database.uri(False)
        """The layer's connection, with its role."""
        self._srid = self.uri.srid() or layer.dataProvider().crs().postgisSrid()
        found = self.ask(_EXTENSION)
        if not found:
            raise Refusal(f"the database of {layer.name()} does not have pgsnakes", "Run pgsnakes install --db.")
        self.schema, version, has_places = found
        if not has_places:
            raise Refusal(f"the database has pgsnakes {version}, which is too old", "Run pgsnakes install --db.")

    def ask(self, statement: str, feedback: QgsFeedback | None = None, first: str = "") -> Any:
        """Runs statements as one transaction. The last selects one text of JSON, or nothing.

        The statement `first` is committed before them.
        """
        connection = QgsProviderRegistry.instance().providerMetadata("postgres").createConnection(self.database, {})
        # With BEGIN behind it, an error in that statement leaves no open transaction in the pool of QGIS.
        statement = f"{_PATIENCE}; {first}; BEGIN; COMMIT; " * bool(first) + f"{_PATIENCE}; {statement}"
        try:
            rows = connection.executeSql(statement, feedback)
        # QGIS 3.22 raises the general one.
        except (QgsProviderConnectionException, QgsException) as error:
            raise Refusal.of(error, statement) from None
        return json.loads(rows[0][0]) if rows and rows[0][0] else None

    def call(self, function: str, arguments: dict[str, Any]) -> Any:
        """The result of a function, which is in the extension's schema unless its name has one."""
        return self.ask(self._select(function, arguments))

    def change(self, function: str, arguments: dict[str, Any], setting: str = "", feedback: Any = None) -> Any:
        """Like `call`, but at most once, although QGIS repeats a statement whose connection was ended.

        `setting` is a SET LOCAL for the call.
        """
        once = f"SELECT snakes._call_once('{uuid.uuid4()}')"
        return self.ask(f"{setting}; {self._select(function, arguments)}", feedback, once)

    def _select(self, function: str, arguments: dict[str, Any]) -> str:
        name = function if "." in function else f"{self.schema}.{function}"
        given = ", ".join(f"{key} => {literal(value)}" for key, value in arguments.items())
        return f"SELECT pg_catalog.to_json({name}({given}))::text"

    def ewkt(self, geometry: QgsGeometry) -> str:
        """Of a geometry in the system of the layer."""
        return f"SRID={self._srid};{geometry.asWkt()}"

    def keys(self, request: QgsFeatureRequest) -> list[str]:
        """The keys of some of the layer's features, as the extension spells them."""
        columns = self.call("snakes._key_columns", {"relation": self.name})
        request = request.setFlags(QgsFeatureRequest.NoGeometry).setSubsetOfAttributes(columns, self.layer.fields())
        values = [{name: _plain(feature[name]) for name in columns} for feature in self.layer.getFeatures(request)]
        return self.call("snakes._keys_of", {"relation": self.name, "features": json.dumps(values)})

    def require_saved(self) -> None:
        """Saving a geometry that was edited before a change in the database would overwrite that change."""
        if self.layer.isModified():
            raise Refusal(f"{self.layer.name()} has unsaved edits", "Save or discard them first.")
        # The locks of that transaction would hold up the change, and it would hold up every reader.
        if self.layer.isEditable() and self.layer.dataProvider().transaction() is not None:
            raise Refusal(f"{self.layer.name()} is being edited in a transaction", "Switch editing off first.")

    def redraw(self) -> None:
        """Reads the layers of this database again, for drawing, snapping and their attribute tables."""
        for layer in self._layers():
            layer.reload()
            layer.triggerRepaint()

    def add_new_fields(self) -> None:
        """QGIS sees the columns that a run has added only when it opens the table again."""
        for layer in self._layers():
            if is_table(layer) and not layer.isModified() and layer.dataProvider().transaction() is None:
                columns = self.ask(_COLUMNS.format(literal(_quoted(QgsDataSourceUri(layer.source())))))
                if set(columns or ()) - set(layer.dataProvider().fields().names()):
                    was_editable = layer.isEditable() and layer.rollBack()
                    layer.setDataSource(layer.source(), layer.name(), "postgres", QgsDataProvider.ProviderOptions())
                    if was_editable:
                        layer.startEditing()

    def _layers(self) -> list[QgsVectorLayer]:
        return [
            layer
            for layer in QgsProject.instance().mapLayers().values()
            if layer.providerType() == "postgres"
            and QgsDataSourceUri(layer.source()).connectionInfo(False) == self.uri.connectionInfo(False)
        ]


def _plain(value: Any) -> str:
    return value.toString(Qt.DateFormat.ISODateWithMs) if hasattr(value, "toString") else str(value)
