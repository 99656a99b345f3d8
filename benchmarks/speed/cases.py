"""What is measured, and the real sites."""

from dataclasses import dataclass
from pathlib import Path

import psycopg

from pgsnakes._lidar import LidarInputs, load_survey
from pgsnakes._vector.load import load_layer
from pgsnakes._vector.read import read_layer
from pgsnakes._vector.table import TableName

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "sites"
SITES = ("quebec", "lozere", "delft", "oostrum")
SHIFT = (5, -5)
"""Metres. Only Québec's map is truly misplaced, so the others are moved by this."""


@dataclass(frozen=True)
class Case:
    """The tables are `{name}_map (id, geom)` and `{name}_reference`."""

    name: str
    survey: str
    kind: str = "road"
    is_synthetic: bool = False
    """Then the reference is the true line of each `id`."""


def load_site(connection: psycopg.Connection, name: str) -> Case:
    folder, kind = FOLDER / name, "stream" if name == "oostrum" else "road"
    if (folder / "dtm.tif").exists():
        load_survey(connection, name, LidarInputs(dtm=[folder / "dtm.tif"]))
    else:
        load_survey(connection, name, LidarInputs(points=sorted(folder.glob("*.laz")), crs="EPSG:28992"))
    for file, table in ((f"{kind}s.gpkg", "file"), ("reference.gpkg", "reference")):
        layer = read_layer(folder / file)
        load_layer(connection, layer, TableName("public", f"{name}_{table}"), layer.crs)
    dx, dy = (0, 0) if name == "quebec" else SHIFT
    connection.execute(f"""
        CREATE TABLE {name}_map AS
        SELECT row_number() OVER () AS id, ST_Translate(ST_Force2D(d.geom), {dx}, {dy}) AS geom
        FROM {name}_file f, ST_Dump(f.geom) d""")
    return Case(name, name, kind)
