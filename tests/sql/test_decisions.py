"""Accepting, rejecting and correcting, by function and by editing a field."""

import numpy as np
import pytest
import shapely

from tests.support.office import decisions, draw, exact, line_through, operations, reshape, statuses, vertices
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
    rows,
    street_grid,
)


@pytest.fixture(scope="module")
def adapted(warm_connection):
    """The fork after a run, with its views. Yields the mapped geometries."""
    with warm_connection.transaction(force_rollback=True):
        add_terrain(warm_connection)
        load_lines(warm_connection, FORK)
        mapped = exact(warm_connection)
        adapt(warm_connection)
        warm_connection.execute("SELECT snakes.create_qa_views('roads'); UPDATE roads SET qa_status = 'ok'")
        yield mapped


@pytest.fixture
def tx(adapted, tx):
    return tx


def under_review(db):
    db.execute("UPDATE roads SET qa_status = 'review'")


def last_run(db):
    return one(db, "SELECT max(run_id) FROM snakes.runs")


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT snakes.reject('roads', 3)",
        "UPDATE roads SET qa_status = 'rejected' WHERE id = 3",
        "UPDATE roads_qa_review SET qa_status = 'rejected' WHERE id = 3",
    ],
)
def test_rejecting_restores_the_feature_and_its_neighbours_follow(tx, adapted, statement):
    tx.execute("UPDATE roads SET qa_status = 'review' WHERE id = 3")
    before, far_end = layer_bytes(tx), vertices(tx, 1)[0]
    tx.execute(statement)
    assert exact(tx)[2] == adapted[2]
    assert len(joined_pairs(geometries(tx))) == 3
    assert (vertices(tx, 1)[0] == far_end).all()
    assert statuses(tx) == ["review", "review", "rejected"]
    assert rows(tx, "SELECT feature_key, code FROM roads_qa_flags WHERE cause IS NOT NULL ORDER BY 1") == [
        ("1", "junction_moved"),
        ("2", "junction_moved"),
    ]
    assert rows(tx, "SELECT decision, old_status, decided_by = current_user FROM snakes.decisions") == [
        ("rejected", "review", True)
    ]
    tx.execute("SELECT snakes.revert_run(%s)", [last_run(tx)])
    assert layer_bytes(tx) == before


def test_rejecting_all_one_by_one_after_two_runs_gives_the_map_back(tx, adapted):
    adapt(tx)
    for key in (2, 3, 1):
        assert one(tx, "SELECT snakes.reject('roads', %s)", key) == 1
        assert len(joined_pairs(geometries(tx))) == 3
    assert exact(tx) == adapted
    assert adapt(tx).features == 0


def test_a_junction_with_an_accepted_line_stays(tx):
    tx.execute("SELECT snakes.accept('roads', 1, note => 'seen on site')")
    before = exact(tx)
    tx.execute("SELECT snakes.reject('roads', 3)")
    assert exact(tx)[:2] == before[:2]
    assert len(joined_pairs(geometries(tx))) == 3
    assert vertices(tx, 3)[-1].tolist() == [164, 137]
    assert rows(tx, "SELECT decision, note FROM roads_qa_decisions ORDER BY id") == [
        ("accepted", "seen on site"),
        ("rejected", None),
    ]


@pytest.mark.parametrize("rejected", [[1], [2], [3], [2, 1], [1, 2, 3]])
def test_junctions_in_the_middle_of_a_line_survive(tx, rejected):
    """A street without inner vertices but one, a road that ends on it, and one that crosses it at that vertex."""
    lines = ["LINESTRING(20 60, 160 60, 240 60)", "LINESTRING(60 60, 60 140)", "LINESTRING(160 10, 160 60, 160 140)"]
    load_lines(tx, lines, table="tees")
    mapped = exact(tx, "tees")
    adapt(tx, table="tees")
    for key in rejected:
        tx.execute("SELECT snakes.reject('tees', %s)", [key])
    street, ending, crossing = geometries(tx, "tees")
    assert street.distance(shapely.get_point(ending, 0)) < 1e-6
    assert joined_pairs([street, crossing])
    assert [exact(tx, "tees")[key - 1] for key in rejected] == [mapped[key - 1] for key in rejected]


