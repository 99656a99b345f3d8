"""measure_roads in the server, on the synthetic street grid."""

import subprocess

import numpy as np
import psycopg
import pytest
from psycopg.rows import namedtuple_row

from tests.support.terrain import (
    FORK,
    SIZE,
    add_terrain,
    heights,
    layer_bytes,
    load_lines,
    load_raster,
    one,
    refused,
    rows,
    street_grid,
)

VIEWS = ("measures", "outlines", "borders", "sections")
JUNCTION_HEIGHTS = """
    SELECT count(DISTINCT ST_Z(p.geom)) FROM roads_measures m, ST_DumpPoints(m.geom) p
    GROUP BY ST_X(p.geom), ST_Y(p.geom) HAVING count(*) > 1"""


def measure(db, arguments="", table="roads"):
    call = f"SELECT * FROM measure_roads('{table}'{arguments and ', '}{arguments})"
    return db.cursor(row_factory=namedtuple_row).execute(call).fetchone()


@pytest.fixture
def slope(tx):
    """The terrain rises by 5 % to the east."""
    load_raster(tx, "dtm", heights() + np.arange(SIZE, dtype="f4") * np.float32(0.05))
    tx.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")
    return tx


@pytest.fixture
def fork(slope):
    load_lines(slope, FORK, shift=(0, 0))
    return slope


def test_roads_get_figures_and_shapes_and_the_layer_stays(fork):
    fork.execute("SELECT snakes.prepare_layer('roads'); UPDATE roads SET qa_status = 'accepted' WHERE id = 1")
    before = layer_bytes(fork)
    summary = measure(fork)
    assert (summary.features, summary.with_width, summary.with_height) == (3, 3, 3)
    assert layer_bytes(fork) == before
    found = np.array(rows(fork, "SELECT width, grade, cross_slope FROM roads_measures ORDER BY feature_key"))
    assert found == pytest.approx(np.array([[6, 5, 0], [6, 5, 0], [6, 0, 5]]), abs=0.7)
    assert one(fork, "SELECT bool_and(ST_IsValid(geom) AND ST_Area(geom) BETWEEN 380 AND 520) FROM roads_outlines")
    assert one(fork, "SELECT ST_YMin(geom) > 5700062 FROM roads_borders WHERE feature_key = 1 AND side = 'left'")
    section = "SELECT ST_X(geom), ST_Y(geom), height, left_fall, right_fall FROM roads_sections WHERE feature_key = 3"
    assert rows(fork, f"{section} AND distance = 40") == [pytest.approx((500160, 5700100, 108, 5, -5), abs=0.7)]


def test_a_junction_has_one_height_across_blocks_and_runs(slope):
    load_lines(slope, street_grid(), shift=(0.4, 0.3))
    measure(slope, """options => '{"block_size": 160}'""")
    assert rows(slope, JUNCTION_HEIGHTS) == [(1,)] * 9
    slope.execute("UPDATE dtm SET rast = ST_MapAlgebra(rast, '32BF', '[rast] + 0.1')")
    assert measure(slope, "ids => ARRAY[2]").features == 1
    assert rows(slope, JUNCTION_HEIGHTS) == [(1,)] * 9


@pytest.mark.parametrize("order", [1, -1])
def test_edges_gain_grade_and_3d_length(slope, order):
    load_lines(slope, ["LINESTRING(240 60, 80 60)", "LINESTRING(160 60, 160 140)"], shift=(0, 0))
    for call in ["snakes.build_topology", "measure_roads"][::order]:
        slope.execute(f"SELECT {call}('roads')")
    found = np.array(rows(slope, "SELECT grade, length_3d FROM roads_edges ORDER BY id"))
    assert found == pytest.approx(np.array([[-5, 80.1], [-5, 80.1], [0, 80]]), abs=0.05)


def test_views_show_the_latest_run_and_whether_it_still_holds(fork):
    first, second = (
        measure(fork).run_id,
        measure(fork, "area => ST_MakeEnvelope(500090, 5700050, 500100, 5700070)").run_id,
    )
    fork.execute("UPDATE roads SET geom = ST_Translate(geom, 0, 1) WHERE id = 2; DELETE FROM roads WHERE id = 3")
    shown = "SELECT run_id, is_current FROM roads_measures ORDER BY feature_key"
    assert rows(fork, shown) == [(second, True), (first, False), (first, False)]
    fork.execute("SELECT snakes.revert_run(%s)", [second])
    assert rows(fork, shown)[0] == (first, True)
    fork.execute("DROP TABLE roads")
    load_lines(fork, FORK[:1], shift=(0, 0))
    again = measure(fork).run_id
    assert rows(fork, shown) == [(again, True)]


def test_odd_geometries_and_roads_beyond_the_lidar(slope):
    lines = [None, "LINESTRING EMPTY", "LINESTRING(90 60, 90 60)", "LINESTRING(900 0, 990 0)"]
    lines += [
        "LINESTRING(60 60, 160 60, 160 160, 60 160, 60 60)",
        "MULTILINESTRING((170 260, 250 260), (260 170, 260 250))",
    ]
    load_lines(slope, lines, shift=(0, 0), type_="Geometry")
    assert measure(slope).features == 4
    found = "SELECT width IS NOT NULL, ST_NumGeometries(geom) FROM roads_measures WHERE feature_key > 3 ORDER BY id"
    assert rows(slope, found) == [(False, None), (True, 1), (True, 2)]
    assert one(slope, "SELECT max_grade FROM roads_measures WHERE feature_key = 3") is None
    assert measure(slope, "ids => ARRAY[99]").features == 0


