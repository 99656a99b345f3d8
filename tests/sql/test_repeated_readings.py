"""Measuring and assessing read the lidar again only if something has changed. The land is synthetic."""

import pytest

from tests.support.terrain import FORK, GRID, add_terrain, load_lines, one, rows

RESULTS = {
    "measure_roads": {"_measures": "measure_id"},
    "assess_roads": {"_assessments": "assessment_id", "_findings": "finding_id", "_evidence": "evidence_id"},
}
CHANGES = {
    "a tile": "UPDATE dtm SET rast = ST_MapAlgebra(rast, '32BF', '[rast] + 0.01') WHERE rid = 17",
    "a line": "UPDATE roads SET geom = ST_Translate(geom, 0, 0.1) WHERE id = 4",
    "a line less": "DELETE FROM roads WHERE id = 4",
    "an attribute": "ALTER TABLE roads ADD highway text DEFAULT 'track'",
    "a raster more": """CREATE TABLE top AS TABLE dtm;
                        SELECT snakes.add_survey('synthetic', 'dtm', dsm => 'top', replace => true)""",
    "a revert": "SELECT snakes.revert_run(max(run_id)) FROM snakes.runs",
}


@pytest.fixture(scope="module")
def drawn(warm_connection):
    with warm_connection.transaction(force_rollback=True):
        add_terrain(warm_connection)
        load_lines(warm_connection, [*FORK, "LINESTRING(95 200, 145 215)"], shift=(0, 0))
        yield


@pytest.fixture
def tx(drawn, tx):
    return tx


def unsolved(db, verb, arguments="{}"):
    with db.transaction(force_rollback=True):
        db.execute("SELECT snakes.start_job(%s, 'roads', %s)", [verb, arguments])
        return one(db, "SELECT blocks - blocks_done FROM snakes.jobs")


def results(db, verb):
    run = one(db, f"SELECT run_id FROM {verb}('roads')")
    query = (
        "SELECT to_jsonb(t) - '{{{1},run_id,old_columns}}'::text[] FROM snakes.{0} t WHERE run_id = {2} ORDER BY {1}"
    )
    return [rows(db, query.format(table, key, run)) for table, key in RESULTS[verb].items()]


@pytest.mark.parametrize("verb", RESULTS)
def test_a_second_reading_solves_nothing_and_stores_the_same(tx, verb):
    first = results(tx, verb)
    assert all(first)
    assert unsolved(tx, verb) == 0
    assert results(tx, verb) == first


@pytest.mark.parametrize("verb", RESULTS)
def test_whatever_could_change_the_results_has_the_lidar_read_again(tx, verb):
    results(tx, verb)
    for name, change in CHANGES.items():
        with tx.transaction(force_rollback=True):
            tx.execute(change)
            assert unsolved(tx, verb) == 1, name
    for arguments in ('{"ids": [1, 2]}', '{"options": {"snap_tolerance": 0.3}}'):
        assert unsolved(tx, verb, arguments) == 1, arguments


def test_given_objects_are_read_every_time(tx):
    load_lines(tx, GRID, table="objects")
    tx.execute("SELECT assess_roads('roads', road_objects => 'objects')")
    assert unsolved(tx, "assess_roads", '{"road_objects": "objects"}') == 1


def test_blocks_that_do_not_meet_are_measured_at_the_same_time(tx):
    tx.execute("""CREATE TABLE long AS
                  SELECT n AS id, ST_Translate(ST_MakeLine(start, ST_Translate(start, 1000, 0)), 1000 * n, 0) AS geom
                  FROM roads, ST_StartPoint(geom) start, generate_series(1, 6) n WHERE id = 1;
                  ALTER TABLE long ADD PRIMARY KEY (id);
                  SELECT snakes.start_job('measure_roads', 'long', '{"options": {"block_size": 500}}')""")
    assert rows(tx, "SELECT cardinality(waits_for) FROM snakes._blocks ORDER BY 1") == [
        (n,) for n in (0, 0, 0, 1, 2, 2)
    ]
