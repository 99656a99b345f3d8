"""A whole map from files, frames and tables. The parish is synthetic."""

import shutil
import sqlite3
from contextlib import closing

import geopandas
import numpy as np
import pyogrio
import pytest
import shapely

import pgsnakes
from pgsnakes._synthetic.parish import parish
from tests.support.contacts import assert_kept_together, parted

LAYERS = ("roads", "streams", "land_use", "houses", "posts")


@pytest.fixture(scope="module")
def made():
    return parish(cell=1)


@pytest.fixture(scope="module")
def files(made, server, tmp_path_factory):
    return made.write(tmp_path_factory.mktemp("parish"))


def frames_in(path, names=LAYERS):
    return {name: geopandas.read_file(path, layer=name) for name in names}


def contents(path, name):
    return sorted(geopandas.read_file(path, layer=name).to_wkb(hex=True).to_csv(index=False).splitlines())


def shapes_of(frames):
    return {(name, n): shape for name, frame in frames.items() for n, shape in enumerate(frame.to_crs(25832).geometry)}


def assert_adapted(made, before, after):
    """The lines are in place, and everything else has come along."""
    shapes = shapes_of(after)
    assert_kept_together(shapes_of(before), shapes)
    for name, most in {"roads": 2, "streams": 3, "houses": 2, "posts": 2}.items():
        errors = [shapely.hausdorff_distance(shapes[name, n], true) for n, true in enumerate(made.truth[name])]
        assert np.median(errors) < most, name
    areas = [shapes["houses", n].area for n in range(len(made.truth["houses"]))]
    assert areas == pytest.approx(shapely.area(made.truth["houses"]), rel=1e-4)


def test_a_geopackage_comes_back_whole_and_stays_as_it_is_a_second_time(cli, made, files, tmp_path):
    source = shutil.copy(files["map"], tmp_path)
    with closing(sqlite3.connect(source)) as database:
        database.executescript("""
            CREATE TABLE owners (name text); INSERT INTO owners VALUES ('Müller');
            CREATE VIEW first_post AS SELECT * FROM posts WHERE fid = 1;
            INSERT INTO gpkg_contents (table_name, data_type, srs_id) VALUES ('first_post', 'features', 25832);
            INSERT INTO gpkg_geometry_columns VALUES ('first_post', 'geom', 'POINT', 25832, 0, 0)""")
    done = cli("adapt-map", source, "--dtm", files["dtm"], "--before", "--output", first := tmp_path / "first.gpkg")
    assert "the roads (roads), the streams (streams), the followers" in done.stderr
    assert "of 11 roads and waters" in done.stdout
    before, after = frames_in(source), frames_in(first)
    assert_adapted(made, before, after)
    assert ("qa_status" in after["roads"], list(after["houses"])) == (True, list(before["houses"]))
    assert geopandas.read_file(first, layer="houses_qa_before").geometry.equals(before["houses"].geometry)
    assert geopandas.read_file(first, layer="first_post").geometry[0] == after["posts"].geometry[0]
    with closing(sqlite3.connect(first)) as database:
        assert database.execute("SELECT * FROM owners").fetchall() == [("Müller",)]

    again = pgsnakes.adapt_map(first, second := tmp_path / "second.gpkg", dtm=files["dtm"])
    assert (again.features, again.moved, again.followed) == (11, 0, 0)
    names = pyogrio.list_layers(first)[:, 0]
    assert sorted(pyogrio.list_layers(second)[:, 0]) == sorted(names)
    for name in (name for name in names if name != "owners"):
        assert contents(second, name) == contents(first, name), name


def test_frames_in_another_system_and_under_other_names(made, files):
    before = {name: frame.to_crs(31467) for name, frame in frames_in(files["map"]).items()}
    before["land_use"]["hectares"] = before["land_use"].to_crs(25832).area / 10_000
    given = {f"my {name}": frame for name, frame in before.items()} | {"nothing": before["posts"][:0]}
    adapted = pgsnakes.adapt_map(
        given, roads="my roads", streams=["my streams"], settings={"my roads": {"width": "6"}}, dtm=files["dtm"]
    )
    assert (list(adapted), adapted["my posts"].crs) == (list(given), before["posts"].crs)
    after = {name: adapted[f"my {name}"] for name in LAYERS}
    assert_adapted(made, before, after)
    assert after["land_use"]["hectares"].tolist() == pytest.approx(after["land_use"].to_crs(25832).area / 10_000)


def test_the_tables_of_a_schema_as_a_job_and_then_by_their_recorded_map(cli, made, files, db, db_url, tmp_path):
    api = pgsnakes.Database(db)
    api.load_lidar("parish", dtm=files["dtm"])
    for name in LAYERS:
        api.load_vector(files["map"], f"parish.{name}", layer=name)
    assert "would move 11 of 11" in cli("adapt-map", "parish", "--dry-run", "--db", db_url).stdout
    assert "moved 11 of 11" in cli("adapt-map", "parish", "--workers", 2, "--db", db_url).stdout
    again = cli("adapt-map", "parish.posts", "--db", db_url)
    assert ("moved 0 of 11" in again.stdout, "parish.land_use" in again.stderr) == (True, True)
    listed = cli("runs", "parish.posts", "--db", db_url).stdout.splitlines()[1:]
    assert [line.split()[4] for line in listed] == ["adapt_map"] * 2
    assert cli("report", listed[1].split()[0], "--output", tmp_path / "map.html", "--db", db_url).exit_code == 0
    assert "parish.streams" in (tmp_path / "map.html").read_text()
    api.export("parish.posts", tmp_path / "out.gpkg", whole_map=True)
    assert_adapted(made, frames_in(files["map"]), frames_in(tmp_path / "out.gpkg"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--roads", "ways"], "no layer 'ways'"),
        (["--followers", "roads", "--followers", "streams"], "no roads, streams or rivers"),
        (["--roads", "roads", "--streams", "roads"], "as a road and as a stream"),
        (["--roads", "posts"], "has features of type Point"),
        (["--set", "roads.colour=red"], "cannot set colour"),
        (["--set", "width"], "is not LAYER.KEY=SQL"),
        (["--option", "colour=red"], 'unknown option "colour"'),
        (["--workers", "2"], "are for tables"),
        (["--output", "out.xml"], "not a GeoPackage"),
    ],
)
def test_a_wrong_call_is_refused_before_the_lidar_is_read(cli, files, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    done = cli("adapt-map", files["map"], "--dtm", "absent.tif", "--output", "out.gpkg", *words)
    assert (done.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert message in done.stderr


def test_the_check_of_these_tests_notices_a_border_that_leaves_its_road(made):
    before = {(name, n): shape for name, shapes in made.mapped.items() for n, shape in enumerate(shapes)}
    line = shapely.get_coordinates(before["roads", 0])
    line[3] += 0.01
    assert_kept_together(before, before)
    assert parted(before, before | {("roads", 0): shapely.LineString(line)})
