"""Places and the decisions on them, after runs whose results are made up."""

import numpy as np
import psycopg
import pytest
import shapely

from tests.support.office import (
    MAPPED,
    MOVED,
    acting_as,
    decisions,
    exact,
    flagged_roads,
    line_through,
    places,
    reshape,
    staged_run,
    statuses,
    vertices,
    warnings_of,
)
from tests.support.terrain import (
    EAST,
    NORTH,
    SRID,
    add_terrain,
    finish,
    geometries,
    joined_pairs,
    layer_bytes,
    load_lines,
    one,
    place,
    refused,
    rows,
    solved,
)

JUNCTION = "strained, too_steep"


@pytest.fixture(scope="module")
def flagged(warm_connection):
    with warm_connection.transaction(force_rollback=True):
        add_terrain(warm_connection)
        flagged_roads(warm_connection)
        yield


@pytest.fixture
def tx(flagged, tx):
    return tx


def decide(db, verb, codes, table="roads"):
    return one(db, f"SELECT snakes.{verb}(%s)", places(db, table)[codes])


def north_of(db, key, *eastings):
    return np.interp(eastings, *vertices(db, key).T).tolist()


def settled(db, key="1"):
    """From where to where each decided stretch of a feature runs, eastward."""
    query = "SELECT settled FROM snakes._decided_places(snakes._operated_layer('roads')) WHERE feature_key = %s"
    lines = shapely.get_parts([shapely.from_wkb(data) for (data,) in rows(db, query, key)])
    return sorted(np.round(shapely.bounds(lines)[:, ::2] - EAST).tolist()) if len(lines) else []


def test_flags_that_meet_at_a_junction_are_one_place(tx):
    assert rows(tx, "SELECT codes, feature_keys, has_proposal, length FROM roads_qa_places") == [
        ("ambiguous", "1", False, 50),
        ("detour", "1", True, 40),
        (JUNCTION, "1, 2", True, 50),
    ]
    cause = one(tx, "SELECT cause FROM roads_qa_places WHERE codes = %s", JUNCTION)
    assert all(each in cause for (each,) in rows(tx, "SELECT cause FROM roads_qa_flags WHERE feature_key = '2'"))


def test_a_later_run_adds_its_flags_to_the_place_that_they_meet(tx):
    before = places(tx)
    staged_run(tx, {3: [None, ("uphill", "LINESTRING(600 5, 620 5)")], 2: [None]})
    assert places(tx) == {
        "ambiguous": before["ambiguous"],
        "detour": before["detour"],
        "strained, uphill": before[JUNCTION],
    }


@pytest.mark.parametrize(("code", "longest"), [("ambiguous", 600), ("no_evidence", 2400)])
def test_flags_that_chain_up_for_kilometres_are_split_at_junctions_unless_nothing_shows(tx, code, longest):
    lines = [f"LINESTRING({x} 0, {x + 300} 0)" for x in range(0, 2400, 300)]
    load_lines(tx, lines, table="long", shift=(0, 0))
    staged_run(tx, {key: [None, (code, line)] for key, line in enumerate(lines, 1)}, "long")
    tx.execute("SELECT snakes.create_qa_views('long')")
    assert rows(tx, "SELECT sum(length), max(length) FROM long_qa_places") == [(2400, longest)]


@pytest.mark.parametrize("verb", ["accept_place", "reject_place", "take_proposal"])
@pytest.mark.parametrize("codes", ["detour", JUNCTION])
def test_a_decision_closes_only_its_place_is_recorded_and_can_be_reverted(tx, verb, codes):
    before, open_before = layer_bytes(tx), places(tx)
    run = one(tx, f"SELECT snakes.{verb}(%s, 'seen')", open_before[codes])
    assert places(tx) == {each: number for each, number in open_before.items() if each != codes}
    assert statuses(tx) == ["review", "review" if codes == "detour" else "ok", "ok"]
    assert len(joined_pairs(geometries(tx))) == 3
    assert north_of(tx, 1, 0, 130, 200, 450) == [5] * 4
    assert rows(tx, "SELECT DISTINCT place_id, note, decision_run_id FROM snakes.decisions") == [
        (open_before[codes], "seen", run)
    ]
    assert settled(tx)
    with refused(tx, "55000", "is not open"):
        tx.execute(f"SELECT snakes.{verb}(%s)", [open_before[codes]])
    tx.execute("SELECT snakes.revert_run(%s)", [run])
    assert (layer_bytes(tx), places(tx), settled(tx)) == (before, open_before, [])


