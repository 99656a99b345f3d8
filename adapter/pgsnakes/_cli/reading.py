"""What the commands share that read the lidar along a layer: they take a table, or a file with its lidar."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from pgsnakes._cli import layer_options as about
from pgsnakes._cli import vector_options as vector
from pgsnakes._cli.job_options import Scheduler, Workers
from pgsnakes._cli.lidar_options import with_lidar_options
from pgsnakes._cli.options import with_options
from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.inputs import LidarInputs

Name = Annotated[
    str, typer.Argument(metavar="LAYER", help="A table, named as in SQL. With --dtm or --points, a vector file.")
]
Output = Annotated[
    Path | None, typer.Option(metavar="OUT.gpkg", help="For a file: its features with all columns, then the results.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Discard an existing output file.")]
Survey = Annotated[str | None, typer.Option(metavar="NAME", help="For a table: the survey, if there are several.")]
Db = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="URL",
        help="The database of a table, or a server that works on a file and keeps nothing. By default the private one.",
    ),
]
Summary = dict[str, Any]


@dataclass(frozen=True)
class Table:
    name: str
    survey: str | None
    workers: int | None
    scheduler: str | None
    db: str | None

    def read(
        self, verb: str, describe: Callable[[Summary], str], layers: Mapping[str, str | None], **arguments: Any
    ) -> None:
        """Call a verb, and print what it found. `layers` are its arguments that name further layers."""
        from pgsnakes._features.readings import READINGS
        from pgsnakes._postgres.connection import connect
        from pgsnakes._runs.verbs import run_verb

        reading, given = READINGS[verb], {"layer": self.name, "survey": self.survey, **layers, **arguments}
        if area := layers.get("area"):
            from pgsnakes._files.vector.read import read_layer
            from pgsnakes._runs.readings import area_of

            with connect(self.db) as connection:
                given["area"] = area_of(connection, read_layer(Path(area)), self.survey)
        work = f"{reading.progress} {self.name}"
        found = run_verb(self.db, self.workers, self.scheduler, verb, work, reading.summary, **given)
        print(f"Run {found['run_id']}: {describe(found)}")


@dataclass(frozen=True)
class File:
    path: Path
    layer: str | None
    encoding: str | None
    crs: str | None
    expressions: Mapping[str, str | None]
    inputs: LidarInputs
    output: Path
    overwrite: bool
    db: str | None

    def read(
        self, verb: str, describe: Callable[[Summary], str], layers: Mapping[str, str | None], **arguments: Any
    ) -> None:
        """Like `Table.read`, and write the output."""
        from pgsnakes._common.progress import say
        from pgsnakes._features.readings import READINGS
        from pgsnakes._files.features import read_features
        from pgsnakes._files.vector.read import read_layer
        from pgsnakes._files.vector.saved import read_companions
        from pgsnakes._runs.outputs import GeoPackage
        from pgsnakes._runs.placed import prepared
        from pgsnakes._runs.readings import take_reading
        from pgsnakes._runs.request import Request

        package = GeoPackage(self.output, self.path, False, self.overwrite)
        request = Request(arguments.get("kind", "road"), arguments.get("search_radius"), {}, self.expressions, verb)
        features = read_features(self.path, self.layer, self.encoding, self.crs, request.kind)
        earlier = read_companions(self.path, features, READINGS[verb].views)
        for name, other in layers.items():
            if other is not None:
                GeoPackage(self.output, Path(other), False, self.overwrite)
                arguments[name] = read_layer(Path(other), None, self.encoding, self.crs)
        with prepared([(features, request)], self.inputs, self.db, area=arguments.get("area")) as space:
            found = take_reading(space, features, request, arguments)
        package.write(replace(found, beside=[*found.beside, *earlier]))
        if found.warning:
            say(f"WARNING: {found.warning}")
        print(f"{describe(found.summary)}\nWrote {self.output}: {', '.join(package.layer_names)}.")


@with_lidar_options
def _source(
    name: Name,
    inputs: LidarInputs,
    output: Output = None,
    overwrite: Overwrite = False,
    layer: vector.LayerName = None,
    input_crs: vector.InputCrs = None,
    encoding: vector.Encoding = None,
    alive: about.Alive = None,
    road_class: about.RoadClass = None,
    lanes: about.Lanes = None,
    width: about.Width = None,
    tunnel: about.Tunnel = None,
    bridge: about.Bridge = None,
    survey: Survey = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    db: Db = None,
) -> Table | File:
    expressions = dict(alive=alive, road_class=road_class, lanes=lanes, width=width, tunnel=tunnel, bridge=bridge)
    for_file = inputs != LidarInputs() or any([output, overwrite, layer, input_crs, encoding, *expressions.values()])
    if not (for_file or names_a_file(name, db)):
        return Table(name, survey, workers, scheduler, db)
    if not Path(name).exists():
        raise UserError(
            f"{name} does not exist",
            "Give a vector file. A table takes its lidar from a survey, and none of the options for files.",
        )
    if survey or workers or scheduler:
        raise UserError(f"--survey, --workers and --scheduler are for a table, and {name} is a file", "Leave them out.")
    if output is None or not (inputs.dtm or inputs.points):
        raise UserError(f"{name} is a file, and needs lidar and an output", "Give --dtm or --points, and --output.")
    return File(Path(name), layer, encoding, input_crs, expressions, inputs, output, overwrite, db)


def names_a_file(name: str, db: str | None) -> bool:
    """A name such as import.osm is a table's if there is no such file, and such a table."""
    from pgsnakes._files.vector.formats import SUFFIXES
    from pgsnakes._postgres.connection import connect

    if not name.lower().endswith(SUFFIXES) or Path(name).exists():
        return name.lower().endswith(SUFFIXES)
    from pgsnakes._tables.vector.sources import is_file

    with connect(db) as connection:
        return is_file(connection, name)


with_source = with_options("source", _source)
"""Gives a command the argument LAYER with its options, and its parameter `source` what they say."""
