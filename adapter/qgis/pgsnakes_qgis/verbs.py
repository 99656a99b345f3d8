"""The verbs that the Processing Toolbox offers, and their arguments. What is left empty has the default of the SQL."""

from __future__ import annotations

from typing import Any, NamedTuple

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)

from .server import Table


class Argument(NamedTuple):
    name: str
    """As in SQL. The parameter has it in capitals."""
    title: str
    type: str
    """`text`, `number`, `integer`, `boolean`, `choice`, `layer`, `layers` of lines or `any layers`."""
    default: Any = None
    """For a choice, all its values, the default first."""
    is_required: bool = False


class Verb(NamedTuple):
    function: str
    title: str
    help: str
    arguments: tuple[Argument, ...]
    results: tuple[str, ...]
    scope: tuple[str, ...] = ("ids", "area")
    """Its arguments for a selection and for an extent."""
    has_layer: bool = True
    """Without one, it works in the database of the layers among its arguments."""


_SURVEY = Argument("survey", "Survey, if the database has several", "text")
_KIND = Argument("kind", "The lines are", "choice", ("road", "stream"))
_RADIUS = Argument("search_radius", "Search radius in metres, if not the usual one", "number")
_DRY_RUN = Argument("dry_run", "Dry run: leave the layer as it is", "boolean", False)
_OPTIONS = Argument("options", "Options as JSON", "text")
_MOVED = ("run_id", "features", "moved", "flagged")

VERBS = (
    Verb(
        "adapt_network",
        "Adapt roads or streams",
        "Moves the lines of a layer onto the roads or streams in the lidar, in place, and keeps every junction. "
        "The review panel then shows the doubtful places.",
        (_KIND, _SURVEY, _RADIUS, _DRY_RUN, _OPTIONS),
        _MOVED,
    ),
    Verb(
        "adapt_networks",
        "Adapt a network in several layers",
        "Adapts the lines of several layers in one run, and keeps the junctions between them.",
        (
            Argument("others", "The other layers", "layers", is_required=True),
            _KIND,
            _SURVEY,
            _RADIUS,
            _DRY_RUN,
            _OPTIONS,
        ),
        _MOVED,
        scope=("area",),
    ),
    Verb(
        "adapt_rivers",
        "Adapt river banks",
        "Moves the banks of river polygons onto the shores in the lidar. Streams that end on a bank follow it.",
        (_SURVEY, _RADIUS, Argument("streams", "Streams that end on the banks", "layer"), _DRY_RUN, _OPTIONS),
        _MOVED,
    ),
    Verb(
        "adapt_map",
        "Adapt a whole map",
        "Adapts roads, streams, rivers and lakes together, in place, and takes any other layers along. What lay on a "
        "line stays on it, also through later decisions. It is one run, with one revert.",
        (
            Argument("roads", "Roads", "layers"),
            Argument("streams", "Streams", "layers"),
            Argument("rivers", "Rivers and lakes", "any layers"),
            Argument("followers", "Layers that follow", "any layers"),
            _SURVEY,
            _RADIUS,
            _DRY_RUN,
            _OPTIONS,
        ),
        _MOVED,
        scope=("area",),
        has_layer=False,
    ),
    Verb(
        "rubber_sheet",
        "Carry shifts to another layer",
        "Moves the points, lines or polygons of a layer by the shifts that a run found on another layer.",
        (
            Argument("run_id", "The run whose shifts to carry", "integer", is_required=True),
            Argument("reach", "Metres at which the shifts have faded", "number"),
            Argument("min_trust", "Least trust of a shift, from 0 to 1", "number", 0.5),
            _DRY_RUN,
            _OPTIONS,
        ),
        _MOVED,
        scope=(),
    ),
    Verb(
        "measure_roads",
        "Measure roads",
        "Measures widths, borders, slopes and heights, and moves nothing. The results are in the views "
        "LAYER_measures, _outlines, _borders and _sections.",
        (_SURVEY, _OPTIONS),
        ("run_id", "features"),
    ),
    Verb(
        "assess_roads",
        "Assess roads",
        "Accepts or rejects each road by the lidar, and moves nothing. The verdicts are in the column qa_verdict.",
        (
            _SURVEY,
            Argument("tolerance", "Tolerance in metres", "number", 3),
            Argument("min_coverage", "Share of a road that must lie within it", "number", 0.8),
            _OPTIONS,
        ),
        ("run_id", "features"),
    ),
    Verb(
        "snakes.find_bridges",
        "Find bridges",
        "Looks in the lidar for the bridges of a layer of roads. The results are in the view LAYER_bridges.",
        (_SURVEY, Argument("crossing", "Lines that the roads cross", "layer"), _RADIUS, _OPTIONS),
        ("run_id",),
        scope=(),
    ),
    Verb(
        "snakes.revert_run",
        "Revert a run",
        "Restores a layer to what it was before a run or a decision. Later runs and decisions must be reverted first.",
        (Argument("run_id", "The run, if not the last one", "integer"),),
        ("run_id", "features"),
        scope=(),
    ),
)


def parameter_of(argument: Argument) -> QgsProcessingParameterDefinition:
    name, title, optional = argument.name.upper(), argument.title, not argument.is_required
    if argument.type == "choice":
        return QgsProcessingParameterEnum(name, title, list(argument.default), defaultValue=0)
    if argument.type == "boolean":
        return QgsProcessingParameterBoolean(name, title, argument.default)
    if argument.type == "layer":
        return QgsProcessingParameterVectorLayer(name, title, [QgsProcessing.TypeVectorLine], optional=optional)
    if argument.type.endswith("layers"):
        types = QgsProcessing.TypeVectorLine if argument.type == "layers" else QgsProcessing.TypeVectorAnyGeometry
        return QgsProcessingParameterMultipleLayers(name, title, types, optional=optional)
    if argument.type == "text":
        return QgsProcessingParameterString(name, title, optional=optional)
    kind = QgsProcessingParameterNumber.Integer if argument.type == "integer" else QgsProcessingParameterNumber.Double
    return QgsProcessingParameterNumber(name, title, kind, argument.default, optional and argument.default is None, 0)


def _saved_table(layer: Any) -> str:
    table = Table(layer)
    table.require_saved()
    return table.name


def value_of(argument: Argument, algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: Any) -> Any:
    """As `server.literal` takes it, or None if it was left empty."""
    where = parameters, argument.name.upper(), context
    if parameters.get(argument.name.upper()) in (None, ""):
        return None
    if argument.type == "choice":
        return argument.default[algorithm.parameterAsEnum(*where)]
    if argument.type == "layer":
        return _saved_table(algorithm.parameterAsVectorLayer(*where))
    if argument.type.endswith("layers"):
        return [_saved_table(layer) for layer in algorithm.parameterAsLayerList(*where)]
    readers = {
        "text": algorithm.parameterAsString,
        "number": algorithm.parameterAsDouble,
        "integer": algorithm.parameterAsInt,
        "boolean": algorithm.parameterAsBoolean,
    }
    return readers[argument.type](*where)
