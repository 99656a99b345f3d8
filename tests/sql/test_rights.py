"""What ordinary roles can and cannot do, and names that must stay names."""

import pytest

from tests.support.roles import denied, role
from tests.support.terrain import (
    FORK,
    adapt,
    add_terrain,
    geometries,
    joined_pairs,
    layer_bytes,
    load_lines,
    one,
    refused,
)

HISTORY = ("runs", "changes", "flags", "shift_vectors")


@pytest.fixture
def office(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    tx.execute("""
        CREATE ROLE operator; CREATE ROLE reader; CREATE ROLE stranger;
        SELECT snakes.grant_rights('roads', 'operator', 'operator'), snakes.grant_rights('roads', 'reader')""")
    return tx


def test_only_an_operator_adapts_and_only_readers_see_the_history(office):
    original = layer_bytes(office)
    with role(office, "operator"):
        run = adapt(office).run_id
    with role(office, "reader"):
        assert one(office, "SELECT count(*) FROM snakes.changes") == 3
        with refused(office, "42501", "permission denied for layer"):
            adapt(office)
        with refused(office, "42501", "^permission denied for survey .*\n.*public.dtm"):
            adapt(office, "dry_run => true")
        denied(office, f"SELECT snakes.revert_run({run})")
        denied(office, "SELECT snakes.drop_survey('synthetic')")
    with role(office, "stranger"):
        assert [one(office, f"SELECT count(*) FROM snakes.{table}") for table in HISTORY] == [0] * 4
        with refused(office, "42501", "may not read it"):
            adapt(office, "dry_run => true")
    with role(office, "operator"):
        office.execute(f"SELECT snakes.revert_run({run})")
    assert layer_bytes(office) == original


def test_history_cannot_be_forged(office):
    run = adapt(office).run_id
    with role(office, "operator"):
        denied(office, "UPDATE snakes.changes SET old_geom = new_geom")
        denied(office, "DELETE FROM snakes.runs")
        denied(office, "UPDATE snakes.runs SET state = 'running'")
        denied(office, "UPDATE snakes.runs SET state = 'reverted', reverted_by = 'reader'")
        denied(
            office, f"INSERT INTO snakes.flags (run_id, feature_key, code, geom) VALUES ({run}, 1, '', 'POINT(0 0)')"
        )
        denied(office, "INSERT INTO snakes.runs (operation, run_by) VALUES ('x', 'reader')")
        office.execute(f"SELECT snakes.revert_run({run})")
    assert one(office, "SELECT reverted_by FROM snakes.runs") == "operator"


def test_row_policies_of_the_layer_hold(office):
    adapt(office, "dry_run => true")
    office.execute("""
        ALTER TABLE roads ENABLE ROW LEVEL SECURITY;
        CREATE POLICY see ON roads FOR SELECT USING (true); CREATE POLICY edit ON roads FOR UPDATE USING (id < 3)""")
    before = layer_bytes(office)
    with role(office, "operator"):
        assert one(office, "SELECT count(*) FROM snakes.changes") == 0
        assert adapt(office).skipped == 1
    assert layer_bytes(office)[2] == before[2]
    assert len(joined_pairs(geometries(office))) == 3


def test_odd_names_stay_names(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    tx.execute("""
        CREATE SCHEMA "A b";
        CREATE TABLE "A b"."x""; DROP TABLE dtm; %s $1" AS
        SELECT 'it''s ' || id AS "Key %I", geom AS "g"" $q$", 1 AS feature, 2 AS t, 3 AS x FROM roads;
        ALTER TABLE "A b"."x""; DROP TABLE dtm; %s $1" ADD PRIMARY KEY ("Key %I")""")
    table = '"A b"."x""; DROP TABLE dtm; %s $1"'
    summary = adapt(tx, "ids => ARRAY['it''s 1', 'it''s 2']", table)
    assert summary.moved == 2
    assert one(tx, "SELECT edges FROM snakes.build_topology(%s)", table) == 3
    assert one(tx, "SELECT maximum FROM snakes.compare(%s, %s)", table, table) < 1e-6
    assert one(tx, "SELECT snakes.revert_run(%s)", summary.run_id) == 2


def seen(db):
    tables = ("changes", "shift_vectors", "road_measures", "road_verdicts", "decisions")
    return {key for table in tables for (key,) in db.execute(f"SELECT feature_key FROM snakes.{table}")}


def test_a_role_s_own_history_is_readable_only_as_far_as_the_layer_is_now(office):
    with role(office, "operator"):
        office.execute("SELECT adapt_network('roads'), measure_roads('roads'), assess_roads('roads')")
        office.execute("SELECT snakes.accept('roads', ARRAY[1, 3])")
    for change, keys in [
        ("SELECT", {"1", "2", "3"}),
        ("ALTER TABLE roads ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON roads USING (id = 1)", {"1"}),
        ("REVOKE ALL ON roads FROM operator; GRANT SELECT (id, name) ON roads TO operator", set()),
        ("REVOKE ALL ON roads FROM operator; GRANT SELECT (id, geom) ON roads TO operator", {"1", "2", "3"}),
        ("REVOKE ALL ON roads FROM operator", set()),
        ("DROP TABLE roads", set()),
    ]:
        with office.transaction(force_rollback=True):
            office.execute(change)
            with role(office, "operator"):
                assert seen(office) == keys, change


def test_an_owner_keeps_its_history_of_a_layer_that_it_has_dropped(office):
    office.execute("ALTER TABLE roads OWNER TO operator")
    with role(office, "operator"):
        adapt(office)
        office.execute("DROP TABLE roads")
        assert one(office, "SELECT count(old_geom) FROM snakes.changes") == 3


@pytest.mark.parametrize("call", ["adapt_network('roads')", "assess_roads('roads')"])
def test_only_a_revert_marks_a_run_as_reverted(office, call):
    run = one(office, f"SELECT run_id FROM {call}")
    with role(office, "operator"):
        denied(office, "UPDATE snakes.runs SET state = 'reverted', reverted_by = current_user")
        assert one(office, "SELECT snakes.revert_run(%s)", run) == 3


def test_the_history_of_a_view_has_the_rows_that_it_shows_to_a_role(office):
    office.execute("""CREATE VIEW shown AS SELECT * FROM roads WHERE id = 1 OR current_user <> 'stranger';
                      GRANT SELECT ON shown TO stranger""")
    adapt(office, table="shown")
    with role(office, "stranger"):
        assert seen(office) == {"1"}
