"""`pgsnakes adapt`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from pgsnakes._cli import layer_options as about
from pgsnakes._cli import solver_options as solver
from pgsnakes._cli import vector_options as vector
from pgsnakes._cli.lidar_options import with_lidar_options
from pgsnakes._cli.options import GeometryColumn
from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.inputs import LidarInputs


class Kind(StrEnum):
    ROAD = "road"
    STREAM = "stream"
    RIVER = "river"


Input = Annotated[
    str, typer.Argument(metavar="INPUT", help="A vector file, such as a GeoPackage, or with --from a table.")
]
Output = Annotated[
    Path, typer.Option(metavar="OUT.gpkg", help="The result with all columns, then the places to check.")
]
KindOption = Annotated[
    Kind, typer.Option(help="Roads and streams are lines. Rivers and lakes are polygons, or the lines of their banks.")
]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a report with pictures.")]
Before = Annotated[bool, typer.Option("--before", help="Add a layer with the earlier geometry of what moved.")]
From = Annotated[
    str | None,
    typer.Option("--from", metavar="URL", help="Read INPUT from this PostGIS database, which needs no pgsnakes."),
]
WriteBack = Annotated[
    bool,
    typer.Option("--write-back", help="With --from, also update the table, once the output has its earlier geometry."),
]
Joined = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE|TABLE", help="Hold the junctions with this file, or with --from table; may be repeated."
    ),
]
Earlier = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE.gpkg", help="With --from, the output of a write-back from another machine or folder."),
]
Solver = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="URL",
        help="A server with pgsnakes to do the work, instead of the private one. It keeps nothing.",
    ),
]


@with_lidar_options
def adapt(
    context: typer.Context,
    file: Input,
    output: Output,
    inputs: LidarInputs,
    kind: KindOption = Kind.ROAD,
    search_radius: solver.SearchRadius = None,
    option: solver.Options = None,
    report: Report = None,
    before: Before = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard existing output files.")] = False,
    layer: vector.LayerName = None,
    input_crs: vector.InputCrs = None,
    encoding: vector.Encoding = None,
    from_: From = None,
    write_back: WriteBack = False,
    joined_to: Joined = None,
    earlier: Earlier = None,
    geometry_column: GeometryColumn = None,
    key: about.Key = None,
    alive: about.Alive = None,
    road_class: about.RoadClass = None,
    lanes: about.Lanes = None,
    width: about.Width = None,
    tunnel: about.Tunnel = None,
    bridge: about.Bridge = None,
    accuracy: about.Accuracy = None,
    since: about.Since = None,
    db: Solver = None,
) -> None:
    """Adapt the roads, streams or rivers of a file or a table to lidar, and write them to a new file.

    Files are read as by load-vector and load-lidar. Features of another type, or without a usable geometry, are passed
    on unchanged. What did not move keeps its very bytes, arcs included. The qa_* columns of an earlier run are used
    again, and other columns of those names get a number.

    A layer in another system than the lidar's is reprojected there and back by one operation, so the trip moves
    nothing. If that is less accurate than 1 m, a notice says so, and `pyproj sync` can install a better datum grid.

    A GeoPackage forces some changes. A layer with curves or mixed types is declared as GEOMETRY, lists and times of day
    become text, and names that differ only in case get a number. A layer name that begins with a sign or with gpkg gets
    an underscore in front. Ids that do not rise with the order of the file move to a column id.

    In a file, qa_run_id is a checksum of the feature's geometry, the lidar and the options. Lidar of more than 256 MiB
    is known by the sizes and times of its files.

    A write-back locks the table against other writers for its last step, and waits up to 30 s for open edits. If a row
    within 30 m of a move was edited meanwhile, it adapts the table again, up to four times. It undoes the write if a
    trigger skips or alters a geometry. It refuses a view, a single partition or child table, and row-level security,
    because those may hide a junction.
    """
    from pgsnakes._runs.workspace import early_workspace

    early = context.with_resource(early_workspace(db, kind.value))  # before the slow imports, which it overlaps

    from pgsnakes._common.progress import say
    from pgsnakes._files.features import read_features
    from pgsnakes._files.vector.saved import read_flags
    from pgsnakes._runs import outputs
    from pgsnakes._runs.adapt import adapt_layer
    from pgsnakes._runs.hosted import table as hosted
    from pgsnakes._runs.hosted.written import EarlierFiles
    from pgsnakes._runs.placed import prepared
    from pgsnakes._runs.request import Request

    expressions = dict(alive=alive, road_class=road_class, lanes=lanes, width=width, tunnel=tunnel, bridge=bridge)
    expressions |= dict(accuracy=accuracy, since=since)
    request = Request(kind.value, search_radius, solver.parse_options(option), expressions)
    _require_one_source(file, from_, db, bool(write_back or geometry_column or key or earlier), bool(layer or encoding))
    package = outputs.GeoPackage(output, Path(file) if from_ is None else None, before or write_back, overwrite)
    page = outputs.Report(report, overwrite) if report else None
    copy = None
    if from_ is not None:
        source = hosted.Source(from_, file, geometry_column, input_crs, joined_to or (), key or (), request.kind)
        copy = hosted.read_copy(source, for_writing=write_back)
        features, files = copy.layer, EarlierFiles(copy.table, copy.address, output, earlier or ())
        files.way_back(features, write_back)  # A refusal should not wait for the lidar.
    else:
        features = read_features(Path(file), layer, encoding, input_crs, request.kind)
        joined = [read_features(Path(other), None, encoding, input_crs, request.kind) for other in joined_to or ()]
        flags = read_flags(Path(file), features)

    with prepared([(features, request)], inputs, db, early, may_be_done=not (copy or page)) as space:
        if copy:
            adapted, written = hosted.adapt_table(space, copy, request, package.write, files)
        else:
            package.write(adapted := adapt_layer(space, features, request, joined=joined, flags=flags))
        if adapted.warning:
            say(f"WARNING: {adapted.warning}")
        print(f"{_describe(adapted.summary)}\nWrote {output}: {', '.join(package.layer_names)}.")
        if copy and write_back:
            print(f"Updated {written} rows of {copy.table.label}.")
        if page:
            page.write(space, adapted)
            print(f"Wrote {report}.")


def _require_one_source(name: str, from_: str | None, db: str | None, for_table: bool, for_file: bool) -> None:
    hint = "To adapt a table, give its name as INPUT and its database as --from URL."
    if from_ is None and for_table:
        raise UserError(
            "--write-back, --earlier, --key and --geometry-column are for a table, and INPUT is a file", hint
        )
    if from_ is None and db is not None and not Path(name).exists():
        raise UserError(f"{name} does not exist, and --db only names the server that does the work", hint)
    if from_ is not None and for_file:
        raise UserError("--layer and --encoding are for a file, and INPUT is a table", "Leave them out.")


def _describe(summary: dict[str, Any]) -> str:
    statuses = ", ".join(f"{summary[status]} {status}" for status in ("ok", "review", "not_found", "no_data"))
    shifts = f" (by at most {summary['max_shift']:.1f} m)" if summary["moved"] else ""
    return f"Moved {summary['moved']} of {summary['features']} features{shifts}: {statuses}."
