"""Second runs on rivers, and their junctions with tables that nobody has linked."""

import pytest
import shapely

from tests.support.office import exact
from tests.support.river_scenes import rms, shifted
from tests.support.river_tables import REACHES, WATER, adapt, add_survey, brooks, load, on_the_bank
from tests.support.terrain import geometries, joined_pairs, one, rows


@pytest.fixture(scope="module")
def surveyed(warm_connection):
    with warm_connection.transaction(force_rollback=True):
        add_survey(warm_connection)
        yield


@pytest.fixture
def tx(surveyed, tx):
    return tx


def flagged(db, table="rivers"):
    return rows(db, f"SELECT id FROM {table} WHERE 'other_table' = ANY (qa_flags)")


def test_only_clearly_new_lidar_moves_rivers_again_and_their_streams_follow(tx):
    load(tx, "rivers", REACHES)
    load(tx, "streams", brooks())
    adapt(tx)
    adapted = exact(tx, "rivers"), exact(tx, "streams")
    for north in (0, 0.01):
        tx.execute(f"UPDATE dtm SET rast = ST_SetUpperLeft(rast, ST_UpperLeftX(rast), ST_UpperLeftY(rast) + {north})")
        assert (adapt(tx).moved, exact(tx, "rivers"), exact(tx, "streams")) == (0, *adapted)
    tx.execute("UPDATE dtm SET rast = ST_SetUpperLeft(rast, ST_UpperLeftX(rast), ST_UpperLeftY(rast) + 3)")
    run, result = adapt(tx), geometries(tx, "rivers")
    assert (run.moved, on_the_bank(tx), shapely.coverage_is_valid(result)) == (2, [1, 4], True)
    assert rms([shapely.union_all(result)], shifted(WATER, 0, 3)) < 0.3
    assert joined_pairs(geometries(tx, "streams")) == joined_pairs(brooks())
    tx.execute("SELECT snakes.revert_run(%s)", [run.run_id])
    assert (exact(tx, "rivers"), exact(tx, "streams")) == adapted


def test_a_water_in_another_table_holds_its_border_and_the_land_does_not(tx):
    load(tx, "rivers", REACHES[:1])
    load(tx, "lower", REACHES[1:])
    corners = shapely.get_coordinates(REACHES[0])
    bank = corners[corners[:, 1].argmax() - 2 :][:5]
    load(tx, "fields", [shapely.Polygon([*bank, bank[-1] + (0, 60), bank[0] + (0, 60)])])
    adapt(tx)
    [upper] = geometries(tx, "rivers")
    assert upper.intersection(REACHES[1]).equals(REACHES[0].intersection(REACHES[1]))
    assert rms([upper], WATER, 30, 140) < 0.5
    assert rows(tx, "SELECT count(*) FROM snakes.flags WHERE code = 'other_table'") == [(1,)]


def test_the_mouths_of_an_unlinked_table_are_held_until_it_is_named(tx):
    load(tx, "rivers", REACHES)
    load(tx, "brooks", brooks())
    hints = []
    tx.add_notice_handler(collect := lambda notice: hints.append(notice.message_hint))
    adapt(tx)
    tx.remove_notice_handler(collect)
    assert (on_the_bank(tx, "brooks"), flagged(tx)) == ([1], [(1,)])
    tx.execute(next(filter(None, hints)).rpartition(": ")[2])
    assert (on_the_bank(tx, "brooks"), flagged(tx)) == ([1, 4], [])
    assert rms([shapely.union_all(geometries(tx, "rivers"))], WATER) < 0.3


def test_a_decision_leaves_no_mouth_off_its_bank(tx):
    load(tx, "rivers", REACHES)
    load(tx, "streams", brooks())
    adapt(tx)
    tx.execute("SELECT snakes.reject('streams', 4), snakes.reject('rivers', 1)")
    assert on_the_bank(tx) == [1, 4]
    assert one(tx, "SELECT bool_and(ST_IsValid(geom)) FROM rivers")
