"""What happens between solving and writing: seams, edits made meanwhile, crossings, and the layer's own triggers."""

import pytest
import shapely

from tests.support.terrain import (
    adapt,
    finish,
    geometries,
    joined_pairs,
    layer_bytes,
    one,
    place,
    refused,
    rows,
    solved,
)

ALL_JOINED = {(0, 1), (0, 2), (1, 2)}


def flagged(db, code):
    query = "SELECT id FROM roads WHERE %s = ANY (qa_flags) AND qa_status = 'review' ORDER BY id"
    return [key for (key,) in rows(db, query, code)]


@pytest.mark.parametrize(("difference", "seams"), [(0.2, []), (2, [3])])
def test_blocks_that_disagree_on_a_junction_are_joined(fork, difference, seams):
    run = solved(fork, '{"block_size": 50}')
    fork.execute(
        f"UPDATE snakes._staged SET geom = ST_Translate(geom, {difference}, 0), confidence = 0 WHERE feature = 3;"
        f"UPDATE snakes._joints SET new_x = new_x + {difference} WHERE feature = 3"
    )
    far_end = one(fork, "SELECT ST_X(ST_EndPoint(geom)) FROM snakes._staged WHERE feature = 3")
    finish(fork, run)
    after = geometries(fork)
    assert joined_pairs(after) == ALL_JOINED
    assert after[2].coords[-1][0] == far_end
    assert flagged(fork, "seam") == seams


@pytest.mark.parametrize(
    "edit", ["geom = ST_AddPoint(geom, ST_Translate(ST_EndPoint(geom), 5, 5))", "qa_status = 'accepted'"]
)
def test_an_edit_during_the_run_is_kept_with_its_junctions(fork, edit):
    run = solved(fork)
    fork.execute(f"UPDATE roads SET {edit} WHERE id = 3")
    edited = layer_bytes(fork)[2]
    summary = finish(fork, run)
    assert (summary.features, summary.moved, summary.skipped) == (2, 2, 1)
    assert layer_bytes(fork)[2] == edited
    assert joined_pairs(geometries(fork)) == ALL_JOINED
    assert flagged(fork, "concurrent_edit") == [1, 2]


def test_a_junction_made_during_the_run_holds(fork):
    run = solved(fork)
    fork.execute("INSERT INTO roads (geom) VALUES (%s)", [place("LINESTRING(160 140, 200 140)", (4, -3))])
    assert finish(fork, run).skipped == 1
    assert joined_pairs(geometries(fork)) == ALL_JOINED | {(2, 3)}


def test_a_new_crossing_is_flagged_and_an_old_one_is_not(fork):
    run = solved(fork)
    for line in ("LINESTRING(100 58.5, 100 70)", "LINESTRING(200 40, 200 80)"):
        fork.execute("INSERT INTO roads (geom) VALUES (%s)", [place(line)])
    finish(fork, run)
    assert flagged(fork, "new_crossing") == [1]
    where = shapely.from_wkb(one(fork, "SELECT geom FROM snakes.flags WHERE code = 'new_crossing'"))
    assert where.coords[0] == pytest.approx((500100, 5700060), abs=1)


def test_a_new_self_crossing_is_flagged(fork):
    run = solved(fork)
    fork.execute(
        "UPDATE snakes._staged SET geom = ST_MakeLine(geom, %s::geometry) WHERE feature = 3",
        [place("LINESTRING(170 130, 150 120)")],
    )
    finish(fork, run)
    assert flagged(fork, "self_crossing") == [3]


def test_triggers_find_their_own_tables_and_can_tell_a_run_from_an_edit(fork):
    fork.execute("""
        CREATE SCHEMA AUTHORIZATION CURRENT_USER CREATE TABLE audit (by_run boolean);
        CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO audit VALUES (snakes._is_writing()); RETURN NEW; END';
        CREATE TRIGGER audit AFTER UPDATE ON roads FOR EACH ROW EXECUTE FUNCTION audit()""")
    adapt(fork)
    fork.execute("UPDATE roads SET name = '' WHERE id = 1")
    assert rows(fork, "SELECT by_run FROM audit") == [(True,)] * 3 + [(False,)]


def test_a_trigger_that_skips_a_row_fails_the_whole_run(fork):
    fork.execute("""
        CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER skip BEFORE UPDATE ON roads FOR EACH ROW WHEN (OLD.id = 2) EXECUTE FUNCTION skip()""")
    before = layer_bytes(fork)
    with refused(fork, "09000", "did not take all changes"):
        adapt(fork)
    assert layer_bytes(fork) == before
