"""`pgsnakes load-lidar`."""

from typing import Annotated

import typer

from pgsnakes._cli import lidar_options as lidar
from pgsnakes._cli.options import Db
from pgsnakes._errors import UserError
from pgsnakes._lidar.inputs import Interpolation, LidarInputs


def load_lidar(
    survey: Annotated[str, typer.Argument(help="The survey's name. Its tables are SURVEY_dtm and so on.")],
    dtm: lidar.Dtm = None,
    dsm: lidar.Dsm = None,
    intensity: lidar.Intensity = None,
    points: lidar.Points = None,
    lidar_crs: lidar.LidarCrs = None,
    add: Annotated[bool, typer.Option("--add", help="Add tiles to a survey. They replace what they cover.")] = False,
    replace: Annotated[bool, typer.Option("--replace", help="Discard the survey's earlier tiles.")] = False,
    buildings: Annotated[
        str | None, typer.Option(metavar="TABLE", help="A table of building polygons, used instead of detection.")
    ] = None,
    height_unit: lidar.Heights = None,
    cell: lidar.Cell = None,
    ground_class: lidar.GroundClasses = None,
    reclassify: lidar.Reclassify = False,
    interpolation: lidar.Interpolate = Interpolation.MULTILEVEL,
    xyz_anchor: lidar.XyzAnchor = None,
    db: Db = None,
) -> None:
    """Load grids or point clouds as a survey. If anything fails, the database stays as it was."""
    from pgsnakes._database import connect
    from pgsnakes._lidar import load_survey

    if add and replace:
        raise UserError("--add keeps the earlier tiles, and --replace discards them", "Give only one of them.")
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
        buildings=buildings,
    )
    with connect(db) as connection:
        loaded = load_survey(connection, survey, inputs, "add" if add else "replace" if replace else "create")
    print(f"Survey {survey}: {', '.join(loaded.tables)}; cells of {loaded.cell:g} m; SRID {loaded.srid}.")
