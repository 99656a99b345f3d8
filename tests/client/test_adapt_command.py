import sqlite3
import struct
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyogrio
import pytest
import shapely
from pyproj import CRS

from pgsnakes._cli.solver_options import _parse_option
from pgsnakes._features.reproject import Reprojection
from pgsnakes._features.wkb import Vertices, type_of
from pgsnakes._files.vector import write as writing
from pgsnakes._files.vector.read import read_layer
from pgsnakes._synthetic.objects import curve
from pgsnakes._synthetic.scene import render
from tests.support.vector_files import LINE, arc, every_type, geojson, stored, wkb, write

X, Y = 500_000, 5_800_000
MAIN = curve([(X, Y), (X + 70, Y + 15), (X + 140, Y)])
BRANCH = shapely.LineString([MAIN.coords[-1], (X + 150, Y + 90)])
QA = ["qa_status", "qa_flags", "qa_confidence", "qa_shift", "qa_run_id"]


@pytest.fixture(scope="module")
def dtm(tmp_path_factory):
    """A synthetic terrain with MAIN and BRANCH."""
    return render([MAIN, BRANCH], cell=1).write_geotiffs(tmp_path_factory.mktemp("lidar"))["dtm"]


@pytest.fixture
def adapt(cli, server, dtm):
    return lambda source, output, *more: cli("adapt", source, "--dtm", dtm, "--output", output, *more)


def misplaced(line):
    """5.7 m off, with Z and M."""
    vertices = ", ".join(f"{x + 4} {y - 4} {index + 100} {index}" for index, (x, y) in enumerate(line.coords))
    return wkb(f"LINESTRING ZM ({vertices})")


def test_a_file_in_degrees_comes_back_whole_and_can_be_adapted_again(adapt, tmp_path):
    to_degrees = Reprojection(CRS("EPSG:25832"), CRS("EPSG:4326"))
    far = shapely.LineString([(X + 5000, Y), (X + 5100, Y + 7)])
    before = to_degrees.forward([misplaced(line) for line in (MAIN, BRANCH, far)])
    columns = every_type().append_column("geom", [["a", "b", "c"]]).append_column("key", [[0, 7, 2**40]])
    options = {"layer": "Straßen", "layer_options": {"FID": "key", "GEOMETRY_NAME": "shape"}}
    source = write(tmp_path / "in.gpkg", before, columns, "EPSG:4326", "Measured 3D LineString", **options)
    original, first, second = source.read_bytes(), tmp_path / "first.gpkg", tmp_path / "second.gpkg"

    result = adapt(source, first)
    assert "Moved 2 of 3 features" in result.stdout, result.stderr
    assert source.read_bytes() == original
    assert sorted(file.name for file in tmp_path.iterdir()) == ["first.gpkg", "in.gpkg"]
    was, now = stored(source, "Straßen"), stored(first, "Straßen")
    assert list(now) == [*was, *QA]
    assert {name: now[name] for name in was if name != "shape"} == {name: was[name] for name in was if name != "shape"}
    assert now["shape"][0] == "LINESTRING"
    assert now["qa_status"][1] == ["ok", "ok", "no_data"]
    after = read_layer(first)
    assert (after.crs.to_epsg(), after.geometries[2]) == (4326, before[2])
    main, branch = (
        shapely.get_coordinates(shapely.from_wkb(line), include_z=True, include_m=True) for line in after.geometries[:2]
    )
    assert main[-1, :2].tolist() == branch[0, :2].tolist()
    assert branch[[0, -1], 2:].tolist() == [[100, 0], [101, 1]]
    in_metres = Vertices.of(to_degrees.back(after.geometries[:1])).xy
    assert np.median(shapely.distance(shapely.points(in_metres), MAIN)) < 0.5

    decided = after.attributes.set_column(
        after.attributes.column_names.index("qa_status"), "qa_status", [["ok", "rejected", None]]
    )
    edited = write(tmp_path / "edited.gpkg", before, decided, "EPSG:4326", layer_options={"GEOMETRY_NAME": "shape"})
    assert adapt(edited, second).exit_code == 0
    again = read_layer(second)
    assert again.attributes.column_names == after.attributes.column_names
    assert again.attributes["qa_status"].to_pylist()[1:] == ["rejected", "no_data"]
    assert again.geometries[1] == before[1]
    assert again.geometries[0] != before[0]
    assert Vertices.of(again.geometries[:1]).xy[-1].tolist() == Vertices.of(before[1:2]).xy[0].tolist()


def test_curves_and_broken_features_and_flagged_places(adapt, tmp_path):
    on_road = arc((X + 3, Y - 4), (X + 73, Y + 11), (X + 143, Y - 4))
    far = arc((X + 5000, Y), (X + 5050, Y + 20), (X + 5100, Y))
    invented = wkb(f"LINESTRING ({X - 20} {Y + 100}, {X + 70} {Y + 110})")
    before = [on_road, far, None, wkb("LINESTRING EMPTY"), struct.pack("<BII2d", 1, 2, 1, X, Y), invented]
    output = tmp_path / "out.gpkg"
    output.write_text("old")
    result = adapt(write(tmp_path / "roads.gpkg", before), output, "--overwrite", "--search-radius", "12")
    assert "feature 5 has a part of only 1 vertex" in result.stderr
    after = read_layer(output)
    assert after.geometries[1:5] == before[1:5]
    assert after.geometries[0] != on_road
    assert type_of(after.geometries[0]).name == "CompoundCurve"

    first, *others = pyogrio.list_layers(output)[:, 0]
    assert first == "roads"
    places = [row for name in others for row in read_layer(output, name).attributes.to_pylist()]
    flags = zip(after.ids, after.attributes["qa_flags"].to_pylist(), strict=True)
    expected = {(key, code) for key, codes in flags if codes for code in codes.split(",")}
    assert {(place["feature_id"], place["code"]) for place in places} == expected != set()


