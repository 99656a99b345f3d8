"""Watching, views and decisions on a layer of polygons."""

import shapely

from tests.support.office import exact, statuses
from tests.support.river_tables import REACHES, adapt, add_survey, brooks, load, on_the_bank
from tests.support.terrain import geometries, joined_pairs, refused, rows


def test_rivers_are_adapted_as_drawn_and_rejected_one_by_one(tx):
    add_survey(tx)
    load(tx, "rivers", REACHES)
    mapped = exact(tx, "rivers")
    tx.execute("SELECT snakes.watch('rivers', kind => 'river'), snakes.create_qa_views('rivers')")
    tx.execute("UPDATE rivers SET qa_status = 'pending'")
    assert set(statuses(tx, "rivers")) <= {"ok", "review"}
    assert shapely.hausdorff_distance(geometries(tx, "rivers"), REACHES).min() > 3
    assert rows(tx, "SELECT DISTINCT GeometryType(geom) FROM rivers_qa_before") == [("MULTIPOLYGON",)]
    assert rows(tx, "SELECT id FROM rivers_qa_shifts")

    tx.execute("UPDATE rivers SET qa_status = 'rejected' WHERE id = 1")
    upper, lower = geometries(tx, "rivers")
    assert exact(tx, "rivers")[0] == mapped[0]
    assert lower.is_valid
    assert upper.touches(lower)
    assert upper.intersection(lower).length > 10
    tx.execute("SELECT snakes.reject('rivers', 2)")
    assert exact(tx, "rivers") == mapped


def test_streams_stay_on_the_bank_of_a_river_that_is_rejected_or_corrected(tx):
    add_survey(tx)
    load(tx, "rivers", REACHES)
    load(tx, "streams", brooks())
    adapt(tx)
    adapted = exact(tx, "rivers"), exact(tx, "streams")
    for decision in ("reject('rivers', 1)", "correct('rivers', 1, ST_Translate(geom, 0, 2))"):
        tx.execute(f"SELECT snakes.{decision} FROM rivers WHERE id = 1")
        assert exact(tx, "streams") != adapted[1]
        assert on_the_bank(tx) == [1, 4]
        assert joined_pairs(geometries(tx, "streams")) == joined_pairs(brooks())
        tx.execute("SELECT snakes.revert_run(max(run_id)) FROM snakes.runs")
        assert (exact(tx, "rivers"), exact(tx, "streams")) == adapted


def test_a_rejection_does_not_lay_one_polygon_over_another(tx):
    add_survey(tx)
    load(tx, "rivers", REACHES)
    adapt(tx)
    tx.execute("""
        INSERT INTO rivers (geom)
        SELECT ST_Buffer(ST_PointOnSurface(ST_Difference(old_geom, ST_Buffer(new_geom, 2))), 1)
        FROM snakes.changes WHERE feature_key = '1'""")
    with refused(tx, "22023", "feature 1 .* would overlap feature 3"):
        tx.execute("SELECT snakes.reject('rivers', 1)")
    tx.execute("SELECT snakes.reject('rivers', ARRAY[1, 3])")
