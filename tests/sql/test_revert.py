"""Undoing runs."""

import pytest

from tests.support.terrain import FORK, adapt, layer_bytes, load_lines, one, place, refused


def revert(db, run):
    return one(db, "SELECT snakes.revert_run(%s)", run.run_id)


def test_runs_revert_byte_for_byte_in_reverse_order(fork):
    original = layer_bytes(fork)
    first = adapt(fork)
    between = layer_bytes(fork)
    second = adapt(fork, "ids => ARRAY[1]")
    with refused(fork, "55000", f"Revert run {second.run_id} first"):
        revert(fork, first)
    assert revert(fork, second) == 1
    assert layer_bytes(fork) == between != original
    assert revert(fork, first) == 3
    assert layer_bytes(fork) == original
    with refused(fork, "55000", "already reverted"):
        revert(fork, first)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ("UPDATE roads SET geom = ST_Reverse(geom) WHERE id = 2", "edited later, among them feature 2"),
        ("UPDATE roads SET qa_status = 'accepted' WHERE id = 2", "among them feature 2.*\n.*snakes.reopen"),
        ("UPDATE roads SET id = id + 10", "none of the keys"),
        (
            "INSERT INTO roads (geom) SELECT ST_MakeLine(p, ST_Translate(p, 9, -9)) "
            "FROM roads, ST_LineInterpolatePoint(geom, 0.4) p WHERE id = 2",
            "Feature 4 was joined to feature 2",
        ),
    ],
)
def test_later_work_is_never_overwritten_or_torn(fork, edit, words):
    run = adapt(fork)
    fork.execute(edit)
    with refused(fork, "55000", words):
        revert(fork, run)


def test_attribute_edits_deletions_and_renames_are_no_obstacle(fork):
    original = one(fork, "SELECT geom FROM roads WHERE id = 1")
    run = adapt(fork)
    fork.execute("UPDATE roads SET name = 'new'; DELETE FROM roads WHERE id = 3")
    fork.execute("ALTER TABLE roads RENAME geom TO shape; ALTER TABLE roads RENAME TO streets")
    assert revert(fork, run) == 2
    assert one(fork, "SELECT shape FROM streets WHERE id = 1 AND name = 'new'") == original


@pytest.mark.parametrize("ids", ["{3}", "{1,3}", "{1,2,3}"])
@pytest.mark.parametrize("gap", [0, 0.3])
def test_an_end_on_the_middle_of_a_line_is_no_obstacle(fork, gap, ids):
    fork.execute(f"UPDATE roads SET geom = ST_Translate(geom, -2, {gap}) WHERE id = 3")
    original = layer_bytes(fork)
    run = adapt(fork, f"ids => '{ids}'")
    assert (
        one(fork, "SELECT ST_Distance(a.geom, b.geom) FROM roads a, roads b WHERE (a.id, b.id) = (1, 3)") < gap + 1e-6
    )
    revert(fork, run)
    assert layer_bytes(fork) == original


def test_a_dropped_layer_wedges_nothing(fork):
    run = adapt(fork)
    fork.execute("DROP TABLE roads")
    load_lines(fork, FORK)
    with refused(fork, "42P01", "is gone"):
        revert(fork, run)
    assert revert(fork, adapt(fork)) == 3


def test_neighbours_may_differ_in_z_and_m(fork):
    fork.execute("ALTER TABLE roads ALTER geom TYPE geometry; UPDATE roads SET geom = ST_Force4D(geom) WHERE id = 1")
    fork.execute("INSERT INTO roads (geom) VALUES (%s)", [place("LINESTRING(120 20, 121 100)")])
    original = layer_bytes(fork)
    run = adapt(fork, "ids => '{1}'")
    assert run.moved == revert(fork, run) == 1
    assert layer_bytes(fork) == original


def test_a_junction_that_the_run_itself_made_is_no_obstacle(fork):
    fork.execute("INSERT INTO roads (geom) VALUES (%s)", [place("LINESTRING(120 130, 120 70)")])
    adapt(fork)
    before = layer_bytes(fork)
    fork.execute("""
        SELECT snakes.correct('roads', 4, ST_AddPoint(spur.geom, ST_ClosestPoint(street.geom, spur.geom)))
        FROM roads spur, roads street WHERE (spur.id, street.id) = (4, 1)""")
    fork.execute("SELECT snakes.revert_run(max(run_id)) FROM snakes.runs")
    assert layer_bytes(fork) == before


def test_the_qa_columns_that_are_left_are_restored(fork):
    run = adapt(fork)
    fork.execute("ALTER TABLE roads DROP qa_shift")
    assert revert(fork, run) == 3
    assert one(fork, "SELECT sum(num_nonnulls(qa_status, qa_flags, qa_confidence, qa_run_id)) FROM roads") == 0
