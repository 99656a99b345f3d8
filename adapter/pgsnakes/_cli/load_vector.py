"""`pgsnakes load-vector`."""

from pathlib import Path
from typing import Annotated

import typer

from pgsnakes._cli import vector_options as vector
from pgsnakes._cli.options import Db


def load_vector(
    file: Annotated[Path, typer.Argument(help="A vector file, such as a GeoPackage, Shapefile, GML or OSM file.")],
    table: Annotated[str, typer.Option(metavar="NAME", help="The new table, as NAME or SCHEMA.NAME.")],
    layer: vector.LayerName = None,
    crs: vector.TargetCrs = None,
    survey: vector.Survey = None,
    input_crs: vector.InputCrs = None,
    encoding: vector.Encoding = None,
    replace: vector.Replace = False,
    db: Db = None,
) -> None:
    """Load a vector file as a table in the lidar's coordinate system. If anything fails, nothing changes.

    GeoJSON is in degrees unless it says otherwise, and its fourth coordinate is M. Its integers beyond 64 bits and
    times finer than a millisecond are kept as text. Of several geometries of a GML feature, the first is used and the
    others are kept as WKB. A schema beside it gives the types of the columns. Each folder of a KML file is a layer, and
    so are the tracks and the routes of a GPX file. Drawings need --input-crs. Arcs become segments that stay within 1
    cm. A line of one vertex or an open ring is refused.

    Commas, semicolons, tabs or bars separate the fields of a CSV file. Its header is the first line with two names, so
    a title in one cell may stand above it. XML names its encoding in its declaration, and a Shapefile in its .cpg file
    or its language byte.

    OpenStreetMap files also have GDAL's unfiltered layers: lines, which is the default, points, multipolygons,
    multilinestrings and other_relations. The id is in osm_id, and tags without a column are in other_tags. An answer of
    Overpass may be XML or JSON of up to 512 MiB, with its nodes after its ways or with coordinates in them.

    Columns keep their names, unless PostgreSQL cannot take one. The feature ids become the primary key, and the
    geometry is in geom, with a spatial index. Times with a zone become timestamptz, those without become timestamp, and
    a column with both stays text.

    The layer is held in memory, and may have 20 million features, 4 GiB and 1,500 columns.

    From OpenStreetMap, the streams are the ways that are a river, stream, canal, ditch, drain or tidal channel. The
    rivers are the areas with waterway=riverbank, or with water=river, canal or stream. A notice counts what lies too
    far outside an extract to be read.
    """
    from pgsnakes._files.vector.read import read_layer
    from pgsnakes._postgres.connection import connect
    from pgsnakes._tables.vector.load import load_features

    features = read_layer(file, layer, encoding, input_crs)
    with connect(db) as connection:
        name, loaded = load_features(connection, features, table, crs, survey, replace)
    print(f"Table {name}: {len(features)} features; key {loaded.key_column}; SRID {loaded.srid}.")
