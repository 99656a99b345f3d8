"""`pgsnakes load-lidar`."""

from typing import Annotated

import typer

from pgsnakes._cli.lidar_options import with_lidar_options
from pgsnakes._cli.options import Db
from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.inputs import LidarInputs


@with_lidar_options
def load_lidar(
    survey: Annotated[str, typer.Argument(help="The survey's name. Its tables are SURVEY_dtm and so on.")],
    inputs: LidarInputs,
    add: Annotated[bool, typer.Option("--add", help="Add tiles to a survey. They replace what they cover.")] = False,
    replace: Annotated[bool, typer.Option("--replace", help="Discard the survey's earlier tiles.")] = False,
    near: Annotated[
        list[str] | None,
        typer.Option(metavar="TABLE|FILE", help="Load only what a run on this layer would read; may be repeated."),
    ] = None,
    search_radius: Annotated[
        float | None, typer.Option(metavar="METRES", help="With --near, the largest search radius that runs will use.")
    ] = None,
    db: Db = None,
) -> None:
    """Load grids or point clouds as a survey. If anything fails, the database stays as it was."""
    from pgsnakes._gridding.reach import Reach
    from pgsnakes._postgres.connection import connect
    from pgsnakes._tables.lidar.load import load_survey
    from pgsnakes._tables.vector.sources import geometries_of

    if add and replace:
        raise UserError("--add keeps the earlier tiles, and --replace discards them", "Give only one of them.")
    if search_radius is not None and not near:
        raise UserError("--search-radius has no layer to apply to", "Name the layer with --near.")
    with connect(db) as connection:
        reach = Reach.of_layers(geometries_of(connection, *near), search_radius) if near else None
        loaded = load_survey(connection, survey, inputs, "add" if add else "replace" if replace else "create", reach)
    print(f"Survey {survey}: {', '.join(loaded.tables)}; cells of {loaded.cell:g} m; SRID {loaded.srid}.")
