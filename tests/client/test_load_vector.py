import struct
from datetime import UTC, date, datetime

import pytest
import shapely

from tests.support.vector_files import LINE, arc, every_type, geojson, wkb, write


@pytest.fixture
def load(cli, db_url):
    return lambda path, *arguments, table="roads": cli(
        "load-vector", path, "--table", table, "--db", db_url, *arguments
    )


def column_types(db, table="roads"):
    query = "SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = %s::regclass"
    return dict(db.execute(query + " AND attnum > 0 ORDER BY attnum", [table]).fetchall())


def add_survey(db, name, srid):
    raster = f"ST_AddBand(ST_MakeEmptyRaster(8, 8, 500000, 5800000, 1, -1, 0, 0, {srid}), '32BF'::text)"
    db.execute(f"CREATE TABLE {name} AS SELECT {raster} AS rast; SELECT snakes.add_survey('{name}', '{name}')")


def test_every_type_and_null_arrives(load, db, tmp_path):
    shapes = ["LINESTRING ZM (0.1 0.2 3 4, 5 6 7 8)", None, "LINESTRING ZM EMPTY"]
    columns = every_type().append_column("fid", [[3, 10, 2**40]])
    assert load(write(tmp_path / "in.gpkg", shapes, columns)).exit_code == 0
    assert list(column_types(db).items())[1:-1] == list(
        zip(
            every_type().column_names,
            [
                "bigint",
                "smallint",
                "boolean",
                "real",
                "double precision",
                "text",
                "double precision",
                "date",
                "bytea",
                "timestamp with time zone",
            ],
            strict=True,
        )
    )
    assert column_types(db)["geom"] == "geometry(LineStringZM,25832)"
    first, second, third = db.execute("SELECT *, ST_AsBinary(geom) FROM roads ORDER BY fid").fetchall()
    assert first[:-2] == (
        *(3, 2**63 - 1, -7, True, 0.1, 0.1 + 0.2, "a\tb\n\\N 'é' \"道\"", 1.5, date(1850, 3, 1), b"\x00\xff"),
        datetime(2020, 1, 2, 1, 4, 5, 123000, UTC),
    )
    assert set(second[1:]) == {None}
    assert (third[0], third[1], third[6]) == (2**40, 2**53 + 1, "")
    assert [first[-1], third[-1]] == [wkb(shapes[0]), wkb(shapes[2])]
    assert db.execute("INSERT INTO roads DEFAULT VALUES RETURNING fid").fetchone() == (2**40 + 1,)
    indexes = " ".join(row[0] for row in db.execute("SELECT indexdef FROM pg_indexes WHERE tablename = 'roads'"))
    assert "btree (fid)" in indexes
    assert "gist (geom)" in indexes


def test_colliding_names_and_json_values(load, db, tmp_path):
    long = "n" * 70
    values = {"fid": "a", "geom": 1, "xmin": 2, "Name": "b", "name": "c", long: 3, long + "x": 4, "qa_status": "mine"}
    nested = {"list": [1, 2], "object": {"k": [1]}, "day": "2020-01-02", "local": "2020-01-02T03:04:05"}
    path = geojson(tmp_path / "in.geojson", [values | nested | {"mixed": 1}, {"mixed": "x"}])
    result = load(path, table='"My Maps".Roads')
    assert "in degrees" in result.stderr
    assert 'Column "xmin" is named "xmin_1"' in result.stderr
    assert list(column_types(db, '"My Maps".roads')) == [
        *("fid_1", "fid", "geom", "xmin_1", "Name", "name", "n" * 63, "n" * 61 + "_1", "qa_status_1"),
        *(*nested, "mixed", "geom_1"),
    ]
    row = db.execute('SELECT * FROM "My Maps".roads ORDER BY 1').fetchone()
    assert row[1:-1] == (*values.values(), [1, 2], {"k": [1]}, date(2020, 1, 2), datetime(2020, 1, 2, 3, 4, 5), "1")


def test_the_table_takes_the_system_of_the_lidar(load, db, tmp_path):
    path = geojson(tmp_path / "in.geojson", [{}], coordinates=[(9, 52, 40), (9.001, 52, 41)])
    add_survey(db, "west", 25832)
    assert load(path).exit_code == 0
    start = "SELECT ST_SRID(p), ST_X(p), ST_Y(p), ST_Z(p) FROM roads, ST_StartPoint(geom) p"
    assert db.execute(start).fetchone() == pytest.approx((25832, 500_000, 5_761_038.21, 40), abs=0.01)

    add_survey(db, "east", 25833)
    assert "different coordinate systems" in load(path, "--replace").stderr
    assert "no survey 'north'" in load(path, "--replace", "--survey", "north").stderr
    assert "SRID 25833" in load(path, "--replace", "--survey", "east").stdout
    assert "SRID 28992" in load(path, "--replace", "--crs", "EPSG:28992").stdout


def test_a_table_is_replaced_only_when_asked_and_only_by_a_whole_one(load, db, tmp_path):
    good = write(tmp_path / "good.gpkg", [LINE])
    metres = geojson(tmp_path / "metres.geojson", [{}], coordinates=[(500_000, 5_800_000), (500_100, 5_800_000)])
    broken = write(tmp_path / "broken.gpkg", [LINE, struct.pack("<BII2d", 1, 2, 1, 0, 0)])
    db.execute("CREATE TABLE roads AS SELECT 'mine' AS owner; CREATE VIEW my_view AS TABLE roads")
    for arguments, message in [
        ([good], "already exists"),
        ([good, "--replace"], "my_view depends"),
        ([metres, "--replace"], "--input-crs"),
        ([broken, "--replace"], "feature 2 has a part of only 1 vertex"),
    ]:
        result = load(*arguments)
        assert (result.exit_code, message in result.stderr) == (1, True), result.stderr
        assert db.execute("TABLE roads").fetchall() == [("mine",)]
    db.execute("DROP VIEW my_view")
    assert "1 features" in load(metres, "--replace", "--input-crs", "EPSG:25832").stdout


def test_arcs_become_segments_within_a_centimetre(load, db, tmp_path):
    points = [(500_000.1, 5_800_000.1), (500_050.1, 5_800_050.1), (500_100.1, 5_800_000.1)]
    result = load(write(tmp_path / "in.gpkg", [arc(*points), arc(*points[::-1])]))
    assert "2 curved features" in result.stderr
    there, back = (shapely.from_wkb(row[0]) for row in db.execute("SELECT geom FROM roads ORDER BY fid"))
    assert (there.coords[0], there.coords[-1]) == (points[0], points[-1])
    assert there == back.reverse()
    assert 49.99 <= there.distance(shapely.Point(500_050.1, 5_800_000.1)) < 50


def test_mixed_types_and_dimensions_stay_as_they_are(load, db, tmp_path):
    shapes = [LINE, "MULTILINESTRING Z ((0 0 1, 1 1 2))", "POINT M (1 2 3)"]
    assert load(write(tmp_path / "in.gpkg", shapes)).exit_code == 0
    rows = db.execute("SELECT ST_AsBinary(geom), ST_SRID(geom) FROM roads ORDER BY fid").fetchall()
    assert rows == [(wkb(shape), 25832) for shape in shapes]
    assert "0 features" in load(write(tmp_path / "none.gpkg", []), "--replace").stdout