def test_a_line_that_was_snapped_on_later_follows_a_rejection(tx, adapted):
    tx.execute("UPDATE roads SET geom = ST_Segmentize(geom, 10) WHERE id = 1")  # as topological editing does
    draw(tx, line_through(vertices(tx, 1)[2], (100, 20)))
    tx.execute("SELECT snakes.reject('roads', 1)")
    street, *_, drawn = geometries(tx)
    assert exact(tx)[0] == adapted[0]
    assert street.distance(shapely.get_point(drawn, 0)) < 1e-6
    assert statuses(tx)[3] == "pending"


def test_a_correction_takes_its_junction_along_and_later_runs_leave_it(tx):
    under_review(tx)
    tx.execute("SELECT snakes.accept('roads', 1)")
    wanted = place("LINESTRING(162 61, 170 100, 162 140)")
    tx.execute("UPDATE roads_qa_review SET geom = %s, note = 'by orthophoto' WHERE id = 3", [wanted])
    adapt(tx)
    assert one(tx, "SELECT ST_AsEWKB(geom) = ST_AsEWKB(%s::geometry) FROM roads WHERE id = 3", wanted)
    assert len(joined_pairs(geometries(tx))) == 3
    assert statuses(tx)[::2] == ["accepted", "accepted"]
    assert rows(tx, "SELECT note, NOT old_geom = new_geom FROM snakes.decisions WHERE decision = 'corrected'") == [
        ("by orthophoto", True)
    ]


@pytest.mark.parametrize("points", [[(161, 140), (161, 61)], [(160, 100), (160, 140)]], ids=["reversed", "shortened"])
def test_a_correction_drags_no_neighbour_far(tx, points):
    before = geometries(tx)
    tx.execute("SELECT snakes.correct('roads', 3, %s)", [place(line_through(*points))])
    assert shapely.hausdorff_distance(before[:2], geometries(tx)[:2]).max() < 3


def test_reshaping_an_adapted_line_of_an_unwatched_layer_is_a_correction(tx):
    reshape(tx, 3, line_through(vertices(tx, 3)[0], (166, 100), (166, 140)))
    tx.execute("UPDATE roads SET name = 'renamed', id = id + 10 * (id = 2)::int")
    tx.execute("UPDATE roads SET geom = ST_Reverse(geom) WHERE id = 1")
    assert statuses(tx) == ["ok", "accepted", "ok"]
    assert decisions(tx) == [("3", "corrected")]
    corrected = exact(tx)[1]
    adapt(tx)
    assert exact(tx)[1] == corrected
    assert one(tx, "SELECT snakes.reject('roads', 3)") == 1
    assert exact(tx)[1] == corrected


def test_reshaping_many_lines_at_once_accepts_none(tx):
    tx.execute("UPDATE roads SET geom = ST_Translate(geom, 1, 0)")
    assert (statuses(tx), decisions(tx)) == (["pending"] * 3, [])


def test_rejecting_in_any_order_keeps_all_junctions_and_ends_at_the_map(tx):
    load_lines(tx, street_grid(), table="grid")
    mapped, junctions = exact(tx, "grid"), joined_pairs(geometries(tx, "grid"))
    adapt(tx, table="grid")
    for keys in np.split(np.random.default_rng(5).permutation(24) + 1, [1, 2, 5, 9, 16]):
        tx.execute("SELECT snakes.reject('grid', %s)", [keys.tolist()])
        assert joined_pairs(geometries(tx, "grid")) == junctions
    assert exact(tx, "grid") == mapped


def test_new_lines_are_pending_whatever_they_copied(tx):
    tx.execute("""INSERT INTO roads (geom, qa_status, qa_flags, qa_run_id)
                  SELECT ST_Translate(geom, 0, 100), qa_status, '{seam}', qa_run_id FROM roads WHERE id = 1""")
    draw(tx, "LINESTRING(0 0, 9 9)", "accepted")
    draw(tx, None)
    assert rows(tx, "SELECT qa_status, qa_flags, qa_run_id FROM roads WHERE id > 3 ORDER BY id") == [
        ("pending", None, None),
        ("accepted", None, None),
        (None, None, None),
    ]


def test_reopening(tx):
    verdict = one(tx, "SELECT status FROM snakes.changes WHERE feature_key = '1'")
    tx.execute("UPDATE roads SET qa_status = 'accepted' WHERE id < 3")
    assert one(tx, "SELECT snakes.accept('roads', '{1,2}')") == 0
    tx.execute("SELECT snakes.reject('roads', 3); UPDATE roads SET qa_status = 'pending' WHERE id = 2")
    assert one(tx, "SELECT snakes.reopen('roads', ARRAY[1, 2, 3])") == 2
    assert statuses(tx) == [verdict, "pending", "pending"]
    assert sorted(decisions(tx)[3:]) == [("1", "reopened"), ("2", "reopened"), ("3", "reopened")]


