"""`pgsnakes load-atkis`."""

from pathlib import Path
from typing import Annotated

import typer

from pgsnakes._cli import vector_options as vector
from pgsnakes._cli.options import Db


def load_atkis(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="NAS files, Shapefiles, or folders or ZIP archives of them.")
    ],
    schema: Annotated[str, typer.Option(metavar="NAME", help="The schema for the tables. It is created if need be.")],
    crs: vector.TargetCrs = None,
    survey: vector.Survey = None,
    input_crs: vector.InputCrs = None,
    encoding: vector.Encoding = None,
    replace: vector.Replace = False,
    db: Db = None,
) -> None:
    """Load an ATKIS delivery as the tables of a map: roads, waters, land use and every other object.

    Every table has the columns object_id, which is its key, object_type, name and geom. Roads and streams have
    width_class, the upper bound of their class of width in metres, and width, the paved width if ATKIS has one. Roads
    also have lanes, number, state, median for an axis between two carriageways, and road_class with its
    road_class_code. Streams have drawn_downstream. Waters have intermittent and, except for lakes, canal. All of these
    have on_bridge and underground, which are NULL if they refer to a structure that the delivery lacks. Structures have
    a kind, such as bridge, culvert or weir, and its code. Lakes and the other tables have the date begins, and their
    attributes as JSON.

    Eastings may come with or without their zone, and a system that is named by an OGC URN has northings first.
    Coordinates outside Germany are refused. So is a road or a water with a spline or a whole circle, while another
    object with one stays as it is. Objects of other models, such as the DLM50, only follow, unless the delivery has no
    others.

    A delivery is held in memory, and may have 10 million objects. An object of NAS may have 64 MiB and 100 levels of
    nesting.
    """
    from pgsnakes._postgres.connection import connect
    from pgsnakes._tables.atkis import load

    with connect(db) as connection:
        name, sizes, srid = load.load_atkis(connection, paths, schema, crs, survey, input_crs, encoding, replace)
    print(f"Schema {name}: {', '.join(f'{size} {table}' for table, size in sizes.items())}; SRID {srid}.")
