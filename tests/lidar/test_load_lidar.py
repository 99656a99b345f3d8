"""The command, and what it refuses. All data is synthetic."""

import gzip
import zipfile

import numpy as np
import pytest

from pgsnakes._common.errors import UserError
from tests.support.samples import error, level, scatter, write_las, write_tif

ROWS = "".join(f"{500000.5 + i % 10} {5800000.5 + i // 10} 100.25\n" for i in range(100))
HEADER = "ncols 2\nnrows 2\nxllcorner 500000\nyllcorner 5800000\ncellsize 1\n"


def cut(path, keep):
    path.write_bytes(path.read_bytes()[:keep])


def overwrite(path, at, content):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(content)


def nest(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(write_tif(path.with_suffix(".tif")), "a.tif")
        archive.writestr("more.zip", b"")


BAD_FILES = {
    "bad_header.laz": ("points", lambda p: overwrite(write_las(p, scatter()), 100, b"\xff" * 4), "damaged"),
    "cut.laz": ("points", lambda p: cut(write_las(p, scatter()), -5000), "truncated"),
    "cut_between_points.las": ("points", lambda p: cut(write_las(p, scatter()), -300), "truncated"),
    "cut_in_a_point.las": ("points", lambda p: cut(write_las(p, scatter()), -307), "truncated"),
    "cut_header.las": ("points", lambda p: cut(write_las(p, scatter()), 100), "truncated"),
    "empty.laz": ("points", lambda p: p.touch(), "not a lidar file"),
    "page.laz": ("points", lambda p: p.write_text("<html>Not found</html>"), "not a lidar file"),
    "grid.tif": ("points", write_tif, "is a grid"),
    "cloud.las": ("dtm", lambda p: write_las(p, scatter()), "is a point cloud"),
    "missing.tif": ("dtm", lambda p: None, "does not exist"),
    "folder": ("dtm", lambda p: p.mkdir(), "holds no"),
    "cut.tif": ("dtm", lambda p: cut(write_tif(p, (0, 0, 200, 200)), 80_000), "truncated"),
    "picture.tif": ("dtm", lambda p: write_tif(p, count=3, dtype="uint8"), "3 bands"),
    "elsewhere.tif": ("dtm", lambda p: write_tif(p, crs="EPSG:28992"), "Amersfoort"),
    "cut.zip": ("dtm", lambda p: p.write_bytes(b"PK\3\4"), "truncated"),
    "nested.zip": ("dtm", nest, "another archive, more.zip"),
    "cut.xyz.gz": ("dtm", lambda p: p.write_bytes(gzip.compress(ROWS.encode())[:-20]), "truncated"),
    "cut_row.xyz": ("dtm", lambda p: p.write_text(ROWS[:-8]), "truncated|line 100"),
    "cut_number.xyz": ("dtm", lambda p: p.write_text(ROWS[:-6]), "truncated"),
    "unicode.xyz": ("dtm", lambda p: p.write_text(ROWS, "utf-16"), "UTF-16"),
    "word.xyz": ("dtm", lambda p: p.write_text(ROWS + "500000.5 5800010.5 high\n"), "line 101"),
    "first_row.xyz": ("dtm", lambda p: p.write_text("n/a 5800000.5 100.25\n" + ROWS), "line 1:"),
    "thousands.xyz": ("dtm", lambda p: p.write_text("500 000,5;5 800 000,5;100,2\n"), "thousands"),
    "scattered.xyz": ("dtm", lambda p: np.savetxt(p, np.random.default_rng(0).random((99, 3)) * 99), "regular grid"),
    "other_zone.xyz": ("dtm", lambda p: p.write_text(ROWS.replace("50000", "3350000")), "not in zone 32"),
    "cut.asc": ("dtm", lambda p: p.write_text(HEADER + "1 2\n3"), "promises 4 cells"),
    "word.asc": ("dtm", lambda p: p.write_text(HEADER + "1 2\n3 x\n"), "line 7"),
}


@pytest.mark.parametrize("name", BAD_FILES)
def test_a_bad_file_is_named_and_the_survey_stays_as_it_was(load, tx, tmp_path, name):
    option, make, cause = BAD_FILES[name]
    make(tmp_path / name)
    load(dtm=[write_tif(tmp_path / "before.tif")])
    inputs = {"dtm": [write_tif(tmp_path / "good.tif", values=level)], "points": []}
    inputs[option].append(tmp_path / name)
    with pytest.raises(UserError, match=cause) as refusal:
        load("replace", **inputs)
    assert name in refusal.value.message
    assert error(tx, (0, 0, 40, 30), cell=1) < 1e-4


@pytest.mark.parametrize(
    ("profile", "options", "cause"),
    [
        ({"crs": None}, {}, "names no coordinate system"),
        ({"crs": "EPSG:4326"}, {}, "not a projected system"),
        ({}, {"crs": "nowhere"}, "not a known coordinate system"),
        ({"values": level, "nodata": 100}, {}, "no terrain"),
        ({}, {"mode": "add"}, "no survey"),
        ({}, {"cell": 0}, "out of range"),
    ],
)
def test_a_refused_load_leaves_nothing(load, tx, tmp_path, profile, options, cause):
    with pytest.raises(UserError, match=cause):
        load(dtm=[write_tif(tmp_path / "a.tif", **profile)], **options)
    assert tx.execute("SELECT count(*), to_regclass('s_dtm') FROM snakes.surveys").fetchone() == (0, None)


def test_a_table_of_the_user_is_never_overwritten(load, tx, tmp_path):
    tx.execute("CREATE TABLE s_dtm AS SELECT 1 AS precious")
    with pytest.raises(UserError, match="not made by load-lidar"):
        load("replace", dtm=[write_tif(tmp_path / "a.tif")])
    assert tx.execute("SELECT precious FROM s_dtm").fetchall() == [(1,)]


def test_tiles_of_a_dropped_survey_are_not_mixed_in(load, tx, tmp_path):
    load(dtm=[write_tif(tmp_path / "a.tif", (500, 0, 540, 30))])
    tx.execute("SELECT snakes.drop_survey('s')")
    with pytest.raises(UserError, match="left from an earlier survey"):
        load(dtm=[write_tif(tmp_path / "b.tif")])
    assert load("replace", dtm=[tmp_path / "b.tif"]).extent[2] < 500_500


def test_the_command(cli, db, db_url, tmp_path):
    command = ["load-lidar", "Höhe 100%", "--db", db_url, "--dtm", write_tif(tmp_path / "a.tif")]
    assert cli(*command).stdout == "Survey Höhe 100%: dtm; cells of 1 m; SRID 25832.\n"
    again = cli(*command)
    assert again.exit_code == 1
    assert "already exists" in again.stderr
    assert "dtm, dsm" in cli(*command, "--dsm", tmp_path, "--add").stdout
    query = "SELECT pg_column_size(rast) > 128 * 128 * 4, ST_Value(rast, ST_Point(500000.5, 5800000.5, 25832))"
    [(uncompressed, height)] = db.execute(query + ' FROM "Höhe 100%_dtm"').fetchall()
    assert uncompressed
    assert height == pytest.approx(100.18, abs=0.01)
    assert db.execute("SELECT FROM pg_indexes WHERE indexdef ~* '_dtm.*gist.*st_convexhull'").rowcount == 1


def test_an_ordinary_role_can_load(load, tx, tmp_path):
    tx.execute("CREATE ROLE surveyor; CREATE SCHEMA AUTHORIZATION surveyor; SET LOCAL ROLE surveyor")
    assert load(dtm=[write_tif(tmp_path / "a.tif")]).tables == {"dtm": '"surveyor"."s_dtm"'}
    with pytest.raises(UserError, match="this role may not add it"):
        load("replace", dtm=[write_tif(tmp_path / "b.tif", crs="+proj=tmerc +lon_0=10.3 +ellps=GRS80")])


def test_the_date_of_the_flight_outlasts_added_tiles(cli, db, db_url, tmp_path):
    def flown(*arguments):
        result = cli("load-lidar", "s", "--db", db_url, *arguments)
        return result.stderr if result.exit_code else str(db.execute("SELECT flown FROM snakes.surveys").fetchone()[0])

    tile = write_tif(tmp_path / "a.tif", (0, 0, 30, 30))
    assert "like 2021-03-15" in flown("--dtm", tile, "--flown", "03/04/2021")
    assert flown("--dtm", tile, "--flown", "2021-03-15") == flown("--dtm", tile, "--add") == "2021-03-15"
    assert flown("--add", "--flown", "2022-01-31") == "2022-01-31"
    assert flown("--dtm", tile, "--replace") == "None"