def test_accepting_moves_nothing_and_the_last_place_makes_the_feature_ok(tx):
    before = exact(tx)
    for codes in places(tx):
        decide(tx, "accept_place", codes)
    assert (exact(tx), statuses(tx), places(tx)) == (before, ["ok"] * 3, {})
    assert rows(tx, "SELECT * FROM roads_qa_review") == rows(tx, "SELECT * FROM roads_qa_flags") == []
    assert settled(tx) == [[100, 150], [300, 340], [570, 600]]


def test_rejecting_restores_the_stretch_and_eases_into_the_rest(tx):
    decide(tx, "reject_place", "ambiguous")
    expected = [(0, 5), (100, 0), (130, 0), (150, 0), (150 + 5 / 0.06, 5), (600, 5)]
    assert vertices(tx, 1) == pytest.approx(np.array(expected)), "it turns by under 4 degrees, or at a vertex"
    assert settled(tx) == [[1, 233]]


def test_rejecting_part_of_a_bulge_takes_all_of_it_back(tx):
    load_lines(tx, ["LINESTRING(0 0, 400 0)"], table="straight", shift=(0, 0))
    bulge = "LINESTRING(0 0, 150 0, 180 9, 220 9, 250 0, 400 0)"
    staged_run(tx, {1: [bulge, ("reshaped", "LINESTRING(180 9, 220 9)")]}, "straight")
    tx.execute("SELECT snakes.reject_place(snakes.next_place('straight'))")
    assert geometries(tx, "straight")[0].bounds[1::2] == pytest.approx((NORTH, NORTH), abs=0.3)


def test_rejecting_a_junction_takes_all_its_lines_back(tx):
    decide(tx, "reject_place", JUNCTION)
    assert vertices(tx, 1)[-1].tolist() == [600, 0]
    assert vertices(tx, 3).tolist() == [[600, 0], [650, 5], [800, 5]]


def test_a_junction_with_an_accepted_line_stays(tx):
    tx.execute("SELECT snakes.accept('roads', 3)")
    accepted = exact(tx)[2]
    decide(tx, "reject_place", JUNCTION)
    assert (exact(tx)[2], len(joined_pairs(geometries(tx)))) == (accepted, 3)


def test_the_proposal_replaces_the_stretch_and_its_junction_goes_along(tx):
    decide(tx, "take_proposal", "detour")
    assert north_of(tx, 1, 300, 310, 330, 340) == [5, 20, 20, 5]
    decide(tx, "take_proposal", JUNCTION)
    assert [vertices(tx, key)[end].tolist() for key, end in ((1, -1), (2, 0), (3, 0))] == [[604, 12]] * 3
    with refused(tx, "55000", "has no proposal"):
        decide(tx, "take_proposal", "ambiguous")


def test_a_junction_beside_a_rejected_stretch_stays(tx):
    lines = ["LINESTRING(0 0, 108 0, 300 0)", "LINESTRING(108 0, 108 90)"]
    load_lines(tx, lines, table="tee", shift=(0, 0))
    moved = {
        1: ["LINESTRING(0 6, 108 6, 300 6)", ("ambiguous", "LINESTRING(40 6, 100 6)")],
        2: ["LINESTRING(108 6, 108 90)"],
    }
    staged_run(tx, moved, "tee")
    tx.execute("SELECT snakes.create_qa_views('tee')")
    side_road = exact(tx, "tee")[1]
    decide(tx, "reject_place", "ambiguous", "tee")
    assert (exact(tx, "tee")[1], joined_pairs(geometries(tx, "tee"))) == (side_road, {(0, 1)})
    east, north = np.diff(shapely.get_coordinates(geometries(tx, "tee")[0]), axis=0).T
    assert np.abs(north / east).max() == pytest.approx(0.25)


def test_a_place_across_the_start_of_a_ring_is_rejected(tx):
    load_lines(tx, ["POLYGON((0 0, 200 0, 200 200, 0 200, 0 0))"], table="lakes", type_="Polygon", shift=(0, 0))
    moved = ["POLYGON((-4 -4, 204 -4, 204 204, -4 204, -4 -4))", ("no_bank", "LINESTRING(-4 30, -4 -4, 30 -4)")]
    staged_run(tx, {1: moved}, "lakes")
    tx.execute("SELECT snakes.create_qa_views('lakes')")
    decide(tx, "reject_place", "no_bank", "lakes")
    ring = shapely.get_coordinates(geometries(tx, "lakes")) - (EAST, NORTH)
    assert ring.round(3).tolist() == [
        [0, 0], [30, 0], [96.667, -4], [204, -4], [204, 204], [-4, 204], [-4, 96.667], [0, 30], [0, 0]
    ]  # fmt: skip


