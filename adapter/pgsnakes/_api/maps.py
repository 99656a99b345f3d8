"""Adapting a whole map from files or from GeoDataFrames."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from pgsnakes._api.keywords import File, Files, LidarKeywords, crs_text, errors_in_keywords, in_keywords, lidar_inputs
from pgsnakes._api.keywords import paths as as_paths
from pgsnakes._common.errors import UserError

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

Names = str | Sequence[str]


def adapt_map(
    layers: "Files | Mapping[str, GeoDataFrame]",
    output: File | None = None,
    *,
    roads: Names = (),
    streams: Names = (),
    rivers: Names = (),
    followers: Names = (),
    search_radius: float | None = None,
    options: Mapping[str, Any] | None = None,
    settings: Mapping[str, Mapping[str, str]] | None = None,
    before: bool = False,
    overwrite: bool = False,
    input_crs: Any = None,
    encoding: str | None = None,
    db: str | None = None,
    **lidar: Unpack[LidarKeywords],
) -> Any:
    """Adapt the roads and waters of a whole map together, and take all its other layers along.

    Files, such as a GeoPackage or an ATKIS delivery, are written to `output` as by `pgsnakes adapt-map`, and a
    `MapSummary` is returned. Of a dictionary of frames, a dictionary of adapted copies is returned.
    `roads` to `followers` name layers, and `settings` has for some the expressions of `Database.configure_layer`.
    """
    from pgsnakes._runs.frames import is_frame, layer_of, with_result
    from pgsnakes._runs.map.call import MapRequest
    from pgsnakes._runs.map.files import MapFiles, adapt_files
    from pgsnakes._runs.map.layers import adapt_layers
    from pgsnakes._runs.map.roles import assigned, given_roles, guessed

    with errors_in_keywords():
        roles = given_roles(roads=roads, streams=streams, rivers=rivers, followers=followers)
        request = MapRequest(roles, lidar_inputs(lidar), search_radius, options or {}, settings or {}, db)
        returned: Any
        if isinstance(layers, Mapping) and not (output or before or overwrite or input_crs or encoding):
            roles = assigned({name: guessed(name) for name in layers}, roles, is_guess=True)
            results, summary = adapt_layers(
                [layer_of(frame, name) for name, frame in layers.items()], roles, request, {}
            )
            returned = {
                name: with_result(frame, results[name]) if name in results else frame.copy()
                for name, frame in layers.items()
            }
        elif output is None or isinstance(layers, Mapping) or is_frame(layers):
            raise UserError(
                "adapt_map takes files with an output, or a dictionary of frames without the keywords for files",
                'Call adapt_map("map.gpkg", "out.gpkg", dtm=...) or adapt_map({"roads": frame, ...}, dtm=...).',
            )
        else:
            files = MapFiles(as_paths(layers), Path(output), overwrite, before, crs_text(input_crs), encoding)
            returned = summary = adapt_files(files, request)[0]
    if summary.warning:
        warnings.warn(in_keywords(summary.warning), stacklevel=2)
    return returned