def test_figures_are_metres_in_a_system_of_feet(tx):
    foot = 1200 / 3937
    load_raster(tx, "dtm", heights() / np.float32(foot), srid=2263, unit=foot)
    tx.execute("SELECT snakes.add_survey('feet', dtm => 'dtm', z_unit => %s)", [foot])
    load_lines(tx, FORK[:1], shift=(0, 0), srid=2263, unit=foot)
    measure(tx)
    found = rows(tx, "SELECT width, length_3d, ST_ZMax(geom), ST_Length(geom) FROM roads_measures")
    assert found == [pytest.approx((6, 80, 100 / foot, 80 / foot), abs=0.7)]


def test_only_operators_measure_and_only_readers_see(fork):
    fork.execute("""
        CREATE ROLE operator; CREATE ROLE reader; CREATE ROLE stranger;
        SELECT snakes.grant_rights('roads', 'operator', 'operator'), snakes.grant_rights('roads', 'reader');
        SELECT snakes.build_topology('roads'); SET LOCAL ROLE operator""")
    run = measure(fork).run_id
    assert one(fork, "SELECT count(*) FROM snakes.road_measures") == 3
    with pytest.raises(psycopg.errors.InsufficientPrivilege), fork.transaction():
        fork.execute("DELETE FROM snakes._measures")
    fork.execute("RESET ROLE")
    measure(fork, "ids => ARRAY[1]")
    fork.execute("SET LOCAL ROLE reader")
    assert all(one(fork, f"SELECT count(*) FROM roads_{view}") for view in VIEWS)
    assert one(fork, "SELECT count(*) FROM roads_measures WHERE is_current AND run_id = %s", run) == 2
    with refused(fork, "42501", "permission denied for layer"):
        measure(fork)
    fork.execute("SET LOCAL ROLE stranger")
    assert not any(one(fork, f"SELECT count(*) FROM roads_{view}") for view in VIEWS)
    assert one(fork, "SELECT count(*) FROM snakes._measures") == 0


def test_odd_names_stay_names_and_a_table_in_the_way_is_kept(fork):
    name = '"x""; DROP TABLE dtm; %s $1{}"'.format
    fork.execute(f"""
        CREATE TABLE {name("")} AS SELECT 'it''s ' || id AS "Key %I", geom AS "g $q$",
            '2;3' AS lanes, 7 AS highway FROM roads;
        ALTER TABLE {name("")} ADD PRIMARY KEY ("Key %I");
        CREATE TABLE {name("_borders")} AS SELECT 'mine' AS note;
        SELECT snakes.build_topology('{name("")}')""")
    assert measure(fork, table=name("")).with_width == 3
    assert one(fork, f"SELECT min(feature_key) FROM {name('_measures')} WHERE is_current") == "it's 1"
    assert one(fork, f"SELECT count(grade) FROM {name('_edges')}") == 3
    assert one(fork, f"SELECT note FROM {name('_borders')}") == "mine"


def test_bad_arguments_are_refused(fork):
    for arguments, sqlstate, words in [
        ("NULL", "22004", "layer must not be NULL"),
        ("'dtm'", "42804", "no geometry column"),
        ("'roads', 'absent'", "42704", "absent"),
        ("'roads', area => ST_MakePoint('NaN', 0)", "22023", "impossible coordinates"),
        ("""'roads', options => '{"nu": 1}'""", "22023", "unknown option"),
        ("""'roads', options => '{"block_size": -1}'""", "22023", "out of range"),
    ]:
        with refused(fork, sqlstate, words):
            fork.execute(f"SELECT measure_roads({arguments})")
    assert measure(fork, "NULL, NULL, NULL::int[], NULL").features == 3


def test_the_command_and_a_dump_with_postgis_and_the_verbs_in_their_own_schemas(server, db, db_url, cli, tmp_path):
    drop = "DROP EXTENSION pgsnakes, postgis_raster, postgis CASCADE"
    db.execute(f"""
        {drop}; CREATE SCHEMA "G i s"; CREATE SCHEMA verbs;
        CREATE EXTENSION postgis_raster SCHEMA "G i s" CASCADE; CREATE EXTENSION pgsnakes SCHEMA verbs;
        SET search_path = public, "G i s" """)
    add_terrain(db)
    load_lines(db, FORK, shift=(0, 0))
    db.execute("RESET search_path")
    assert "3 roads, 3 with a width" in cli("measure", "roads", "--db", db_url).stdout
    assert "does not exist" in cli("measure", "absent", "--db", db_url).stderr

    subprocess.run(["pg_dump", "-Fc", "-f", tmp_path / "dump", db_url], check=True)
    with server.scratch() as url, psycopg.connect(url, autocommit=True) as copy:
        copy.execute(drop)
        subprocess.run(["pg_restore", "--exit-on-error", "-d", url, tmp_path / "dump"], check=True)
        for view in VIEWS:
            everything = f"SELECT t::text FROM roads_{view} t ORDER BY 1"
            assert rows(copy, everything) == rows(db, everything) != []
        assert one(copy, "SELECT with_width FROM verbs.measure_roads('roads')") == 3
