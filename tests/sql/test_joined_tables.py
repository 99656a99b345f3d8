"""A network in several tables, partitions or children, or partly behind a view. The terrain is synthetic."""

import pytest
import shapely

from tests.support.terrain import (
    FORK,
    adapt,
    add_terrain,
    joined_pairs,
    layer_bytes,
    load_lines,
    off_the_roads,
    one,
    place,
    refused,
    rows,
)

BOTH = "'{streets,tracks}'"
EVERYTHING = "(SELECT geom FROM streets UNION ALL SELECT ST_Transform(geom, 25832) FROM tracks) everything"


@pytest.fixture
def two(tx):
    """The fork in two tables, which both have a key 1."""
    add_terrain(tx)
    load_lines(tx, FORK[:2], table="streets")
    load_lines(tx, FORK[2:], table="tracks")
    tx.execute("SELECT snakes.prepare_layer('streets'), snakes.prepare_layer('tracks')")
    return tx


def junctions(db, source=EVERYTHING):
    return len(joined_pairs(shapely.from_wkb([data for (data,) in rows(db, f"SELECT geom FROM {source}")])))


def test_two_tables_are_adapted_and_reverted_as_one(two):
    before = layer_bytes(two, "streets"), layer_bytes(two, "tracks")
    load_lines(two, FORK)
    adapt(two)
    [(run, features, moved)] = rows(two, f"SELECT run_id, features, moved FROM adapt_networks({BOTH})")
    assert (features, moved) == (3, 3)
    assert sorted(rows(two, f"SELECT geom FROM {EVERYTHING}")) == sorted(rows(two, "SELECT geom FROM roads"))

    with refused(two, "55000", f"(?s)cannot revert.*Revert run {run}"):
        two.execute("SELECT snakes.revert_run(qa_run_id) FROM (SELECT qa_run_id FROM tracks) t")
    assert one(two, "SELECT snakes.revert_run(%s)", run) == 3
    assert (layer_bytes(two, "streets"), layer_bytes(two, "tracks")) == before


def test_a_sheet_takes_the_shifts_of_every_table(two):
    run = one(two, f"SELECT run_id FROM adapt_networks({BOTH})")
    load_lines(two, ["POINT(160 135)"], table="signs", type_="Point")
    two.execute("SELECT rubber_sheet('signs', %s, reach => 20)", [run])
    assert one(two, "SELECT ST_X(geom) FROM signs") == pytest.approx(500_160, abs=0.5)
    with refused(two, "55000", "cannot carry"):
        two.execute("SELECT rubber_sheet('tracks', %s)", [run])


def test_a_revert_does_not_tear_a_later_junction_with_another_table(two):
    run = one(two, f"SELECT run_id FROM adapt_networks({BOTH})")
    two.execute("""INSERT INTO tracks (geom) SELECT ST_MakeLine(p, ST_Translate(p, 0, 30))
                   FROM streets, ST_StartPoint(geom) p WHERE id = 1""")
    with refused(two, "55000", "cannot revert"):
        two.execute("SELECT snakes.revert_run(%s)", [run])


def test_an_edit_of_one_table_during_the_run_holds_the_other(two):
    run = one(
        two, f"SELECT snakes._solve_blocks(snakes._plan_networks({BOTH}, NULL, 'road', NULL, NULL, 30, false, NULL))"
    )
    two.execute("UPDATE tracks SET qa_status = 'accepted'")
    assert rows(two, "SELECT moved, skipped FROM snakes._finish_network(%s)", run) == [(2, 1)]
    assert junctions(two) == 3


@pytest.mark.parametrize(
    "link", ["snakes.configure_layer('tracks', joined_to => '{streets}')", f"adapt_networks({BOTH}, ids => '{{}}')"]
)
def test_a_run_on_one_table_of_a_known_network_holds_the_junctions(two, link):
    two.execute(f"SELECT {link}")
    assert adapt(two, table="streets").moved == 2 and junctions(two) == 3
    assert adapt(two, table="tracks").moved == 1 and junctions(two) == 3


