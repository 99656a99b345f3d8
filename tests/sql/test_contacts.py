"""What touched before a write touches after it, or nothing is written."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psycopg
import pytest

from tests.support.office import acting_as, draw, exact, line_through, vertices
from tests.support.terrain import (
    FORK,
    adapt,
    add_terrain,
    follow_hint,
    geometries,
    joined_pairs,
    layer_bytes,
    load_lines,
    off_the_roads,
    one,
    place,
    refused,
    rows,
    wait_until_blocked,
)

RUN = "SELECT adapt_network('roads')"


@pytest.fixture(scope="module")
def drawn(warm_connection):
    with warm_connection.transaction(force_rollback=True):
        add_terrain(warm_connection)
        load_lines(warm_connection, FORK)
        warm_connection.execute("SELECT snakes.prepare_layer('roads')")
        yield


@pytest.fixture
def tx(drawn, tx):
    return tx


def add_trigger(db, body, when="BEFORE"):
    db.execute(f"""
        CREATE FUNCTION own() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN NEW; END $$;
        CREATE TRIGGER own {when} UPDATE ON roads FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION own()""")


def gap(db, other="tracks"):
    return one(db, f"SELECT max((SELECT min(ST_Distance(a.geom, b.geom)) FROM roads a)) FROM {other} b")


@pytest.mark.parametrize(
    ("when", "body"),
    [
        ("BEFORE", "IF OLD.id = 3 THEN NEW.geom := OLD.geom; END IF"),
        ("BEFORE", "IF OLD.id = 3 THEN NEW.geom := ST_SetPoint(NEW.geom, 0, ST_StartPoint(OLD.geom)); END IF"),
        ("AFTER", "UPDATE roads SET geom = OLD.geom WHERE id = OLD.id AND id = 3"),
    ],
)
def test_a_trigger_that_keeps_geometry_is_refused_and_the_remedy_holds_the_junction(tx, when, body):
    add_trigger(tx, body, when)
    with refused(tx, "09000", "did not take"):
        adapt(tx)
    follow_hint(tx, RUN)
    assert adapt(tx).moved == 2
    assert len(joined_pairs(geometries(tx))) == 3


@pytest.mark.parametrize(
    "call", [RUN, "SELECT snakes.reject('roads', 1)", "SELECT snakes.revert_run(max(run_id)) FROM snakes.runs"]
)
def test_a_trigger_that_tears_a_junction_by_a_little_is_refused_in_every_write(tx, call):
    if call != RUN:
        adapt(tx)
    add_trigger(tx, "IF OLD.id = 3 AND NOT NEW.geom = OLD.geom THEN NEW.geom := ST_Translate(NEW.geom, 0, 0.6); END IF")
    with refused(tx, *(("55000", "cannot revert") if "revert" in call else ("09000", "would tear"))):
        tx.execute(call)


def test_a_trigger_that_snaps_to_a_grid_is_welcome_and_the_history_has_what_it_stored(tx):
    before = exact(tx)
    add_trigger(tx, "UPDATE roads SET geom = ST_SnapToGrid(geom, 0.1) WHERE id = NEW.id", "AFTER")
    run = adapt(tx)
    assert exact(tx) == [geom for (geom,) in rows(tx, "SELECT new_geom FROM snakes.changes ORDER BY feature_key")]
    assert adapt(tx, "dry_run => true").moved == 0
    tx.execute("SELECT snakes.revert_run(%s)", [run.run_id])
    assert exact(tx) == before


def test_a_role_that_may_not_see_every_row_moves_none(tx):
    tx.execute("""CREATE ROLE district; SELECT snakes.grant_rights('roads', 'district', 'operator');
                  ALTER TABLE roads ENABLE ROW LEVEL SECURITY; CREATE POLICY west ON roads USING (id < 3)""")
    with acting_as(tx, "district"):
        for call in (RUN, f"SELECT snakes.correct('roads', 1, '{place('LINESTRING(80 60, 160 60)')}')"):
            with refused(tx, "42501", "cannot keep the junctions"):
                tx.execute(call)
        with pytest.raises(psycopg.Error) as caught, tx.transaction():
            adapt(tx)
    tx.execute(caught.value.diag.message_hint.rpartition(": ")[2])
    with acting_as(tx, "district"):
        assert adapt(tx).moved == 3


@pytest.mark.parametrize("miss", [0, 0.3])
def test_a_revert_tears_no_junction_that_was_drawn_since(tx, miss):
    run = adapt(tx).run_id
    key = draw(tx, line_through(np.add(vertices(tx, 3)[-1], (miss, 0)), (200, 150)))
    with refused(tx, "55000", "cannot revert"):
        tx.execute("SELECT snakes.revert_run(%s)", [run])
    tx.execute("DELETE FROM roads WHERE id = %s", [key])
    assert one(tx, "SELECT snakes.revert_run(%s)", run) == 3


def test_a_revert_takes_back_a_near_miss_that_its_run_made(tx):
    with tx.transaction(force_rollback=True):
        adapt(tx)
        end = vertices(tx, 3)[-1]
    draw(tx, line_through((end[0] - 0.3, end[1]), (end[0] - 12, end[1] + 9)), "accepted")
    before = layer_bytes(tx)
    tx.execute("SELECT snakes.revert_run(%s)", [adapt(tx).run_id])
    assert layer_bytes(tx) == before


@pytest.mark.parametrize("miss", [0, 0.3])
def test_an_unlinked_table_is_held_and_flagged_with_the_call_that_moves_it(tx, miss):
    load_lines(tx, [f"LINESTRING(160 {140 + miss}, 160 240)"], table="tracks")
    hints = []
    tx.add_notice_handler(collect := lambda notice: hints.append(notice.message_hint))
    adapt(tx)
    tx.remove_notice_handler(collect)
    assert gap(tx) == pytest.approx(miss)
    assert rows(tx, "SELECT id FROM roads WHERE 'other_table' = ANY (qa_flags)") == [(3,)]
    tx.execute("SELECT snakes.reject('roads', 3), snakes.reopen('roads', 3)")
    assert gap(tx) == pytest.approx(miss)
    tx.execute(next(filter(None, hints)).rpartition(": ")[2])
    assert (gap(tx), rows(tx, "SELECT id FROM roads WHERE qa_status <> 'ok'")) == (0, [])
    assert off_the_roads(tx, "tracks") < 1


@pytest.mark.parametrize(
    "other",
    [
        "TABLE roads",
        "SELECT * FROM roads WHERE id = 1",
        "SELECT ST_Transform(geom, 4326) AS geom FROM roads",
        "SELECT ST_Translate(geom, 0.2, 6) AS geom FROM roads",
        "SELECT (ST_DumpSegments(ST_Segmentize(geom, 10))).geom FROM roads",
        "SELECT ST_AddPoint(geom, ST_Translate(ST_Centroid(geom), 5, 5), 1) AS geom FROM roads",
        "SELECT ST_ConvexHull(ST_Collect(geom)) AS geom FROM roads",
        f"SELECT ST_Translate('{place('LINESTRING(0 0, 320 320)')}'::geometry, 107.2 + i, 0) AS geom"
        " FROM generate_series(-90, 90, 2) i",
        "SELECT 'LINESTRING(0 0, 1 1)'::geometry AS geom",
    ],
    ids=["backup", "part", "degrees", "truth", "pieces", "variant", "land use", "contours", "no system"],
)
def test_copies_followers_and_chance_are_no_neighbours(tx, other):
    with tx.transaction(force_rollback=True):
        adapt(tx)
        alone = exact(tx)
    tx.execute(f"CREATE TABLE other AS {other}")
    run = adapt(tx)
    assert (exact(tx), run.flagged) == (alone, 0)
    assert one(tx, "SELECT snakes.revert_run(%s)", run.run_id) == 3


def test_recording_that_a_layer_is_joined_to_nothing_lets_its_junctions_go(tx):
    load_lines(tx, ["LINESTRING(160 140, 160 240)"], table="tracks")
    adapt(tx)
    tx.execute("SELECT snakes.configure_layer('roads', joined_to => '{}')")
    assert adapt(tx).flagged == 0
    assert gap(tx) > 1


def test_a_linked_table_that_cannot_be_read_is_a_refusal(tx):
    load_lines(tx, ["LINESTRING(160 140, 160 240)"], table="tracks")
    tx.execute("""CREATE ROLE clerk; SELECT snakes.grant_rights('roads', 'clerk', 'operator'),
                  snakes.configure_layer('roads', joined_to => '{tracks}')""")
    with acting_as(tx, "clerk"), pytest.raises(psycopg.errors.InsufficientPrivilege) as caught, tx.transaction():
        adapt(tx)
    tx.execute(caught.value.diag.message_hint.rpartition(": ")[2])
    with acting_as(tx, "clerk"):
        assert (adapt(tx).moved, gap(tx)) == (3, 0)


@pytest.mark.parametrize("layer", ["net.edge_data", "net.edge", "routes"])
def test_a_postgis_topology_is_refused_and_its_copy_is_adapted(tx, layer):
    tx.execute("""
        CREATE EXTENSION postgis_topology; SELECT topology.CreateTopology('net', 25832);
        CREATE TABLE routes (id int PRIMARY KEY);
        SELECT topology.AddTopoGeometryColumn('net', 'public', 'routes', 'topo', 'LINE');
        INSERT INTO routes SELECT id, topology.toTopoGeom(geom, 'net', 1) FROM roads; SET CONSTRAINTS ALL IMMEDIATE""")
    with refused(tx, "0A000", "PostGIS topology"):
        adapt(tx, table=layer)
    follow_hint(tx, f"SELECT adapt_network('{layer}')")
    assert adapt(tx, table=layer.removeprefix("net.") + "_lines").moved == 3
    assert rows(tx, "SELECT * FROM topology.ValidateTopology('net')") == []


def test_a_run_waits_for_an_open_edit_and_refuses_a_snapshot_that_cannot_see_it(db, db_url):
    add_terrain(db)
    load_lines(db, FORK)
    db.execute("SELECT snakes.prepare_layer('roads')")
    with psycopg.connect(db_url) as editor, psycopg.connect(db_url) as runner, ThreadPoolExecutor() as pool:
        runner.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT FROM roads")
        draw(db, "LINESTRING(20 200, 40 200)")
        with refused(runner, "40001", "latest edits"):
            adapt(runner)
        runner.rollback()
        draw(editor, "LINESTRING(164 137, 200 150)")
        run = pool.submit(adapt, runner)
        wait_until_blocked(db, runner)
        editor.commit()
        assert run.result().skipped == 1
    assert (2, 4) in joined_pairs(geometries(db))


def test_a_trigger_that_waits_for_the_commit_is_seen_too(tx):
    tx.execute("""
        CREATE FUNCTION late() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN UPDATE roads SET geom = OLD.geom WHERE id = 3; RETURN NULL; END';
        CREATE CONSTRAINT TRIGGER late AFTER UPDATE ON roads INITIALLY DEFERRED
        FOR EACH ROW WHEN (OLD.id = 3 AND pg_trigger_depth() = 0) EXECUTE FUNCTION late()""")
    with refused(tx, "09000", "would tear"):
        adapt(tx)


def test_no_policy_makes_a_run_overlook_the_pin_of_another_role(tx):
    pin = place("POINT(172 110)")
    tx.execute("""CREATE ROLE second; SELECT snakes.grant_rights('roads', 'second', 'operator');
                  ALTER TABLE roads ENABLE ROW LEVEL SECURITY; CREATE POLICY everything ON roads USING (true)""")
    tx.execute("SELECT snakes.pin('roads', 3, %s)", [pin])
    with acting_as(tx, "second"), suppress(psycopg.errors.InsufficientPrivilege), tx.transaction():
        adapt(tx)
    assert one(tx, "SELECT ST_Distance(geom, %s) FROM roads WHERE id = 3", pin) < 0.01


def test_a_pavement_that_joins_the_roads_is_no_copy_of_them(tx):
    beside = ["LINESTRING(80 68, 160 68)", "LINESTRING(160 68, 240 68)", "LINESTRING(80 60, 80 68)"]
    load_lines(tx, beside, table="tracks")
    adapt(tx)
    assert gap(tx) == 0
