"""From the database back to a file, and the commands that list, revert and carry on runs."""

import json

import pyogrio
import pytest
import shapely

import pgsnakes
from pgsnakes._files.vector.read import read_layer
from pgsnakes._runs.flags import flag_layers
from pgsnakes._runs.placed import Placed
from pgsnakes._runs.request import Request
from pgsnakes._runs.workspace import Workspace
from tests.support.office import exact
from tests.support.terrain import FORK, NORTH, adapt, add_terrain, layer_bytes, load_lines, one, place, rows
from tests.support.vector_files import stored

OFF_THE_LIDAR = "LINESTRING(2000 0, 2100 0)"


def wkbs(db, table="roads"):
    return [wkb for (wkb,) in rows(db, f"SELECT ST_AsBinary(geom) FROM {table} ORDER BY id")]


def test_a_reviewed_table_goes_out_with_its_open_places_and_earlier_geometry(tx, tmp_path):
    add_terrain(tx)
    load_lines(tx, [*FORK, "LINESTRING(80 260, 240 260)", "LINESTRING(80 160, 240 160)", OFF_THE_LIDAR, OFF_THE_LIDAR])
    before, api, path = wkbs(tx), pgsnakes.Database(tx), tmp_path / "out.gpkg"
    adapt(tx)
    api.accept("roads", 7)
    api.reject("roads", 4)
    tx.execute("SELECT snakes.correct('roads', 5, %s::geometry)", [place("LINESTRING(80 161, 240 161)")])

    assert api.export("roads", path) == ["roads", "roads_qa_places", "roads_qa_before"]
    result, places, earlier = (read_layer(path, name) for name in (None, "roads_qa_places", "roads_qa_before"))
    assert (result.id_column, result.geometries) == ("id", wkbs(tx))
    assert result.attributes["qa_status"].to_pylist()[3:] == ["rejected", "accepted", "no_data", "accepted"]
    assert places.attributes["feature_keys"].to_pylist() == ["6"]
    assert dict(zip(earlier.ids.tolist(), earlier.geometries, strict=True)) == {k: before[k - 1] for k in (1, 2, 3, 5)}

    with pytest.raises(pgsnakes.UserError, match="already exists"):
        api.export("roads", path)
    api.export("roads", path, crs=4326, overwrite=True)
    for name in pyogrio.list_layers(path)[:, 0]:
        assert shapely.from_wkb(read_layer(path, name).geometries[0]).bounds[:2] == pytest.approx((9, 51.45), abs=0.1)

    api.load_vector(path, "again")
    verdicts = "SELECT id, name, qa_status, qa_flags, qa_shift FROM {} ORDER BY id"
    assert rows(tx, verdicts.format("again")) == rows(tx, verdicts.format("roads"))


def test_a_layer_in_degrees_with_a_key_of_two_columns(tx, tmp_path):
    add_terrain(tx)
    load_lines(tx, [*FORK, OFF_THE_LIDAR])
    tx.execute("""ALTER TABLE roads DROP CONSTRAINT roads_pkey, ADD PRIMARY KEY (name, id),
                  ALTER geom TYPE geometry(LineString, 4326) USING ST_Transform(geom, 4326)""")
    before = wkbs(tx)
    adapt(tx)
    pgsnakes.Database(tx).export("roads", path := tmp_path / "out.gpkg")
    earlier = read_layer(path, "roads_qa_before")
    assert (earlier.geometries, earlier.attributes["id"].to_pylist()) == (before[:3], [1, 2, 3])
    [stretch] = read_layer(path, "roads_qa_places").geometries
    assert shapely.from_wkb(stretch).hausdorff_distance(shapely.from_wkb(before[3])) < 1e-7


def test_a_proposal_has_a_layer_of_its_own_in_both_kinds_of_output(tx, tmp_path):
    add_terrain(tx)
    load_lines(tx, [*FORK, OFF_THE_LIDAR])
    run, proposal = adapt(tx).run_id, "LINESTRING(2000 9, 2100 9)"
    flag = "UPDATE snakes.flags SET proposal = %s WHERE run_id = %s AND feature_key = '4'"
    assert tx.execute(flag, [place(proposal), run]).rowcount == 1

    pgsnakes.Database(tx).export("roads", path := tmp_path / "out.gpkg")
    result = read_layer(path)
    placed = Placed.of(Workspace(tx, "public", "synthetic"), result, Request("road", None, {}))
    *flagged, adapted = filter(len, flag_layers(placed, run))
    assert [layer.name for layer in flagged] == ["roads_qa_lines"]
    for layer in (adapted, read_layer(path, "roads_qa_proposals")):
        [shape] = shapely.from_wkb(layer.geometries)
        assert (layer.name, shape.bounds[1] - NORTH) == ("roads_qa_proposals", 9)


