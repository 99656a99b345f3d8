"""The extension's verbs in the Processing Toolbox. Each is one transaction, so a cancelled one leaves no trace."""

from __future__ import annotations

import json
import threading
import uuid
from contextlib import contextmanager, suppress
from typing import Any, Callable, Iterator

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterExtent,
    QgsProcessingParameterVectorLayer,
    QgsProcessingProvider,
)
from qgis.PyQt.QtGui import QIcon

from .map_file import MapFileAlgorithm
from .server import Refusal, Table, literal
from .verbs import VERBS, Verb, parameter_of, value_of

_POLL_SECONDS = 0.5


class Provider(QgsProcessingProvider):
    def __init__(self, icon: QIcon, on_change: Callable[[], None]):
        super().__init__()
        self._icon, self._on_change = icon, on_change

    def id(self) -> str:
        return "pgsnakes"

    def name(self) -> str:
        return "pgsnakes"

    def icon(self) -> QIcon:
        return self._icon

    def loadAlgorithms(self) -> None:
        for verb in VERBS:
            self.addAlgorithm(Algorithm(verb, self._on_change))
        self.addAlgorithm(MapFileAlgorithm())


class Algorithm(QgsProcessingAlgorithm):
    """Processing calls `processAlgorithm` in a background thread, and the steps around it in the main one."""

    def __init__(self, verb: Verb, on_change: Callable[[], None]):
        super().__init__()
        self._verb, self._on_change = verb, on_change

    def createInstance(self) -> Algorithm:
        return Algorithm(self._verb, self._on_change)

    def name(self) -> str:
        return self._verb.function.rpartition(".")[2]

    def displayName(self) -> str:
        return self._verb.title

    def shortHelpString(self) -> str:
        return self._verb.help

    def initAlgorithm(self, configuration: Any = None) -> None:
        if self._verb.has_layer:
            self.addParameter(
                QgsProcessingParameterVectorLayer("LAYER", "Layer", [QgsProcessing.TypeVectorAnyGeometry])
            )
        if "ids" in self._verb.scope:
            self.addParameter(QgsProcessingParameterBoolean("SELECTED", "Only the selected features", False))
        if "area" in self._verb.scope:
            self.addParameter(QgsProcessingParameterExtent("EXTENT", "Only the features in this extent", optional=True))
        for argument in self._verb.arguments:
            self.addParameter(parameter_of(argument))
        for name in self._verb.results:
            self.addOutput(QgsProcessingOutputNumber(name.upper(), name.replace("_", " ").capitalize()))

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        with _explained():
            self._table = self._first_table(parameters, context)
            self._table.require_saved()
            values = {each.name: value_of(each, self, parameters, context) for each in self._verb.arguments}
            self._arguments = {name: value for name, value in values.items() if value is not None}
            self._arguments.update(self._scope(parameters, context))
            self._complete_arguments()
        return True

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        name = f"pgsnakes progress {uuid.uuid4().hex}"
        with _explained(feedback), _progress(self._table, name, feedback):
            setting = f"SET LOCAL application_name = {literal(name)}"
            result = self._table.change(self._verb.function, self._arguments, setting, feedback)
            if not isinstance(result, dict):
                result = {"run_id": self._arguments.get("run_id"), "features": result}
            feedback.pushInfo(", ".join(f"{key}: {value}" for key, value in result.items()))
            return {key.upper(): result.get(key) for key in self._verb.results}
        return {}

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        with suppress(Refusal):
            self._table.add_new_fields()
        self._table.redraw()
        self._on_change()
        return {}

    def _first_table(self, parameters: dict[str, Any], context: Any) -> Table:
        if self._verb.has_layer:
            layer = self.parameterAsVectorLayer(parameters, "LAYER", context)
            if layer is None:
                raise QgsProcessingException(self.invalidSourceError(parameters, "LAYER"))
            return Table(layer)
        names = [each.name.upper() for each in self._verb.arguments if each.type.endswith("layers")]
        tables = [Table(layer) for name in names for layer in self.parameterAsLayerList(parameters, name, context)]
        if not tables:
            raise Refusal("no layer is chosen", "Choose the roads, the streams or the rivers.")
        for table in tables:
            if table.database != tables[0].database:
                raise Refusal(f"{table.layer.name()} has another connection", "Add all layers through the same one.")
            if table.layer.subsetString():
                raise _filter_refusal(table.layer)
        return tables[0]

    def _scope(self, parameters: dict[str, Any], context: Any) -> dict[str, Any]:
        """A layer with a filter stands for the features that it shows."""
        layer = self._table.layer
        scope: dict[str, Any] = {}
        if layer.subsetString() and "ids" not in self._verb.scope and self.name() != "revert_run":
            raise _filter_refusal(layer)
        if "ids" in self._verb.scope and self.parameterAsBoolean(parameters, "SELECTED", context):
            if not layer.selectedFeatureCount():
                raise Refusal(f"no feature of {layer.name()} is selected", "Select some, or run on the whole layer.")
            scope["ids"] = self._table.keys(QgsFeatureRequest().setFilterFids(layer.selectedFeatureIds()))
        elif "ids" in self._verb.scope and layer.subsetString():
            scope["ids"] = self._table.keys(QgsFeatureRequest())
        if "area" in self._verb.scope and parameters.get("EXTENT"):
            area = self.parameterAsExtentGeometry(parameters, "EXTENT", context, layer.crs())
            scope["area"] = self._table.ewkt(area)
        return scope

    def _complete_arguments(self) -> None:
        table, arguments = self._table, self._arguments
        if self.name() == "revert_run":
            arguments["run_id"] = _run_to_revert(table, arguments.get("run_id"))
            return
        try:
            options = json.loads(arguments.get("options", "{}"))
            arguments["options"] = {"geometry_column": table.uri.geometryColumn(), **options}
        except (ValueError, TypeError):
            raise Refusal("the options are not a JSON object", 'Write them like {"snap_tolerance": 0.5}.') from None
        others = arguments.pop("others", None)
        if self.name() == "adapt_networks":
            arguments["layers"] = [table.name, *others]
        if self.name() in ("adapt_networks", "adapt_map"):
            arguments.update({name: _tables(value) for name, value in arguments.items() if isinstance(value, list)})
            del arguments["options"]["geometry_column"]
        else:
            arguments["layer"] = table.name


