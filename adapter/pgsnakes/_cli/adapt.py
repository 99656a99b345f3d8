"""`pgsnakes adapt`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from pgsnakes._cli import lidar_options as lidar
from pgsnakes._cli import solver_options as solver
from pgsnakes._cli import vector_options as vector
from pgsnakes._lidar.inputs import Interpolation, LidarInputs

_SURVEY = "lidar"


class Kind(StrEnum):
    ROAD = "road"
    STREAM = "stream"
    RIVER = "river"


def adapt(
    file: Annotated[Path, typer.Argument(metavar="INPUT", help="A GeoPackage, Shapefile, GeoJSON or FlatGeobuf file.")],
    output: Annotated[Path, typer.Option(metavar="OUT.gpkg", help="The result, then layers of places to check.")],
    dtm: lidar.Dtm = None,
    dsm: lidar.Dsm = None,
    intensity: lidar.Intensity = None,
    points: lidar.Points = None,
    lidar_crs: lidar.LidarCrs = None,
    kind: Annotated[Kind, typer.Option(help="Roads and streams are lines, and rivers are polygons.")] = Kind.ROAD,
    search_radius: solver.SearchRadius = None,
    option: solver.Options = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard an existing output file.")] = False,
    layer: vector.LayerName = None,
    input_crs: vector.InputCrs = None,
    encoding: vector.Encoding = None,
    height_unit: lidar.Heights = None,
    cell: lidar.Cell = None,
    ground_class: lidar.GroundClasses = None,
    reclassify: lidar.Reclassify = False,
    interpolation: lidar.Interpolate = Interpolation.MULTILEVEL,
    xyz_anchor: lidar.XyzAnchor = None,
) -> None:
    """Adapt the roads, streams or rivers of a file to lidar, and write them with all their columns to a new file."""
    from pgsnakes._database import scratch_database
    from pgsnakes._lidar import load_survey
    from pgsnakes._progress import say
    from pgsnakes._vector.adapt import Request, adapt_layer, require_adaptable
    from pgsnakes._vector.read import read_layer
    from pgsnakes._vector.write import require_writable, write_geopackage

    request = Request(kind.value, search_radius, solver.parse_options(option))
    inputs = LidarInputs(
        dtm=dtm or (),
        dsm=dsm or (),
        intensity=intensity or (),
        points=points or (),
        crs=lidar_crs,
        height_unit=height_unit,
        cell=cell,
        ground_classes=ground_class or (),
        reclassify=reclassify,
        interpolation=interpolation,
        xyz_anchor=xyz_anchor,
    )
    require_writable(output, file, overwrite)
    features = read_layer(file, layer, encoding, input_crs)
    require_adaptable(features, request.kind)
    with scratch_database() as connection:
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
