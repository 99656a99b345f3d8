"""Measuring, assessing and bridges on files and frames, and what `adapt` gives besides the features. All synthetic."""

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely

import pgsnakes
from tests.support.streets import misplaced
from tests.support.terrain import EAST, FORK, GRID, NORTH, SIZE, SRID, place


def right(lines, **columns):
    shapes = [line and shapely.from_wkt(place(line).partition(";")[2]) for line in lines]
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=SRID)


def changed_dtm(source, path, change):
    with rasterio.open(source) as given, rasterio.open(path, "w", **given.profile) as file:
        x, y = np.meshgrid(np.arange(SIZE) + 0.5, SIZE - np.arange(SIZE) - 0.5)
        file.write(change(x, y, given.read(1)).astype("f4"), 1)
    return path


def test_a_file_is_measured_and_assessed_and_keeps_all_that_it_had(server, cli, street_dtm, tmp_path):
    roads, measured, assessed, again = (tmp_path / f"{name}.gpkg" for name in ("roads", "a", "b", "c"))
    frame = right([*FORK, "LINESTRING(20 110, 300 110)", "POINT(1 1)"], width=[5, 5, 5, 5, 5], qa_width=list("abcde"))
    frame.to_crs(4326).to_file(roads, layer="a road layer with a name that is longer than any of PostgreSQL's may be")
    [(name, _)] = pyogrio.list_layers(roads)

    result = cli("measure", roads, "--dtm", street_dtm, "--output", measured)
    assert result.stdout.startswith("4 roads, "), result.stderr
    assert cli("assess", measured, "--dtm", street_dtm, "--output", assessed).stdout.startswith("3 of 4 roads accepted")
    assert cli("assess", assessed, "--dtm", street_dtm, "--output", again).stdout.startswith("3 of 4 roads accepted")

    found = geopandas.read_file(again, layer=name)
    assert list(found.columns) == list(geopandas.read_file(assessed, layer=name).columns)
    assert found.geometry.to_wkb().tolist() == geopandas.read_file(roads).geometry.to_wkb().tolist()
    assert (found.width.tolist(), found.qa_width_1.tolist()) == ([5] * 5, list("abcde"))
    assert found.qa_width[:3].tolist() == pytest.approx([6] * 3, abs=0.7)
    assert found.qa_verdict.fillna("").tolist() == ["accept"] * 3 + ["reject", ""]
    centrelines = geopandas.read_file(again, layer=f"{name}_measures").to_crs(SRID)
    assert centrelines.feature_id.tolist() == [1, 2, 3, 4]
    assert centrelines.geometry[0].hausdorff_distance(frame.geometry[0]) < 0.01
    assert shapely.get_coordinates(centrelines.geometry[0], include_z=True)[:, 2] == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("assess roads.gpkg", "needs lidar and an output"),
        ("assess absent.gpkg", "absent.gpkg does not exist"),
        ("measure roads --dtm dtm.tif --output out.gpkg", "A table takes its lidar from a survey"),
        ("measure roads.gpkg --dtm dtm.tif --output roads.gpkg --overwrite", "is the input"),
        ("measure roads.gpkg --dtm dtm.tif --output out.gpkg --workers 2", "are for a table"),
        ("measure points.gpkg --dtm dtm.tif --output out.gpkg", "and no lines"),
        (
            "find-bridges roads.gpkg --crossing points.gpkg --dtm dtm.tif --output points.gpkg --overwrite",
            "is the input",
        ),
    ],
)
def test_a_mistake_is_named_before_any_lidar_is_read(server, cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    right(FORK).to_file("roads.gpkg")
    right(["POINT(1 1)"]).to_file("points.gpkg")
    result = cli(*arguments.split())
    assert (result.exit_code, message in result.stderr) == (1, True), result.stderr
    assert not (tmp_path / "out.gpkg").exists()


def test_frames_get_their_measures_and_the_details_name_their_rows(server, street_dtm):
    frame = right([None, *FORK]).set_index(pd.Index(list("wxyz"))).to_crs(4326)
    found = pgsnakes.measure(frame, dtm=street_dtm, details=True)
    assert list(found) == ["features", "measures", "outlines", "borders", "sections"]
    assert found["features"].qa_width.tolist() == pytest.approx([np.nan, 6, 6, 6], abs=0.7, nan_ok=True)
    assert found["outlines"].feature.tolist() == list("xyz")
    assert found["outlines"].geometry[1].contains(frame.geometry["y"].centroid)
    assert "qa_width" not in frame


def test_the_bridges_of_a_frame_are_found_where_it_crosses_another(server, street_dtm, tmp_path):
    dtm = changed_dtm(
        street_dtm, tmp_path / "a.tif", lambda x, y, z: np.where((abs(x - 110) < 9) & (abs(y - 60) > 3), 96, z)
    )
    canal = right(["LINESTRING(110 10, 110 300)"]).to_crs(4326)
    [deck] = pgsnakes.find_bridges(right(["LINESTRING(70 60, 150 60)"]), crossing=canal, dtm=dtm).geometry
    assert deck.centroid.distance(shapely.Point(EAST + 110, NORTH + 60)) < 1


def test_the_places_and_flags_of_an_adaptation_come_as_frames(server, street_dtm):
    lines = misplaced([*FORK, "LINESTRING(160 60, 160 30, 160 -150)"])
    found = pgsnakes.adapt(
        geopandas.GeoDataFrame(geometry=lines, index=[5, 6, 7, 8], crs=SRID), dtm=street_dtm, details=True
    )
    assert set(found) == {"features", "places", "flags", "proposals"}
    [flag] = found["flags"].query("code == 'no_lidar'").itertuples()
    assert (flag.feature, flag.geometry.bounds[3]) == (8, pytest.approx(NORTH, abs=5))
    assert 8 in found["places"].feature[found["places"].codes.str.contains("no_lidar")].tolist()


def test_streams_without_z_get_heights_where_there_is_lidar(server, street_dtm, tmp_path):
    dtm = changed_dtm(
        street_dtm, tmp_path / "a.tif", lambda x, y, z: 100 - x / 100 - 1.5 * np.exp(-(((y - 110) / 2) ** 2))
    )
    streams = right(["LINESTRING(20 113, 300 113)", "LINESTRING(900 0, 900 100)"])
    near, far = pgsnakes.adapt(streams, kind="stream", options={"heights": True}, dtm=dtm).geometry
    x, y, z = shapely.get_coordinates(near, include_z=True).T
    assert y == pytest.approx(NORTH + 110, abs=1)
    assert z == pytest.approx(98.5 - (x - EAST) / 100, abs=0.2)
    assert not far.has_z


def test_an_empty_file_and_a_frame_get_the_lines_that_they_lack(server, cli, street_dtm, tmp_path):
    right([]).to_crs(4326).to_file(tmp_path / "roads.gpkg")
    area = right(["POLYGON((100 100, 220 100, 220 220, 100 220, 100 100))"]).to_crs(4326)
    area.to_file(tmp_path / "area.geojson")
    files = tmp_path / "roads.gpkg", "--area", tmp_path / "area.geojson", "--output", tmp_path / "out.gpkg"
    result = cli("find-missing", *files, "--dtm", street_dtm)
    assert result.stdout.startswith("4 missing lines, 0.2 km in all"), result.stderr
    crossing = shapely.union_all(
        geopandas.read_file(tmp_path / "out.gpkg", layer="roads_missing").to_crs(SRID).geometry
    )
    assert crossing.centroid.distance(shapely.Point(EAST + 160, NORTH + 160)) < 1
    found = pgsnakes.find_missing(right(["LINESTRING(160 0, 160 320)"]), area=area, dtm=street_dtm)
    assert found.length.tolist() == pytest.approx([60, 60], abs=1)
    assert (found.confidence > 0.9).all()


def test_a_whole_map_gets_an_empty_layer_of_missing_lines(server, cli, street_dtm, tmp_path):
    right(GRID).to_file(tmp_path / "roads.gpkg")
    assert (
        cli("find-missing", tmp_path / "roads.gpkg", "--dtm", street_dtm, "--output", tmp_path / "out.gpkg").exit_code
        == 0
    )
    found = geopandas.read_file(tmp_path / "out.gpkg", layer="roads_missing")
    assert (len(found), list(found.columns)) == (0, ["confidence", "length", "geometry"])


def test_the_foresters_job_finds_the_roads_of_quebec(server, cli, shared, tmp_path):
    site, files = shared / "sites" / "quebec", [tmp_path / f"{name}.gpkg" for name in "abc"]
    for verb, source, output in zip(
        ("adapt", "measure", "find-missing"), (site / "roads.gpkg", *files), files, strict=False
    ):
        assert cli(verb, source, "--dtm", site / "dtm.tif", "--output", output).exit_code == 0
    roads, missing = (geopandas.read_file(files[-1], layer=name) for name in ("roads", "roads_missing"))
    labelled, offered = geopandas.read_file(site / "other_roads.gpkg").union_all(), missing.union_all()
    assert labelled.intersection(offered.buffer(4)).length > 0.9 * labelled.length
    assert offered.intersection(labelled.buffer(4)).length > 0.9 * offered.length
    assert (missing.distance(roads.geometry[0]) < 0.001).sum() >= 3
    assert 5 < roads.qa_width[0] < 9
