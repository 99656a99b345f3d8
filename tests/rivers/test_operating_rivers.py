"""Watching, views and decisions on a layer of polygons."""

import shapely
from office import exact, statuses
from terrain import geometries, rows
from test_adapt_rivers import REACHES, add_survey, load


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
