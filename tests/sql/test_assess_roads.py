"""assess_roads on synthetic terrain: what it stores, what it refuses, and who may see it."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg
import pytest
from psycopg.rows import namedtuple_row

from tests.support.roles import denied, role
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
    wait_until_blocked,
)

DISPLACED, INVENTED, OFF_THE_LIDAR = (
    "LINESTRING(80 267, 140 267)",
    "LINESTRING(80 110, 140 110)",
    "LINESTRING(900 0, 990 0)",
)
MIXED = (*FORK, DISPLACED, INVENTED, OFF_THE_LIDAR)
REASONS = ["found"] * 3 + ["road_beside", "not_found", "no_data"]
VIEWS = ("road_verdicts", "road_findings", "road_evidence")


def assess(db, arguments=None, table="roads"):
    call = f"SELECT * FROM assess_roads(%s{f', {arguments}' if arguments else ''})"
    return db.cursor(row_factory=namedtuple_row).execute(call, [table]).fetchone()


def column(db, name, table="roads"):
    return [value for (value,) in rows(db, f"SELECT {name} FROM {table} ORDER BY id")]


@pytest.fixture
def site(tx):
    add_terrain(tx)
    load_lines(tx, MIXED, shift=(0, 0))
    return tx


def test_verdicts_are_stored_and_nothing_moves(site):
    before = column(site, "geom")
    summary = assess(site)
    assert summary[1:6] == (6, 3, 3, 1, 0)
    assert column(site, "geom") == before
    assert column(site, "qa_verdict") == ["accept"] * 3 + ["reject"] * 3
    assert column(site, "qa_reason") == REASONS
    assert column(site, "qa_support > 0.2 AND qa_coverage > 0.9") == [True] * 3 + [False] * 3
    assert column(site, "qa_plausibility < 0.1") == [False, False, False, True, False, False]
    assert rows(site, "SELECT operation, state, features, flagged FROM snakes.runs") == [("assess_roads", "done", 6, 3)]
    assert [one(site, f"SELECT count(*) FROM snakes.{table}") for table in ("_features", "_blocks", "_staged")] == [
        0
    ] * 3

    assert column(site, "light", "roads_qa_verdicts") == ["green"] * 3 + ["red", "yellow", "yellow"]
    assert rows(
        site, "SELECT DISTINCT feature_key, reason FROM roads_qa_findings WHERE length > 20 ORDER BY 1"
    ) == list(zip((4, 5, 6), REASONS[3:], strict=True))
    near = """SELECT DISTINCT e.feature_key FROM roads_qa_evidence e JOIN roads r ON r.id = e.feature_key
              WHERE ST_Within(e.geom, ST_Buffer(r.geom, 2)) ORDER BY 1"""
    assert rows(site, near) == [(1,), (2,), (3,)]

    site.execute("UPDATE roads SET geom = ST_Translate(geom, 0, -7) WHERE id = 4")
    assert one(site, "SELECT light FROM roads_qa_verdicts WHERE feature_key = 4") == "grey"
    assert assess(site, "ids => ARRAY[4]")[1:3] == (1, 1)
    assert one(site, "SELECT light FROM roads_qa_verdicts WHERE feature_key = 4") == "green"
    site.execute("DROP TABLE roads")


def test_runs_revert_in_reverse_order_and_keep_edited_verdicts(site):
    site.execute("SELECT snakes.prepare_assessment('roads')")
    fresh = layer_bytes(site)
    first = assess(site).run_id
    assessed = layer_bytes(site)
    second = assess(site, "tolerance => 8, combination => 'probability'")
    assert second.accepted == 4
    with refused(site, "55000", "cannot revert"):
        site.execute("SELECT snakes.revert_run(%s)", [first])
    assert one(site, "SELECT snakes.revert_run(%s)", second.run_id) == 6
    assert layer_bytes(site) == assessed
    site.execute("UPDATE roads SET qa_verdict = 'accept' WHERE id = 6")
    assert one(site, "SELECT snakes.revert_run(%s)", first) == 5
    assert layer_bytes(site)[:5] == fresh[:5]
    assert column(site, "qa_verdict")[5] == "accept"
    assert one(site, "SELECT count(*) FROM roads_qa_verdicts") == 0


def test_blocks_areas_and_feet_give_the_same_verdicts(tx):
    foot = 1200 / 3937
    load_raster(tx, "dtm", heights() / np.float32(foot), srid=2263, unit=foot)
    tx.execute("SELECT snakes.add_survey('feet', 'dtm')")
    load_lines(tx, [*street_grid(), INVENTED], shift=(1.5, -1.5), srid=2263, unit=foot)
    expected = ["accept"] * 24 + ["reject"]
    for arguments in (None, """options => '{"block_size": 170}'"""):
        assess(tx, arguments)
        assert column(tx, "qa_verdict") == expected
    [(metres, feet)] = rows(tx, "SELECT sum(length), sum(ST_Length(geom)) FROM roads_qa_findings")
    assert 0 < metres == pytest.approx(feet * foot, abs=0.1)
    area = one(tx, "SELECT ST_Centroid(geom)::text FROM roads WHERE id = 2")
    assert assess(tx, f"area => ST_Buffer('{area}'::geometry, 5)")[1:3] == (1, 1)


def test_odd_geometries_and_names_are_no_obstacle(tx):
    add_terrain(tx)
    table = '"a ""road""; DROP TABLE dtm"'
    odd = [None, "LINESTRING EMPTY", "LINESTRING(9 9, 9 9)", "MULTILINESTRING((80 60, 140 60), (60 80, 60 140))"]
    load_lines(
        tx, [*odd, "LINESTRING(60 60, 160 60, 160 160, 60 160, 60 60)"], table=table, shift=(0, 0), type_="Geometry"
    )
    tx.execute(f"ALTER TABLE {table} ALTER geom TYPE geometry USING ST_Force4D(geom)")
    tx.execute(f'ALTER TABLE {table} RENAME geom TO "The %s line"')
    assess(tx, table=table)
    assert column(tx, "qa_verdict", table) == [None, None, "reject", "accept", "accept"]
    assert len(rows(tx, f'SELECT * FROM {table[:-1]}_qa_verdicts"')) == 3
    tx.execute(f"TRUNCATE {table}")
    assert assess(tx, table=table).features == 0


def test_objects_extracted_elsewhere_take_the_place_of_the_lidar(site):
    load_lines(site, [INVENTED, OFF_THE_LIDAR, FORK[0], "LINESTRING(5 5, 5 5)"], table="extracted", shift=(0.5, 1))
    site.execute("ALTER TABLE extracted ADD width real DEFAULT 5")
    assess(site, "road_objects => 'extracted'")
    assert column(site, "qa_verdict") == ["accept", "reject", "reject", "reject", "accept", "accept"]


def test_given_rows_of_trees_close_a_gap(site):
    link = "LINESTRING(110 60, 110 160)"
    load_lines(site, [link, "LINESTRING(70 60, 150 60)", "LINESTRING(70 160, 150 160)"], table="h", shift=(0, 0))
    load_lines(site, [link], table="avenue", shift=(7, 0))
    for arguments, reason in ((None, "not_found"), ("tree_rows => 'avenue'", "tree_rows")):
        assess(site, arguments, "h")
        assert column(site, "qa_reason", "h") == [reason, "found", "found"]


def test_an_orthophoto_shows_a_road_that_the_terrain_does_not(site):
    photo = np.random.default_rng(2).normal(90, 8, (SIZE, SIZE))
    photo[SIZE - 113 : SIZE - 107] += 80
    load_raster(site, "photo", photo.astype("u1"))
    site.execute("UPDATE photo SET rast = ST_AddBand(rast, ARRAY[rast, rast])")
    assess(site, "image => 'photo'")
    assert column(site, "qa_verdict")[4] == "accept"
    assert rows(site, "SELECT name FROM snakes.surveys") == [("synthetic",)]


def test_bad_arguments_are_refused_clearly(site):
    load_raster(site, "far", heights()[:8, :8], srid=25833)
    site.execute("CREATE TABLE spots AS SELECT ST_StartPoint(geom) AS geom FROM roads")
    numbers = ("-1", "0", "'NaN'", "'Infinity'", "1e9")
    for arguments, sqlstate, words in [
        *((f"{name} => NULL", "22004", name) for name in ("tolerance", "min_coverage", "combination")),
        *((f"{name} => {value}", "22023", name) for name in ("tolerance", "min_coverage") for value in numbers),
        ("combination => ''", "22023", "unknown combination"),
        ("survey => ''", "42704", "no survey"),
        ("""options => '{"image": "dtm"}'""", "22023", "unknown option"),
        ("options => '[]'", "22023", "JSON object"),
        ("road_objects => 'roads'", "22023", "its own evidence"),
        ("road_objects => 'dtm'", "42804", "one geometry column"),
        ("road_objects => 'spots'", "42804", "wrong geometry type"),
        ("image => 'spots'", "42804", "one raster column"),
        ("image => 'far'", "22023", "different SRIDs"),
    ]:
        with refused(site, sqlstate, words):
            assess(site, arguments)
    for call in ("assess_roads(NULL)", "snakes.prepare_assessment(NULL)"):
        with refused(site, "22004", "layer"):
            site.execute(f"SELECT {call}")
    site.execute("ALTER TABLE roads ADD qa_support text")
    with refused(site, "42804", "qa_support"):
        assess(site)


def test_only_an_operator_assesses_and_only_readers_see_it(site):
    load_lines(site, FORK, table="secret")
    site.execute("""
        CREATE ROLE operator; CREATE ROLE reader; CREATE ROLE stranger;
        SELECT snakes.grant_rights('roads', 'operator', 'operator'), snakes.grant_rights('roads', 'reader')""")
    with site.transaction(force_rollback=True):
        site.execute("ALTER TABLE roads DROP qa_reason")
        with role(site, "operator"), refused(site, "42501", "(?s)cannot add.*prepare_assessment"):
            assess(site)
    with role(site, "operator"):
        assess(site, "ids => ARRAY[1]")
    assess(site, "ids => ARRAY[1]")
    with role(site, "operator"):
        run = assess(site, "image => 'dtm'").run_id
        denied(site, "SELECT assess_roads('roads', road_objects => 'secret')")
        denied(site, "UPDATE snakes._assessments SET verdict = 'accept'")
        denied(site, f"INSERT INTO snakes._findings VALUES (DEFAULT, {run}, '1', 'water', 1, 'POINT(0 0)')")
    with role(site, "reader"):
        assert one(site, "SELECT count(*) FROM roads_qa_verdicts") == 6
        with refused(site, "42501", "permission denied for layer"):
            assess(site)
    with role(site, "stranger"):
        seen = ["roads_qa_verdicts", *(f"snakes.{name}" for name in (*VIEWS, "_assessments", "_findings", "_evidence"))]
        assert [one(site, f"SELECT count(*) FROM {name}") for name in seen] == [0] * 7


def test_the_command_a_concurrent_edit_and_a_restore(server, db, db_url, cli, tmp_path):
    add_terrain(db)
    load_lines(db, MIXED, shift=(0, 0))
    result = cli("assess", "roads", "--tolerance", "2.5", "--db", db_url)
    assert result.stdout == "Run 1: 3 of 6 roads accepted, 1 contradicted, 2 without enough evidence.\n"

    with psycopg.connect(db_url, autocommit=True) as other, ThreadPoolExecutor(1) as pool:
        with db.transaction():
            db.execute("UPDATE roads SET geom = ST_Reverse(geom) WHERE id = 3")
            edited = layer_bytes(db)[2]
            running = pool.submit(assess, other)
            wait_until_blocked(db, other)
        assert running.result().skipped == 1
    assert layer_bytes(db)[2] == edited

    subprocess.run(["pg_dump", "-Fc", "-f", tmp_path / "dump", db_url], check=True)
    with server.scratch() as url, psycopg.connect(url, autocommit=True) as copy:
        subprocess.run(["pg_restore", "--exit-on-error", "-d", url, tmp_path / "dump"], check=True)
        for view in ("roads_qa_verdicts", "roads_qa_findings", "roads_qa_evidence"):
            assert layer_bytes(copy, view) == layer_bytes(db, view) != []
        assert one(copy, "SELECT snakes.revert_run(2)") == 5
        assert assess(copy).accepted == 3
