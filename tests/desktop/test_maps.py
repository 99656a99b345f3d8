"""The algorithms for a whole map in the QGIS desktop."""

import shutil
import sys
from pathlib import Path

import pyogrio

from pgsnakes._synthetic.parish import parish
from tests.support.remote_control import add_table
from tests.support.terrain import FORK, layer_bytes, load_lines, one


def test_a_map_of_tables_is_adapted_and_reverted_from_any_of_its_layers(qgis, town):
    load_lines(town, FORK)
    load_lines(town, ["POINT(120 60)"], table="posts", type_="Point")
    before = layer_bytes(town, "posts")
    for table in ("roads", "posts"):
        add_table(qgis, town, table)
    assert "No layer is chosen" in qgis.run("adapt_map", {})["errors"][0]
    assert qgis.run("adapt_map", {"ROADS": ["roads"], "FOLLOWERS": ["posts"]})["MOVED"] == 3
    assert layer_bytes(town, "posts") != before
    assert one(town, "SELECT min(ST_Distance(r.geom, p.geom)) FROM roads r, posts p") < 0.001
    assert qgis.run("revert_run", {"LAYER": "posts"})["errors"] == []
    assert layer_bytes(town, "posts") == before


def test_a_map_file_is_adapted_by_the_client(qgis, db_url, tmp_path):
    files = parish(cell=1).write(tmp_path)
    given = {"MAP": files["map"], "DTM": files["dtm"], "DB": db_url, "OUTPUT": tmp_path / "out.gpkg"}
    given["PROGRAM"] = shutil.which("pgsnakes", path=Path(sys.executable).parent)
    assert "has no layer 'ways'" in qgis.run("adapt_map_file", given | {"ROADS": "roads; ways"})["errors"][0]
    assert qgis.run("adapt_map_file", given) == {"OUTPUT": str(tmp_path / "out.gpkg"), "errors": []}
    assert "qa_status" in pyogrio.read_info(tmp_path / "out.gpkg", layer="streams")["fields"]