def test_the_calls_on_whole_features_keep_their_meaning(tx):
    mapped = rows(tx, "SELECT geom FROM roads_qa_before WHERE id = 1")
    decide(tx, "take_proposal", "detour")
    open_before = places(tx)
    tx.execute("SELECT snakes.accept('roads', 1)")
    assert places(tx) == {"too_steep": open_before[JUNCTION]}
    tx.execute("SELECT snakes.reopen('roads', 1)")
    assert (places(tx), settled(tx)) == (open_before, [[300, 340]])
    with tx.transaction(force_rollback=True):
        assert one(tx, "SELECT snakes.reopen('roads', 1)") == 1
        assert (statuses(tx)[0], settled(tx)) == ("pending", [])
    tx.execute("SELECT snakes.reject('roads', 1)")
    assert rows(tx, "SELECT geom FROM roads WHERE id = 1") == mapped


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE roads SET geom = %s WHERE id = 1",
        "UPDATE roads_qa_review SET geom = %s WHERE id = 1",
        "SELECT snakes.correct('roads', 1, %s)",
    ],
)
def test_places_that_a_reshape_does_not_touch_stay_open(tx, statement):
    open_before = places(tx)
    del open_before["detour"]
    tx.execute(statement, [place("LINESTRING(0 5, 130 5, 290 5, 320 15, 350 5, 600 5)")])
    assert (places(tx), statuses(tx)[0], decisions(tx)) == (open_before, "review", [("1", "corrected")])
    assert one(tx, "SELECT qa_flags FROM roads WHERE id = 1") == ["ambiguous", "strained"]
    assert one(tx, "SELECT count(*) FROM roads_qa_flags WHERE feature_key = '1'") == 2
    decide(tx, "reject_place", "ambiguous")
    assert (north_of(tx, 1, 130, 320), list(places(tx))) == ([0, 15], [JUNCTION])
    assert settled(tx) == [[1, 233], [290, 350]]
    tx.execute("SELECT snakes.reject('roads', 1)")
    assert north_of(tx, 1, 130, 320) == [5, 15]


def test_a_reshape_that_touches_every_place_accepts_the_feature(tx):
    reshape(tx, 2, line_through((600, 5), (610, 100), (605, 200)))
    assert (statuses(tx)[1], list(places(tx))[-1]) == ("accepted", "strained")


def test_a_doubtful_feature_without_flags_is_a_place(tx):
    run = staged_run(tx, {3: [None]})
    tx.execute(f"""UPDATE snakes.changes SET status = 'not_found' WHERE run_id = {run};
                   UPDATE snakes.runs SET flagged = 1 WHERE run_id = {run};
                   UPDATE roads SET qa_status = 'not_found' WHERE id = 3; SELECT snakes.create_qa_views('roads')""")
    number = places(tx)["not_found"]
    decide(tx, "take_proposal", JUNCTION)
    tx.execute("SELECT snakes.accept_place(%s)", [number])
    assert statuses(tx)[2] == "accepted"


def test_a_deleted_feature_has_no_place(tx):
    tx.execute("DELETE FROM roads WHERE id = 1")
    assert list(places(tx).items()) == [("too_steep", one(tx, "SELECT snakes.next_place('roads')"))]


def test_a_job_leaves_a_place_that_was_accepted_after_its_plan(tx):
    job, before = solved(tx), exact(tx)[0]
    decide(tx, "accept_place", "ambiguous")
    with warnings_of(tx):
        assert finish(tx, job).skipped == 1
    assert (exact(tx)[0], "ambiguous" in places(tx), settled(tx)) == (before, False, [[100, 150]])


