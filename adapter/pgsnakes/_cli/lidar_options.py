"""The options that name a lidar delivery, for every command that reads one."""

import re
from pathlib import Path
from typing import Annotated

import typer

from pgsnakes._cli.options import with_options
from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.inputs import (
    Anchor,
    HeightUnit,
    Interpolation,
    LidarInputs,
    Role,
    flight_date,
    unambiguous_roles,
)

_REPEATS = "Files, ZIP archives or folders; may be repeated."

Dtm = Annotated[
    list[Path] | None, typer.Option("--dtm", help=f"Terrain heights as GeoTIFF, VRT, XYZ or another grid. {_REPEATS}")
]
Dsm = Annotated[list[Path] | None, typer.Option("--dsm", help=f"Surface heights, in the same formats. {_REPEATS}")]
Intensity = Annotated[
    list[Path] | None, typer.Option("--intensity", help=f"Brightness of the ground, in the same formats. {_REPEATS}")
]
Points = Annotated[
    list[Path] | None, typer.Option("--points", help=f"A point cloud as LAS or LAZ, classified or not. {_REPEATS}")
]
LidarCrs = Annotated[
    str | None,
    typer.Option("--lidar-crs", metavar="CRS", help="The lidar's system, if its files name none or a wrong one."),
]
Heights = Annotated[
    HeightUnit | None, typer.Option("--height-unit", help="The unit of heights, if the files name none or a wrong one.")
]
Cell = Annotated[
    float | None, typer.Option("--cell", metavar="METRES", help="Cell size for points. By default, from their density.")
]
GroundClasses = Annotated[
    list[int] | None, typer.Option("--ground-class", help="The LAS class of the ground, if not 2; may be repeated.")
]
Classes = Annotated[
    list[str] | None,
    typer.Option(
        "--class", metavar="CLASS=ROLE", help=f"How a LAS class is used: as {', '.join(Role)}. May be repeated."
    ),
]
DropClasses = Annotated[
    list[int] | None, typer.Option("--drop-class", help="A LAS class to leave out, like the noise; may be repeated.")
]
Buildings = Annotated[
    str | None,
    typer.Option(
        "--buildings",
        metavar="FILE|TABLE",
        help="Building footprints, used instead of detection: a vector file, or for load-lidar also a table.",
    ),
]
BuildingsLayer = Annotated[
    str | None, typer.Option("--buildings-layer", metavar="NAME", help="The footprints' layer, if there are several.")
]
Reclassify = Annotated[
    bool, typer.Option("--reclassify", help="Ignore the points' classes, and find ground and buildings afresh.")
]
Interpolate = Annotated[
    Interpolation, typer.Option("--interpolation", help="How ground points become a DTM. Kriging is much slower.")
]
XyzAnchor = Annotated[
    Anchor | None, typer.Option("--xyz-anchor", help="Whether an XYZ row names its cell's centre or lower left corner.")
]
Flown = Annotated[str | None, typer.Option("--flown", metavar="YYYY-MM-DD", help="The date of the flight.")]


def _inputs(
    dtm: Dtm = None,
    dsm: Dsm = None,
    intensity: Intensity = None,
    points: Points = None,
    lidar_crs: LidarCrs = None,
    height_unit: Heights = None,
    cell: Cell = None,
    ground_class: GroundClasses = None,
    classes: Classes = None,
    drop_class: DropClasses = None,
    reclassify: Reclassify = False,
    interpolation: Interpolate = Interpolation.MULTILEVEL,
    xyz_anchor: XyzAnchor = None,
    buildings: Buildings = None,
    buildings_layer: BuildingsLayer = None,
    flown: Flown = None,
) -> LidarInputs:
    return LidarInputs(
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
        buildings_layer=buildings_layer,
        classes=unambiguous_roles([pair for text in classes or () for pair in _class_roles(text)]),
        drop_classes=drop_class or (),
        flown=None if flown is None else flight_date(flown),
    )


def _class_roles(text: str) -> list[tuple[int, str]]:
    if not (match := re.fullmatch(r"\s*(\d+(?:\s*,\s*\d+)*)\s*=\s*(\w+)\s*", text)):
        raise UserError(f"--class {text} does not give a class a role", "Write --class 10=ground or --class 3,4=other.")
    return [(int(code), match[2].lower()) for code in match[1].split(",")]


with_lidar_options = with_options("inputs", _inputs)
"""Gives a command these options, and its parameter `inputs` what they say."""
