"""The verbs on GeoDataFrames. Each returns one frame, or with `details=True` a dictionary of all that it found."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from pgsnakes._api.keywords import File, LidarKeywords, errors_in_keywords, in_keywords, lidar_inputs
from pgsnakes._files.lidar.inputs import LidarInputs

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from pgsnakes._runs.request import Result

Frames = Any
"""A GeoDataFrame, or with `details=True` a dictionary of them."""


class LayerKeywords(LidarKeywords, total=False):
    """How to read the lidar, and what `Database.configure_layer` would record of the frame."""

    alive: str | None
    road_class: str | None
    lanes: str | None
    width: str | None
    tunnel: str | None
    bridge: str | None


class InputKeywords(LayerKeywords, total=False):
    """Those, and the further keywords of `adapt`."""

    accuracy: str | None
    since: str | None
    joined_to: "GeoDataFrame | Sequence[GeoDataFrame] | None"
    details: bool


def adapt(
    frame: "GeoDataFrame",
    *,
    kind: Literal["road", "stream", "river"] = "road",
    search_radius: float | None = None,
    options: Mapping[str, Any] | None = None,
    report: File | None = None,
    db: str | None = None,
    **lidar: Unpack[InputKeywords],
) -> Frames:
    """Return a copy of a frame with its roads, streams or rivers moved onto lidar, and with the `qa_*` columns.

    Name the lidar with `dtm=` or `points=`. The frame may be in any system, and keeps it, its index and its columns.
    The private server does the work, or else the server at the URL `db`. Neither keeps anything.
    `alive` to `since` are the expressions of `Database.configure_layer`, and the junctions with `joined_to` are held.
    The details are `features`, `places`, `flags` and `proposals`, and for streams `culverts`.
    """
    from pgsnakes._runs.adapt import adapt_layer
    from pgsnakes._runs.frames import is_frame, layer_of
    from pgsnakes._runs.outputs import Report
    from pgsnakes._runs.placed import prepared
    from pgsnakes._runs.request import Request

    with errors_in_keywords():
        given: Any = dict(lidar)
        others, details = given.pop("joined_to", None), given.pop("details", False)
        joined = [layer_of(each, "joined") for each in ([others] if is_frame(others) else others or ())]
        layer, (expressions, inputs) = layer_of(frame, "frame"), _split(given, InputKeywords)
        request = Request(kind, search_radius, dict(options or {}), expressions)
        page = None if report is None else Report(Path(report))
        with prepared([(layer, request)], inputs, db, may_be_done=report is None) as space:
            adapted = adapt_layer(space, layer, request, joined=joined, with_places=details)
            if page:
                page.write(space, adapted)
    return _frames(frame, adapted, "features", details)


def measure(
    frame: "GeoDataFrame",
    *,
    options: Mapping[str, Any] | None = None,
    details: bool = False,
    db: str | None = None,
    **lidar: Unpack[LayerKeywords],
) -> Frames:
    """Return a copy of a frame of roads with `qa_width`, `qa_grade` and their other measures.

    The details are `features`, `measures` with the 3D centrelines, `outlines`, `borders` and `sections`.
    """
    return _frames(frame, _reading("measure_roads", frame, options, db, lidar, {}), "features", details)


def assess(
    frame: "GeoDataFrame",
    *,
    tolerance: float = 3,
    min_coverage: float = 0.8,
    combination: Literal["dempster", "probability"] = "dempster",
    road_objects: "GeoDataFrame | None" = None,
    tree_rows: "GeoDataFrame | None" = None,
    options: Mapping[str, Any] | None = None,
    details: bool = False,
    db: str | None = None,
    **lidar: Unpack[LayerKeywords],
) -> Frames:
    """Return a copy of a frame of roads with `qa_verdict`, `qa_reason` and the figures behind them.

    The details are `features`, `verdicts`, `findings` and `evidence`.
    """
    rules = dict(tolerance=tolerance, min_coverage=min_coverage, combination=combination)
    objects = dict(road_objects=road_objects, tree_rows=tree_rows)
    return _frames(frame, _reading("assess_roads", frame, options, db, lidar, objects, **rules), "features", details)


def find_bridges(
    frame: "GeoDataFrame",
    *,
    crossing: "GeoDataFrame | None" = None,
    search_radius: float | None = None,
    options: Mapping[str, Any] | None = None,
    details: bool = False,
    db: str | None = None,
    **lidar: Unpack[LayerKeywords],
) -> Frames:
    """Return the decks of the bridges of a frame of roads.

    The details are `features`, `bridges` and `bridges_not_found`.
    """
    found = _reading("find_bridges", frame, options, db, lidar, {"crossing": crossing}, search_radius=search_radius)
    return _frames(frame, found, "bridges", details)


def find_missing(
    frame: "GeoDataFrame",
    *,
    kind: Literal["road", "stream"] = "road",
    area: "GeoDataFrame | None" = None,
    min_confidence: float = 0.5,
    options: Mapping[str, Any] | None = None,
    details: bool = False,
    db: str | None = None,
    **lidar: Unpack[LayerKeywords],
) -> Frames:
    """Return the roads or streams that a frame lacks, within the polygons of `area`. The frame may be empty.

    The details are `features` and `missing`.
    """
    found = _reading(
        "find_missing", frame, options, db, lidar, {"area": area}, kind=kind, min_confidence=min_confidence
    )
    return _frames(frame, found, "missing", details)


def _split(keywords: Mapping[str, Any], known: type) -> tuple[dict[str, str | None], LidarInputs]:
    """The expressions about the frame, and the lidar."""
    given: Any = dict(keywords)
    names = known.__annotations__.keys() - LidarKeywords.__annotations__.keys()
    return {name: given.pop(name) for name in names & given.keys()}, lidar_inputs(given)


def _reading(
    verb: str,
    frame: "GeoDataFrame",
    options: Mapping[str, Any] | None,
    db: str | None,
    keywords: Mapping[str, Any],
    frames: Mapping[str, "GeoDataFrame | None"],
    **arguments: Any,
) -> "Result":
    from pgsnakes._runs.frames import layer_of
    from pgsnakes._runs.placed import prepared
    from pgsnakes._runs.readings import take_reading
    from pgsnakes._runs.request import Request

    with errors_in_keywords():
        layer, (expressions, inputs) = layer_of(frame, "frame"), _split(keywords, LayerKeywords)
        arguments |= {name: layer_of(other, name) for name, other in frames.items() if other is not None}
        kind, radius = arguments.get("kind", "road"), arguments.get("search_radius")
        request = Request(kind, radius, dict(options or {}), expressions, verb)
        with prepared([(layer, request)], inputs, db, area=arguments.get("area")) as space:
            return take_reading(space, layer, request, arguments)


def _frames(frame: "GeoDataFrame", found: "Result", chief: str, details: bool) -> Frames:
    from pgsnakes._features.qa import FLAG_LAYERS
    from pgsnakes._runs.frames import frame_beside, with_result

    if found.warning:
        warnings.warn(in_keywords(found.warning.replace("--input-crs", "frame.crs")), stacklevel=3)
    layers = defaultdict(list)
    for layer in found.beside:
        suffix = layer.name.removeprefix(found.result.name)
        layers["flags" if suffix in FLAG_LAYERS.values() else suffix.removeprefix("_qa")[1:]].append(layer)
    frames = {"features": with_result(frame, found)}
    frames |= {name: frame_beside(frame, each) for name, each in layers.items() if details or name == chief}
    return frames if details else frames[chief]