def test_points_and_polygons_pass_through_and_the_report_and_earlier_geometry_are_written(adapt, tmp_path):
    before = [wkb(MAIN.centroid.wkt), misplaced(MAIN), wkb(MAIN.centroid.buffer(8).wkt)]
    output, report = tmp_path / "out.gpkg", tmp_path / "out.html"
    result = adapt(write(tmp_path / "roads.gpkg", before), output, "--before", "--report", report)
    assert "2 features are not lines" in result.stderr
    after, earlier = read_layer(output, "roads"), read_layer(output, "roads_qa_before")
    assert [new == old for new, old in zip(after.geometries, before, strict=True)] == [True, False, True]
    assert (earlier.ids.tolist(), earlier.geometries) == ([2], before[1:2])
    assert "input.roads" in report.read_text()


def test_a_line_that_is_partly_on_the_lidar_is_not_said_to_miss_it(adapt, tmp_path):
    source = write(tmp_path / "in.gpkg", [f"LINESTRING ({X + 100} {Y}, {X + 2000} {Y})"])
    assert "No feature lies on the lidar" not in adapt(source, tmp_path / "out.gpkg").stderr


def test_options_reach_the_server_and_a_failure_keeps_the_old_output(adapt, tmp_path):
    output = tmp_path / "out.gpkg"
    output.write_text("old")
    result = adapt(write(tmp_path / "in.gpkg", [LINE]), output, "--overwrite", "--option", "no_such_thing=1")
    assert (result.exit_code, "no_such_thing" in result.stderr, output.read_text()) == (1, True, "old")


@pytest.mark.parametrize(
    ("text", "value"), [("a=False", False), ("a=0.5", 0.5), ("a = slope", "slope"), ("a=NaN", "NaN"), ("a=", "")]
)
def test_option_values(text, value):
    assert _parse_option(text) == ("a", value)


@pytest.mark.parametrize(
    ("output", "more", "message"),
    [
        ("in.gpkg", ["--overwrite"], "is the input"),
        ("link.gpkg", ["--overwrite"], "is the input"),
        ("other.gpkg", [], "already exists"),
        ("other.gpkg", ["--overwrite"], "open in another program"),
        ("out.gpkg", ["--report", "report.txt"], "not an HTML file"),
        ("out.shp", [], "not a GeoPackage"),
        ("missing/out.gpkg", [], "cannot write"),
        ("out.gpkg", ["--option", "ribbon"], "not KEY=VALUE"),
    ],
)
def test_mistakes_are_refused_before_any_work(cli, tmp_path, output, more, message):
    source = write(tmp_path / "in.gpkg", [LINE])
    (tmp_path / "link.gpkg").symlink_to(source)
    with closing(sqlite3.connect(write(tmp_path / "other.gpkg", [LINE]))) as other:
        other.executescript("PRAGMA journal_mode = WAL; CREATE TABLE notes (text)")
        files = {file: file.read_bytes() for file in tmp_path.glob("*.gpkg")}
        result = cli("adapt", source, "--dtm", "absent.tif", "--output", tmp_path / output, *more)
        assert (result.exit_code, message in result.stderr) == (1, True), result.stderr
        assert {file: file.read_bytes() for file in tmp_path.glob("*.gpkg")} == files


def test_a_layer_with_nothing_of_the_kind_is_refused_before_any_work(cli, tmp_path):
    source = write(tmp_path / "in.gpkg", ["POINT (1 2)", shapely.box(0, 0, 1, 1).wkt])
    result = cli("adapt", source, "--dtm", "absent.tif", "--output", tmp_path / "out.gpkg")
    assert "type Point, Polygon, which --kind road cannot adapt" in result.stderr


def test_names_that_collide_in_a_geopackage_are_numbered(tmp_path):
    values = {"name": "a", "Name": "b", "FID": "c", "geom": 1}
    source = geojson(tmp_path / "gpkg_roads.geojson", [values, values])
    writing.write_geopackage(tmp_path / "out.gpkg", [read_layer(source)], source, overwrite=False)
    after = read_layer(tmp_path / "out.gpkg")
    assert after.attributes.to_pylist() == [{"name": "a", "Name_1": "b", "FID": "c", "geom": 1}] * 2
    assert after.ids.tolist() == [0, 1]


def test_the_codes_of_a_coded_domain_are_kept(tmp_path):
    codes = pa.DictionaryArray.from_arrays(pa.array([2, None, 0], pa.int32()), ["path", "track", "road"])
    source = write(tmp_path / "in.gpkg", [LINE] * 3, {"class": codes})
    writing.write_geopackage(tmp_path / "out.gpkg", [read_layer(source)], source, overwrite=False)
    assert stored(tmp_path / "out.gpkg", "in")["class"] == stored(source, "in")["class"]
    assert read_layer(tmp_path / "out.gpkg").attributes["class"].to_pylist() == ["road", None, "path"]


@pytest.mark.parametrize(
    ("kind", "shape"), [("road", LINE), ("river", shapely.box(X, Y, X + 50, Y + 20).wkt)], ids=["road", "river"]
)
def test_a_mistyped_option_is_refused_before_the_lidar_is_read(adapt, tmp_path, kind, shape):
    source = write(tmp_path / "in.gpkg", [shape])
    result = adapt(source, tmp_path / "out.gpkg", "--kind", kind, "--option", "ribon=false")
    assert result.stderr.startswith('ERROR:  unknown option "ribon"')