def test_an_unrecorded_edit_is_never_overwritten_by_a_rejection(tx):
    tx.execute("SELECT snakes.drop_qa_views('roads'); UPDATE roads SET geom = ST_Translate(geom, 1, 0) WHERE id = 3")
    with refused(tx, "55000", "cannot restore feature 3"):
        tx.execute("SELECT snakes.reject('roads', ARRAY[1, 3])")
    assert operations(tx) == ["adapt_network"]


def test_polygons_keep_their_shared_edge(tx):
    squares = ["POLYGON((0 0, 50 0, 50 50, 0 50, 0 0))", "POLYGON((50 0, 100 0, 100 50, 50 50, 50 0))"]
    load_lines(tx, squares, table="lakes", type_="Polygon", shift=(0, 0))
    tx.execute("SELECT snakes.create_qa_views('lakes')")
    tx.execute("SELECT snakes.correct('lakes', 1, %s)", [place("POLYGON((0 0, 53 0, 53 50, 0 50, 0 0))")])
    left, right = geometries(tx, "lakes")
    assert (left.intersection(right).area, left.intersection(right).length) == pytest.approx((0, 50))
    assert right.is_valid
    assert np.isclose(left.union(right).area, 5000)
    with refused(tx, "22023", "would become invalid"):
        tx.execute("SELECT snakes.correct('lakes', 1, %s)", [place("POLYGON((0 0, 53 50, 53 0, 0 50, 0 0))")])


@pytest.mark.parametrize(
    ("statement", "sqlstate", "words"),
    [
        *[(f"SELECT snakes.{verb}(NULL, 1)", "22004", "layer") for verb in ("accept", "reject", "reopen")],
        *[(f"SELECT snakes.{verb}('roads', NULL)", "22004", "ids") for verb in ("accept", "reject", "reopen")],
        ("SELECT snakes.accept('roads', ARRAY[1, 99])", "P0002", "no feature 99"),
        ("SELECT snakes.accept('roads', ARRAY[1, NULL])", "P0002", "no feature NULL"),
        ("SELECT snakes.reject('roads', '')", "22023", "not keys"),
        ("SELECT snakes.reject('roads', 'NaN'::float8)", "22023", "not keys"),
        ("SELECT snakes.reject('roads', 1e30)", "22023", "not keys"),
        ("SELECT snakes.accept('dtm', 1)", "42804", "no geometry column"),
        ("SELECT snakes.correct('roads', 1, NULL)", "22004", "geom"),
        ("SELECT snakes.correct('roads', 1, 'LINESTRING EMPTY')", "22023", "one feature and a geometry"),
        ("SELECT snakes.correct('roads', ARRAY[1, 2], 'LINESTRING(0 0, 1 1)')", "22023", "one feature"),
        ("SELECT snakes.correct('roads', 1, 'POINT(0 0)')", "42804", "wrong geometry type"),
        ("SELECT snakes.correct('roads', 1, 'LINESTRING(0 0, NaN 1)')", "54000", "impossible"),
        ("SELECT snakes.correct('roads', 1, 'LINESTRING(0 0 0, 1 1 1)')", "22023", "Z or M"),
        ("SELECT snakes.correct('roads', 1, 'SRID=4326;LINESTRING(0 0, 1 1)')", "22023", "SRIDs"),
        ("UPDATE roads SET qa_status = 'acepted'", "22023", "cannot be set to 'acepted'"),
        ("UPDATE roads_qa_review SET qa_status = 'ok'", "22023", "cannot be set to 'ok'"),
        ("UPDATE roads_qa_review SET priority = 1000", "0A000", "only decisions"),
        ("UPDATE roads_qa_review SET note = 'would be lost'", "0A000", "only decisions"),
    ],
)
def test_refusals(tx, statement, sqlstate, words):
    under_review(tx)
    with refused(tx, sqlstate, words):
        tx.execute(statement)


def test_a_rejection_that_no_trigger_saw_is_carried_out_by_the_function(tx, adapted):
    tx.execute("SELECT snakes.drop_qa_views('roads'); UPDATE roads SET qa_status = 'rejected' WHERE id = 1")
    assert [one(tx, "SELECT snakes.reject('roads', 1)") for _ in range(2)] == [1, 0]
    assert exact(tx)[0] == adapted[0]