def test_the_flags_of_a_follower_go_out_as_its_places(tx, tmp_path):
    add_terrain(tx)
    load_lines(tx, FORK)
    load_lines(tx, ["POINT(120 62)"], table="signs", type_="Point")
    api = pgsnakes.Database(tx)
    api.adapt_map(roads=["roads"], followers=["signs"])
    tx.execute("""INSERT INTO snakes.flags (run_id, feature_key, code, geom)
                  SELECT run_id, id, 'sheet_folded', geom FROM snakes.runs, signs WHERE operation = 'follow_lines'""")
    assert api.export("signs", tmp_path / "out.gpkg") == ["signs", "signs_qa_places", "signs_qa_before"]
    places = read_layer(tmp_path / "out.gpkg", "signs_qa_places")
    assert (places.attributes["codes"].to_pylist(), places.geometries) == (["sheet_folded"], wkbs(tx, "signs"))


def test_no_value_is_lost_on_the_way_to_the_file(tx, tmp_path):
    values = {
        "true": ("BOOLEAN", 1),
        "9007199254740993::bigint": ("INTEGER", 9007199254740993),
        "0.1::float8": ("REAL", 0.1),
        "1.50::numeric": ("REAL", 1.5),
        "0.12345678901234567890": ("TEXT", "0.12345678901234567890"),
        "'Straße'::varchar(9)": ("TEXT", "Straße"),
        r"'\x00ff'::bytea": ("BLOB", b"\x00\xff"),
        "date '2020-02-29'": ("DATE", "2020-02-29"),
        "date 'infinity'": ("TEXT", "infinity"),
        "timestamp '2020-02-29 10:00:00.5'": ("DATETIME", "2020-02-29T10:00:00.500"),
        "timestamp '2020-02-29 10:00:00.123456'": ("TEXT", "2020-02-29T10:00:00.123456"),
        "interval '1 day'": ("TEXT", "1 day"),
        """'{"a": [1]}'::jsonb""": ("TEXT", '{"a": [1]}'),
        "'{{1,2},{3,NULL}}'::int[]": ("TEXT", "[[1,2],[3,null]]"),
    }
    columns = ", ".join(f"{value} AS c{number}" for number, value in enumerate(values))
    tx.execute(f"""
        SET LOCAL DateStyle = German;
        CREATE TABLE things AS SELECT 'b' AS code, {columns}, ARRAY['x,y', 'z'] AS words,
                                      'SRID=25832;CIRCULARSTRING M (0 0 1, 1 1 2, 2 0 3)'::geometry AS shape;
        ALTER TABLE things ADD PRIMARY KEY (code); INSERT INTO things (code) VALUES ('a')""")
    pgsnakes.Database(tx).export("things", tmp_path / "out.gpkg")
    found = stored(tmp_path / "out.gpkg", "things")
    assert [found[f"c{n}"] for n in range(len(values))] == [(kind, [None, value]) for kind, value in values.values()]
    assert json.loads(found["words"][1][1]) == ["x,y", "z"]
    shape = one(tx, "SELECT ST_AsBinary(shape) FROM things WHERE code = 'b'")
    assert read_layer(tmp_path / "out.gpkg").geometries == [None, shape]


def test_an_empty_table_gives_an_empty_layer(tx, tmp_path):
    tx.execute("CREATE TABLE nothing (geom geometry(LineString, 25832))")
    pgsnakes.Database(tx).export("nothing", tmp_path / "out.gpkg")
    info = pyogrio.read_info(tmp_path / "out.gpkg")
    assert (info["features"], info["crs"]) == (0, "EPSG:25832")


def test_runs_are_carried_on_listed_exported_and_reverted_by_commands(db, db_url, cli, tmp_path):
    def command(*words):
        return cli(*words, "--db", db_url)

    add_terrain(db)
    load_lines(db, FORK)
    load_lines(db, ["POINT(120 62)"], table="signs", type_="Point")
    roads, signs = exact(db), layer_bytes(db, "signs")
    assert "no run" in command("runs").stderr
    adapt(db)
    column = "--geometry-column", "geom"

    assert command("rubber-sheet", "signs", 1, "--dry-run", *column).stdout.startswith("Run 2 would move 1 features")
    assert layer_bytes(db, "signs") == signs
    assert command("rubber-sheet", "signs", 1, "--workers", 1, *column).stdout.startswith("Run 3 moved 1 features")
    assert command("rubber-sheet", "signs", 1).stdout.startswith("Run 4 moved 0 features")
    assert "signs (1), signs_qa_before (1)" in command("export", "signs", "--output", tmp_path / "o.gpkg").stdout

    assert command("revert", 1).stdout == "Reverted run 1: 3 features restored.\n"
    assert (exact(db), layer_bytes(db, "signs")) == (roads, signs)
    listed = [line.split() for line in command("runs").stdout.splitlines()]
    assert [(line[0], line[5], line[7]) for line in listed[1:]] == [
        ("4", "signs", "done"),
        ("3", "signs", "reverted"),
        ("2", "signs", "dry"),
        ("1", "roads", "reverted"),
    ]
    latest = command("runs", "signs", "--limit", 1)
    assert (len(latest.stdout.splitlines()), "earlier runs" in latest.stderr) == (2, True)
    assert "already reverted" in command("revert", 1).stderr
