"""`pgsnakes adapt`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from pgsnakes._cli import solver_options as solver
from pgsnakes._cli import vector_options as vector
from pgsnakes._cli.lidar_options import with_lidar_options
from pgsnakes._lidar.inputs import LidarInputs

_SURVEY = "lidar"


class Kind(StrEnum):
    ROAD = "road"
    STREAM = "stream"
    RIVER = "river"


@with_lidar_options
def adapt(
    file: Annotated[Path, typer.Argument(metavar="INPUT", help="A GeoPackage, Shapefile, GeoJSON or FlatGeobuf file.")],
    output: Annotated[Path, typer.Option(metavar="OUT.gpkg", help="The result, then layers of places to check.")],
    inputs: LidarInputs,
    kind: Annotated[Kind, typer.Option(help="Roads and streams are lines, and rivers are polygons.")] = Kind.ROAD,
    search_radius: solver.SearchRadius = None,
    option: solver.Options = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard an existing output file.")] = False,
    layer: vector.LayerName = None,
    input_crs: vector.InputCrs = None,
    encoding: vector.Encoding = None,
) -> None:
    """Adapt the roads, streams or rivers of a file to lidar, and write them with all their columns to a new file."""
    from pgsnakes._database import scratch_database
    from pgsnakes._lidar import load_survey
    from pgsnakes._progress import say
    from pgsnakes._vector.adapt import Request, adapt_layer, require_adaptable, require_valid
    from pgsnakes._vector.read import read_layer
    from pgsnakes._vector.write import require_writable, write_geopackage

    request = Request(kind.value, search_radius, solver.parse_options(option))
    require_writable(output, file, overwrite)
    features = read_layer(file, layer, encoding, input_crs)
    require_adaptable(features, request.kind)
    with scratch_database() as connection:
        require_valid(connection, request)
        load_survey(connection, _SURVEY, inputs)
        adapted = adapt_layer(connection, features, _SURVEY, request)
    write_geopackage(output, adapted.layers, file, overwrite)
    if 0 < adapted.summary["no_data"] == adapted.summary["features"]:
        say("WARNING: No feature lies on the lidar. Check the coordinate systems: --input-crs and --lidar-crs.")
    print(_describe(adapted.summary))
    print(f"Wrote {output}: {', '.join(written.name for written in adapted.layers)}.")


def _describe(summary: dict[str, Any]) -> str:
    statuses = ", ".join(f"{summary[status]} {status}" for status in ("ok", "review", "not_found", "no_data"))
    shifts = f" (mean {summary['mean_shift']:.1f} m, at most {summary['max_shift']:.1f} m)" if summary["moved"] else ""
    return f"Moved {summary['moved']} of {summary['features']} features{shifts}: {statuses}."
