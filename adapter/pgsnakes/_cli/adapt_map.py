"""`pgsnakes adapt-map`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pgsnakes._cli import solver_options as solver
from pgsnakes._cli import vector_options as vector
from pgsnakes._cli.job_options import Scheduler, Workers
from pgsnakes._cli.lidar_options import with_lidar_options
from pgsnakes._cli.reading import Db, Overwrite, Survey, names_a_file
from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.inputs import LidarInputs


def _role(what: str) -> Any:
    return typer.Option(metavar="LAYER", help=f"A layer {what}; may be repeated.")


Sources = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="MAP...",
        help="With --dtm or --points: a GeoPackage, other vector files or an ATKIS delivery. Else a schema, or tables.",
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(metavar="OUT", help="For files: OUT.gpkg; or for NAS, OUT.xml, OUT.xml.gz, OUT.zip or a folder."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="LAYER.KEY=SQL",
        help="For files: what --width, --tunnel and the like say to adapt, as in roads.width=breite; may be repeated.",
    ),
]
Before = Annotated[
    bool, typer.Option("--before", help="For files: add layers with the earlier geometry of what moved.")
]
Area = Annotated[
    str | None, typer.Option(metavar="WKT", help="For tables: adapt only the lines in this polygon, in their system.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="For tables: only store a proposal in snakes.changes.")]


@with_lidar_options
def adapt_map(
    inputs: LidarInputs,
    sources: Sources = None,
    output: Output = None,
    roads: Annotated[list[str] | None, _role("of roads")] = None,
    streams: Annotated[list[str] | None, _role("of streams")] = None,
    rivers: Annotated[list[str] | None, _role("of rivers or lakes")] = None,
    followers: Annotated[list[str] | None, _role("that is only to follow")] = None,
    search_radius: solver.SearchRadius = None,
    option: solver.Options = None,
    settings: Settings = None,
    before: Before = False,
    overwrite: Overwrite = False,
    input_crs: vector.InputCrs = None,
    encoding: vector.Encoding = None,
    survey: Survey = None,
    area: Area = None,
    dry_run: DryRun = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    db: Db = None,
) -> None:
    """Adapt the roads and waters of a whole map together, and take all its other layers along."""
    from pgsnakes._common.progress import say
    from pgsnakes._runs.map.call import MapRequest
    from pgsnakes._runs.map.files import MapFiles, adapt_files
    from pgsnakes._runs.map.roles import given_roles
    from pgsnakes._runs.map.tables import adapt_tables

    names, options = sources or [], solver.parse_options(option)
    roles = given_roles(roads=roads, streams=streams, rivers=rivers, followers=followers)
    has_file_options = inputs != LidarInputs() or any([output, settings, before, overwrite, input_crs, encoding])
    if not (has_file_options or any(names_a_file(name, db) for name in names)):
        arguments = dict(survey=survey, area=area, search_radius=search_radius, dry_run=dry_run, options=options)
        run, summary = adapt_tables(db, names, roles, workers, scheduler, **arguments)
        print(f"Run {run} {'would move' if dry_run else 'moved'} {summary}.")
        return
    if survey or area or dry_run or workers or scheduler:
        raise UserError(
            "--survey, --area, --dry-run, --workers and --scheduler are for tables, and the other options for files",
            "Leave them out, or load the map with load-atkis or load-vector and its lidar with load-lidar.",
        )
    if not (names and output and (inputs.dtm or inputs.points)):
        raise UserError(
            "a map from files needs lidar and an output", "Give the files, --dtm or --points, and --output."
        )
    files = MapFiles([*map(Path, names)], output, overwrite, before, input_crs, encoding)
    summary, written = adapt_files(files, MapRequest(roles, inputs, search_radius, options, _parsed(settings), db))
    if summary.warning:
        say(f"WARNING: {summary.warning}")
    print(f"Moved {summary}.")
    for path, layers in written.items():
        print(f"Wrote {path}: {', '.join(layers)}.")


def _parsed(texts: list[str] | None) -> dict[str, dict[str, str]]:
    settings: dict[str, dict[str, str]] = {}
    for text in texts or ():
        name, equals, expression = text.partition("=")
        layer, _, key = name.strip().rpartition(".")
        if not (layer and equals):
            raise UserError(f"--set {text} is not LAYER.KEY=SQL", "Write it like --set roads.width=breite.")
        settings.setdefault(layer, {})[key.replace("-", "_")] = expression
    return settings