def test_the_road_tables_of_postnas_are_one_network_unasked(two):
    two.execute("ALTER TABLE streets RENAME TO ax_strassenachse; ALTER TABLE tracks RENAME TO ax_fahrwegachse")
    assert adapt(two, table="ax_fahrwegachse").moved == 1
    assert junctions(two, "ax_strassenachse UNION ALL SELECT geom FROM ax_fahrwegachse") == 3


def test_decisions_and_watches_keep_the_tables_joined(two):
    two.execute(f"SELECT adapt_networks({BOTH}), snakes.watch('streets'), snakes.watch('tracks')")
    two.execute("SELECT snakes.reject('tracks', 1)")
    assert junctions(two) == 3
    # A GIS saves one table after the other, so the second line is snapped to where the first was drawn.
    two.execute("INSERT INTO streets (geom) VALUES (%s)", [place("LINESTRING(264 190, 264 257)")])
    two.execute("INSERT INTO tracks (geom) VALUES (%s)", [place("LINESTRING(264 257, 190 257)")])
    assert junctions(two) == 4


def test_a_deferred_watch_adapts_the_edits_of_both_tables_together(two):
    two.execute("""SELECT snakes.configure_layer('streets', joined_to => '{tracks}');
                   SELECT snakes.watch(t, mode => 'deferred') FROM unnest('{streets,tracks}'::regclass[]) t;
                   UPDATE streets SET qa_status = 'pending'; UPDATE tracks SET qa_status = 'pending'""")
    for _ in range(2):
        two.execute("SELECT snakes._work(NULL, 100, NULL, true)")
    assert junctions(two) == 3 and off_the_roads(two, EVERYTHING) < 0.5
    assert one(two, "SELECT ST_Distance(ST_StartPoint(geom), %s::geometry) FROM tracks", place("POINT(160 60)")) < 0.5
    assert rows(two, "TABLE snakes.queue") == []


PARTS = {
    "partition": """
        CREATE TABLE whole (LIKE roads INCLUDING ALL) PARTITION BY LIST (id);
        CREATE TABLE part PARTITION OF whole FOR VALUES IN (3); CREATE TABLE rest PARTITION OF whole DEFAULT;
        INSERT INTO whole TABLE roads""",
    "child": """
        CREATE TABLE whole (LIKE roads INCLUDING ALL); CREATE TABLE part () INHERITS (whole);
        CREATE TABLE rest () INHERITS (whole);
        INSERT INTO part SELECT * FROM roads WHERE id = 3; INSERT INTO rest SELECT * FROM roads WHERE id < 3""",
    "view": "ALTER TABLE roads RENAME TO whole; CREATE VIEW part AS SELECT * FROM whole WHERE id = 3",
}


@pytest.mark.parametrize("form", PARTS)
def test_a_run_on_a_part_of_a_table_holds_its_junctions_with_the_rest(tx, form):
    add_terrain(tx)
    load_lines(tx, FORK, table="copy")
    load_lines(tx, FORK)
    tx.execute(PARTS[form])
    source = adapt(tx, table="copy").run_id
    for call in ("adapt_network('part')", f"rubber_sheet('part', {source})"):
        with tx.transaction(force_rollback=True):
            assert one(tx, f"SELECT moved FROM {call}") == 1
            assert junctions(tx, "whole") == 3


def test_a_view_does_not_hide_a_decision(fork):
    fork.execute("CREATE VIEW v AS SELECT id, geom FROM roads; SELECT snakes.accept('roads', 1)")
    assert adapt(fork, table="v").features == 2


def test_a_table_may_be_named_only_once(two):
    for layers in ("{}", "{streets,streets}"):
        with refused(two, "22023", "each table once"):
            two.execute("SELECT adapt_networks(%s)", [layers])
