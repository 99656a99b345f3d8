"""Kinds of places, their rank, and deciding on many at once. The runs' results are made up."""

import pytest

from pgsnakes._postgres.extension.sources import current_sources
from tests.support.office import acting_as, exact, places, staged_run, statuses
from tests.support.terrain import add_terrain, layer_bytes, load_lines, one, place, refused, rows

STREAMS = [f"LINESTRING(0 {y}, 300 {y})" for y in (0, 100, 200)]
FLAGS = {
    1: [None, ("culvert", "POINT(50 0)"), ("culvert", "POINT(150 0)"), ("weir", "POINT(250 0)")],
    2: [None, ("culvert", "POINT(50 100)"), ("ambiguous", "LINESTRING(40 100, 90 100)")],
    3: [None, ("culvert", "POINT(50 200)")],
}


@pytest.fixture
def tx(tx):
    add_terrain(tx)
    load_lines(tx, STREAMS, shift=(0, 0))
    staged_run(tx, FLAGS)
    tx.execute("SELECT snakes.create_qa_views('roads')")
    return tx


def kinds(db):
    return [kind for (kind,) in rows(db, "SELECT kind FROM roads_qa_places")]


def test_a_place_is_a_culvert_only_if_it_is_nothing_else(tx):
    assert kinds(tx) == ["ambiguous", "culvert", "culvert", "weir", "culvert"]
    assert one(tx, "SELECT snakes.next_place('roads', kind => 'weir')") == places(tx)["weir"]
    assert one(tx, "SELECT snakes.next_place('roads', kind => 'uphill')") is None
    with refused(tx, "22023", "no kind of place"):
        tx.execute("SELECT snakes.next_place('roads', kind => 'culverts')")


def test_all_places_of_a_kind_are_accepted_in_one_run(tx):
    tx.execute("CREATE ROLE operator; SELECT snakes.grant_rights('roads', 'operator', 'operator')")
    before, shapes, ids = layer_bytes(tx), exact(tx), rows(tx, "SELECT id FROM roads_qa_places WHERE kind = 'culvert'")
    with acting_as(tx, "operator"):
        run = one(tx, "SELECT snakes.accept_places('roads', 'culvert', 'seen')")
        assert (kinds(tx), statuses(tx), exact(tx)) == (["ambiguous", "weir"], ["review", "review", "ok"], shapes)
        assert rows(tx, "SELECT place_id FROM snakes.decisions WHERE note = 'seen' ORDER BY 1") == sorted(ids)
        assert one(tx, "SELECT snakes.accept_places('roads', 'culvert')") is None
        tx.execute("SELECT snakes.revert_run(%s)", [run])
    assert (layer_bytes(tx), len(kinds(tx))) == (before, 5)


def test_accepting_all_leaves_the_place_of_another_operator(tx):
    theirs, _ = (one(tx, "SELECT snakes.next_place('roads', %s)", name) for name in ("other", "me"))
    tx.execute("SELECT snakes.accept_places('roads', operator => 'me')")
    assert list(places(tx).values()) == [theirs]


def test_the_places_of_an_earlier_release_get_their_kind(tx):
    tx.execute("UPDATE snakes._places SET kind = NULL")
    tx.execute(current_sources().migrations["0017b_places.after.sql"])
    assert one(tx, "SELECT snakes.next_place('roads', kind => 'weir')") == places(tx)["weir"]


@pytest.mark.parametrize("code", ["far_off", "no_match", "no_lidar"])
def test_one_doubt_about_a_district_is_one_place(tx, code):
    staged_run(tx, {key: [None, (code, line)] for key, line in enumerate(STREAMS, 1)})
    assert rows(tx, "SELECT kind, feature_keys FROM roads_qa_places") == [(code, "1, 2, 3")]
    tx.execute("SELECT snakes.accept_place(snakes.next_place('roads'))")
    assert statuses(tx) == ["accepted"] * 3


def test_a_place_without_a_feature_is_listed_handed_out_and_shown(tx):
    number = one(
        tx,
        """INSERT INTO snakes._places (place_id, layer_id, priority, kind, geom)
           VALUES (nextval('snakes._place_ids'), snakes._layer_id('roads'), 99, 'detour', %s) RETURNING place_id""",
        place("LINESTRING(0 50, 80 50)"),
    )
    first = "SELECT id, codes, feature_keys, has_proposal, length FROM roads_qa_places LIMIT 1"
    assert rows(tx, first) == [(number, "detour", None, True, 80)]
    shown = one(tx, "SELECT snakes._show_place('roads', snakes.next_place('roads'))")
    assert (shown["kinds"]["detour"], shown["place"]["features"], shown["place"]["length"]) == (1, [], 80)
    assert shown["place"]["proposal"]
    tx.execute("SELECT snakes.accept_places('roads')")
    assert kinds(tx) == ["detour"]