def _filter_refusal(layer: Any) -> Refusal:
    return Refusal(f"{layer.name()} has a filter, but this works on the whole table", "Remove the filter first.")


def _tables(names: list[str]) -> str:
    """As a literal that SQL takes for an array of tables."""
    return "{" + ",".join(json.dumps(name, ensure_ascii=False) for name in names) + "}"


def _run_to_revert(table: Table, wanted: int | None) -> int:
    """A run of this layer or of its map, so that a mistyped number cannot undo the work on another."""
    run = table.ask(f"""
        SELECT max(coalesce(r.part_of, r.run_id))::text FROM snakes.runs r JOIN snakes.layers l USING (layer_id)
        WHERE l.layer = {literal(table.name)}::regclass
          AND coalesce(coalesce(r.part_of, r.run_id) = {literal(wanted)},
                       r.state = 'done' AND NOT r.dry_run AND r.moved IS NOT NULL)""")
    if run is None:
        raise Refusal(f"{table.layer.name()} has no run {wanted or 'to revert'}", "See the table snakes.runs.")
    return run


@contextmanager
def _explained(feedback: Any = None) -> Iterator[None]:
    """Turns a refusal into an error of Processing. Being cancelled is none."""
    try:
        yield
    except Refusal as refusal:
        if not (feedback and feedback.isCanceled()):
            raise QgsProcessingException(str(refusal)) from None


@contextmanager
def _progress(table: Table, name: str, feedback: Any) -> Iterator[None]:
    """QGIS passes on no notices. So the server appends its percentage to the session's name, where this reads it."""
    query = f"""SELECT pg_catalog.split_part(application_name, ':', 2) FROM pg_catalog.pg_stat_activity
                WHERE application_name LIKE {literal(name + ":%")}"""
    ended = threading.Event()

    def follow() -> None:
        while not ended.wait(_POLL_SECONDS):
            with suppress(Refusal):
                feedback.setProgress(table.ask(query) or feedback.progress())

    follower = threading.Thread(target=follow, daemon=True)
    follower.start()
    try:
        yield
    finally:
        ended.set()
        follower.join()
