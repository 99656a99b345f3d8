"""Pins, and what later runs make of decisions, with the real solver on the synthetic terrain."""

import pytest
import shapely

from tests.support.office import decisions, exact, operations, places, staged_run, statuses
from tests.support.terrain import (
    FORK,
    adapt,
    add_terrain,
    geometries,
    joined_pairs,
    layer_bytes,
    load_lines,
    one,
    place,
    refused,
)


@pytest.fixture(scope="module")
def adapted(warm_connection):
    with warm_connection.transaction(force_rollback=True):
        add_terrain(warm_connection)
        load_lines(warm_connection, FORK)
        adapt(warm_connection)
        warm_connection.execute("SELECT snakes.create_qa_views('roads')")
        yield


@pytest.fixture
def tx(adapted, tx):
    return tx


def pin(db, key, wkt, table="roads"):
    return one(db, "SELECT snakes.pin(%s, %s, %s)", table, key, place(wkt))


def distance(db, key, wkt, table="roads"):
    query = f"SELECT ST_Distance(snakes._outline(geom), %s::geometry) FROM {table} WHERE id = %s"
    return one(db, query, place(wkt), key)


@pytest.mark.parametrize("point", ["POINT(110 67)", "POINT(157 66)", "POINT(70 64)"], ids=["middle", "junction", "end"])
def test_a_pin_is_one_run_that_keeps_junctions_and_can_be_reverted(tx, point):
    before = layer_bytes(tx)
    run = pin(tx, 1, point)
    assert distance(tx, 1, point) < 0.01
    assert len(joined_pairs(geometries(tx))) == 3
    assert (operations(tx), decisions(tx)) == (["adapt_network", "pin"], [("1", "pinned")])
    tx.execute("SELECT snakes.revert_run(%s)", [run])
    assert layer_bytes(tx) == before
    assert one(tx, "SELECT count(*) FROM snakes._decided_places(snakes._operated_layer('roads'))") == 0


def test_a_second_click_replaces_the_pin(tx):
    pin(tx, 1, "POINT(110 67)")
    pin(tx, 1, "POINT(110 65)")
    pins = one(tx, "SELECT pins FROM snakes._decided_places(snakes._operated_layer('roads'))")
    assert shapely.from_wkb(pins).equals(shapely.from_wkt(place("POINT(110 65)").partition(";")[2]))


def test_a_pin_leaves_the_places_far_from_it_open(tx):
    load_lines(tx, ["LINESTRING(20 260, 2000 260)"], table="long", shift=(0, 0))
    flags = ("ambiguous", "LINESTRING(90 260, 120 260)"), ("uphill", "LINESTRING(900 260, 950 260)")
    staged_run(tx, {1: [None, *flags]}, "long")
    tx.execute("SELECT snakes.create_qa_views('long')")
    before = places(tx, "long")
    pin(tx, 1, "POINT(100 261)", "long")
    assert places(tx, "long")["uphill"] == before["uphill"]
    assert before["ambiguous"] not in places(tx, "long").values()


def test_an_accepted_feature_can_be_pinned_and_stays_accepted(tx):
    tx.execute("SELECT snakes.accept('roads', ARRAY[1, 2, 3])")
    others = exact(tx)[1:]
    pin(tx, 1, "POINT(110 67)")
    assert (distance(tx, 1, "POINT(110 67)") < 0.01, statuses(tx), exact(tx)[1:]) == (True, ["accepted"] * 3, others)


def test_the_outline_of_a_polygon_can_be_pinned(tx):
    load_lines(tx, ["POLYGON((90 190, 130 190, 130 230, 90 230, 90 190))"], table="lakes", type_="Polygon")
    pin(tx, 1, "POINT(110 182)", "lakes")
    assert (distance(tx, 1, "POINT(110 182)", "lakes") < 0.01, geometries(tx, "lakes")[0].is_valid) == (True, True)


@pytest.mark.parametrize(
    ("arguments", "sqlstate", "words"),
    [
        (f"1, '{place('POINT(110 200)')}'", "22023", "too far"),
        (f"1, '{place('LINESTRING(110 60, 120 60)')}'", "22023", "one point"),
        ("1, 'SRID=4326;POINT(NaN 0)'", "22023", "pin"),
        (f"ARRAY[1, 2], '{place('POINT(110 60)')}'", "22023", "one feature"),
        (f"9, '{place('POINT(110 60)')}'", "P0002", "no feature 9"),
    ],
)
def test_refusals(tx, arguments, sqlstate, words):
    with refused(tx, sqlstate, words):
        tx.execute(f"SELECT snakes.pin('roads', {arguments})")


def test_later_runs_keep_pins_and_decided_stretches_and_adapt_the_rest(tx):
    load_lines(tx, ["LINESTRING(10 260, 310 260)"], table="street", shift=(0, 5))
    staged_run(tx, {1: ["LINESTRING(10 264, 310 264)", ("ambiguous", "LINESTRING(80 264, 120 264)")]}, "street")
    tx.execute("SELECT snakes.create_qa_views('street'); SELECT snakes.reject_place(snakes.next_place('street'))")
    with tx.transaction(force_rollback=True):
        adapt(tx, table="street")
        assert distance(tx, 1, "POINT(220 260)", "street") < 1
        assert distance(tx, 1, "POINT(100 265)", "street") < 1e-6
    pin(tx, 1, "POINT(280 263)", "street")
    for _ in range(2):
        adapt(tx, table="street")
        assert max(distance(tx, 1, point, "street") for point in ("POINT(100 265)", "POINT(280 263)")) < 1e-6
        assert not one(
            tx, "SELECT count(*) FROM street_qa_places WHERE ST_DWithin(geom, %s, 10)", place("POINT(100 265)")
        )