def test_a_stretch_of_a_layer_in_degrees_is_rejected_and_no_other_vertex_changes(tx):
    load_lines(tx, MAPPED, table="degrees", shift=(0, 0))
    tx.execute("ALTER TABLE degrees ALTER geom TYPE geometry(LineString, 4326) USING ST_Transform(geom, 4326)")
    mapped = shapely.get_coordinates(geometries(tx, "degrees")[0])
    staged_run(tx, MOVED, "degrees")
    tx.execute("SELECT snakes.create_qa_views('degrees')")
    moved = shapely.get_coordinates(geometries(tx, "degrees")[0])
    decide(tx, "reject_place", "ambiguous", "degrees")
    after = shapely.get_coordinates(geometries(tx, "degrees")[0])
    assert (after[[0, -1]] == moved[[0, -1]]).all()
    assert after[2] == pytest.approx(mapped[1], abs=1e-10)
    decide(tx, "reject_place", JUNCTION, "degrees")
    assert (list(places(tx, "degrees")), len(joined_pairs(geometries(tx, "degrees")))) == (["detour"], 3)


def test_a_flagged_layer_without_the_columns_does_not_pass_for_finished(tx):
    tx.execute("ALTER TABLE roads DROP qa_run_id CASCADE")
    with refused(tx, "55000", "cannot be reviewed"):
        tx.execute("SELECT snakes.next_place('roads')")


def test_only_an_operator_decides(tx):
    number = places(tx)["detour"]
    tx.execute("""CREATE ROLE operator; CREATE ROLE reader; CREATE ROLE stranger;
                  SELECT snakes.grant_rights('roads', 'operator', 'operator');
                  SELECT snakes.grant_rights('roads', 'reader')""")
    with acting_as(tx, "stranger"), refused(tx, "42704", "there is no place"):
        tx.execute("SELECT snakes.accept_place(%s)", [number])
    with acting_as(tx, "reader"):
        assert len(places(tx)) == 3
        for call in (f"reject_place({number})", "next_place('roads')"):
            with refused(tx, "42501", "permission denied"):
                tx.execute(f"SELECT snakes.{call}")
    with acting_as(tx, "operator"):
        run = one(tx, "SELECT snakes.reject_place(snakes.next_place('roads'))")
        assert list(places(tx)) == ["detour", JUNCTION]
        tx.execute("SELECT snakes.revert_run(%s)", [run])
        assert len(places(tx)) == 3


def test_two_operators_are_never_handed_the_same_place(db, db_url):
    flagged_roads(db)
    first, second, third = places(db).values()
    with psycopg.connect(db_url) as uncommitted:
        assert one(uncommitted, "SELECT snakes.next_place('roads')") == first
        assert [one(db, "SELECT snakes.next_place('roads')") for _ in range(2)] == [second, second]
        db.execute("SELECT snakes.accept_place(%s)", [second])
    assert [one(db, "SELECT snakes.next_place('roads', %s)", name) for name in ("a", "b")] == [third, None]
    db.execute("SELECT snakes.release_place('roads', 'a')")
    assert one(db, "SELECT snakes.next_place('roads', 'b', %s::bigint[])", [third]) is None
    db.execute("UPDATE snakes._places SET claimed_until = now()")
    assert one(db, "SELECT snakes.next_place('roads', 'b')") == first


@pytest.mark.parametrize("query", ["SELECT snakes.next_place('many')", "SELECT * FROM many_qa_places LIMIT 1"])
def test_the_next_place_reads_few_rows_however_many_there_are(tx, query):
    tx.execute(f"""
        CREATE TABLE many (id int PRIMARY KEY, geom geometry(LineString, {SRID}));
        INSERT INTO many SELECT n, ST_MakeLine(ST_Point(n * 20, 0, {SRID}), ST_Point(n * 20, 50, {SRID}))
        FROM generate_series(1, 2000) n;
        SELECT snakes.create_qa_views('many');
        CREATE TEMPORARY TABLE run AS SELECT snakes._begin_run('adapt_network', snakes._operated_layer('many')) AS r;
        INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, status, confidence, flags)
        SELECT (r).run_id, id, id, geom, 'review', 1.0 / id, jsonb_build_array(snakes._staged_flag('uphill', 1, geom))
        FROM many, run;
        SELECT snakes._write_changes(r, snakes._operated_layer('many')), snakes._end_run(r, 0) FROM run""")
    read = "SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_xact_user_tables WHERE relname <> 'spatial_ref_sys'"
    tx.execute("CREATE ROLE operator; GRANT SELECT, UPDATE ON many TO operator; SET ROLE operator")
    before = one(tx, read)
    assert one(tx, query)
    assert one(tx, read) - before < 200
