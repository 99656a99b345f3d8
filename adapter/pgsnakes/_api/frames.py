"""`pgsnakes.adapt`."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from pgsnakes._api.keywords import File, LidarKeywords, errors_in_keywords, in_keywords, lidar_inputs

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


class InputKeywords(LidarKeywords, total=False):
    """How to read the lidar, and what `Database.configure_layer` would record of the frame."""

    alive: str | None
    road_class: str | None
    lanes: str | None
    width: str | None
    tunnel: str | None
    bridge: str | None
    accuracy: str | None
    since: str | None
    joined_to: "GeoDataFrame | Sequence[GeoDataFrame] | None"


def adapt(
    frame: "GeoDataFrame",
    *,
    kind: Literal["road", "stream", "river"] = "road",
    search_radius: float | None = None,
    options: Mapping[str, Any] | None = None,
    report: File | None = None,
    db: str | None = None,
    **lidar: Unpack[InputKeywords],
) -> "GeoDataFrame":
    """Return a copy of a frame with its roads, streams or rivers moved onto lidar, and with the `qa_*` columns.

    Name the lidar with `dtm=` or `points=`. The frame may be in any system, and keeps it, its index and its columns.
    The private server does the work, or else the server at the URL `db`. Neither keeps anything.
    `alive` to `since` are the expressions of `Database.configure_layer`, and the junctions with `joined_to` are held.
    """
    from pgsnakes._vector.adapt import Request, adapt_layer, prepared
    from pgsnakes._vector.frames import is_frame, layer_of, with_result
    from pgsnakes._vector.outputs import Report

    with errors_in_keywords():
        given: Any = dict(lidar)
        others = given.pop("joined_to", None)
        joined = [layer_of(each, "joined") for each in ([others] if is_frame(others) else others or ())]
        names = InputKeywords.__annotations__.keys() - LidarKeywords.__annotations__.keys()
        expressions = {name: given.pop(name) for name in names & given.keys()}
        layer, inputs = layer_of(frame, "frame"), lidar_inputs(given)
        request = Request(kind, search_radius, dict(options or {}), expressions)
        page = None if report is None else Report(Path(report))
        with prepared(layer, inputs, request, db) as space:
            adapted = adapt_layer(space, layer, request, joined=joined)
            if page:
                page.write(space, adapted)
    if adapted.warning:
        warnings.warn(in_keywords(adapted.warning.replace("--input-crs", "frame.crs")), stacklevel=2)
    return with_result(frame, adapted)
