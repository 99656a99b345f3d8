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
    """Load grids or point clouds as a survey. If anything fails, the database stays as it was.

    Folders are searched to any depth and through links, except hidden ones. Tiles are known there by their suffixes,
    and a VRT, .txt or .csv file counts only if there is no other tile. An archive inside an archive is refused. A VRT
    may mosaic, scale and warp local files, but may have no pixel function or raw band.

    Tiles on different grids are resampled bilinearly to the finest, and where they overlap the later one counts. Cells
    are missing if they hold -999, -9999 or 9999, a height below -500 m or above 9,000 m, or zeros beside ground that is
    over 10 m higher or lower.

    XYZ rows may come in any order, and a file may have 400 million cells. Blanks, tabs, commas, semicolons or bars
    separate the columns, which are x, y and z unless a header says otherwise. Decimal commas are read, and thousands
    separators are refused. An empty z means no data, and # begins a comment. A row names the centre of its cell, or the
    lower left corner if the coordinates are multiples of the cell and fill a tile of round hundreds. Text in
    UTF-16 is refused.

    A tile without a coordinate system takes that of its .prj file, of the other files or of the survey. Failing that,
    eastings that begin with 31, 32 or 33 mean ETRS89 / UTM. A zone prefix is added or removed as needed. Tiles from a
    neighbouring zone are warped into the zone of most files, whose own grids win. Datums that differ by over a metre
    are refused. A system without an EPSG code gets a row in spatial_ref_sys. Heights have the unit of the vertical
    system, or else that of the plan, and are stored in metres.

    LAS class 2 is ground, 3 to 5 vegetation, 6 building, 9 water and 17 bridge, and 7, 18 and 65 are dropped. Classes 8
    and 11 are ground, but in the point formats that reserve them only if they lie within 0.3 m of it. Where 17 is
    reserved, it is no bridge if its points are scattered or in foliage. Class 10 is ground if it forms a bed or an
    embankment. Class 26 is ground if it lies low or under decks, and is otherwise judged like 17. Any other class from
    23 on is dropped if most of its points are alone and over 40 m above or 2 m below the ground. The rest have the role
    other. A doubtful class is judged once for the whole load, and its points over a metre above ground echoes never
    enter the DTM. Withheld points are dropped.

    The cell of a cloud is the smallest of 0.5, 1, 2 and 4 m that is at least half the spacing of the ground echoes.
    Gaps in the DTM are filled up to about 32 m from the nearest ground. A patch of 3 m or more without echoes is water,
    also for 10 m under crowns, unless it lies outside the convex hull of its file. Intensity is scaled to about 100 for
    each flight strip and bit depth, and is left out if it is constant or streaked.

    With --near, lidar is loaded within the search radius plus 85 m of lines, or plus 150 m of polygons. The radius is
    100 m by default. Binary grids and COPC files are read in part, other files whole if they are within reach, and
    unsorted or scattered XYZ always. A cloud's cell size, intensity and doubtful classes are judged on the part that is
    read.
    """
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
