"""snakes.find_bridges in the server: a synthetic canal runs north at x = 110, and only the street y = 60 has a deck."""

import numpy as np
import pytest
import shapely

from tests.support.terrain import (
    NORTH,
    SIZE,
    adapt,
    geometries,
    heights,
    layer_bytes,
    load_lines,
    load_raster,
    one,
    refused,
    rows,
)

STREETS = ["LINESTRING(70 60, 150 60)", "LINESTRING(70 160, 150 160)"]
CANAL = "LINESTRING(110 10, 110 300)"


@pytest.fixture
def town(tx):
    x, y = np.meshgrid(np.arange(SIZE) + 0.5, SIZE - np.arange(SIZE) - 0.5)
    load_raster(tx, "dtm", np.where((np.abs(x - 110) < 9) & (np.abs(y - 60) > 3), np.float32(96), heights()))
    tx.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")
    return tx


def find(db, arguments=""):
    return rows(db, f"SELECT found, not_found FROM snakes.find_bridges('roads'{arguments})")[0]


def test_crossings_with_another_layer_give_a_map_of_bridges(town):
    load_lines(town, STREETS)
    load_lines(town, [CANAL], table="streams")
    before = layer_bytes(town)
    assert find(town) == (0, 0)
    assert find(town, ", crossing => 'streams'") == (1, 1)
    assert layer_bytes(town) == before
    found = "SELECT ST_X(ST_Centroid(geom)), ST_Y(ST_Centroid(geom)), length, width, azimuth, height, clearance"
    assert rows(town, f"{found} FROM roads_bridges") == [pytest.approx((500110, 5700060, 18, 6, 90, 100, 4), abs=1)]
    assert rows(town, "SELECT origin, ST_Y(geom) FROM roads_bridges_not_found") == [("crossing", NORTH + 157)]
    town.execute("ALTER TABLE streams ADD underground boolean DEFAULT true")
    assert find(town, ", crossing => 'streams'") == (0, 0)
    assert one(town, "SELECT count(*) FROM snakes.bridges") == 0


def test_a_bridge_is_listed_once_whichever_blocks_and_candidates_lead_to_it(town):
    load_lines(town, ["LINESTRING(100 60, 120 60)", "LINESTRING(120 60, 250 60)", CANAL, "LINESTRING(104 0, 104 70)"])
    town.execute("ALTER TABLE roads ADD on_bridge boolean; UPDATE roads SET on_bridge = id = 1")
    assert find(town, """, options => '{"block_size": 50}'""") == (1, 0)


def test_the_structures_of_a_survey_are_candidates_and_guide_the_thesis_snake(town):
    load_lines(town, STREETS, shift=(0, -7))
    load_lines(town, ["LINESTRING(101 60, 119 60)", "LINESTRING(101 160, 119 160)"], table="structures", shift=(0, -7))
    town.execute("""
        ALTER TABLE structures ADD kind text, ADD code integer;
        UPDATE structures SET kind = CASE id WHEN 1 THEN 'bridge' ELSE 'culvert' END;
        SELECT snakes.add_survey('synthetic', dtm => 'dtm', bridges => 'structures', replace => true)""")
    assert find(town) == (1, 0)
    assert one(town, "SELECT origin FROM roads_bridges") == "structure"
    adapt(town, """options => '{"method": "thesis"}'""")
    assert geometries(town)[0].distance(shapely.Point(500110, 5700060)) < 0.7


def test_rights_and_bad_arguments(town):
    load_lines(town, [STREETS[0], CANAL])
    for arguments, sqlstate, words in [
        (", search_radius => NULL", "22004", "must not be NULL"),
        (", search_radius => 'NaN'", "22023", "out of range"),
        (", crossing => 'roads'", "22023", "the layer itself"),
        (", crossing => 'dtm'", "42804", "no geometry column"),
    ]:
        with refused(town, sqlstate, words):
            find(town, arguments)
    town.execute("""
        CREATE ROLE operator; CREATE ROLE stranger;
        SELECT snakes.grant_rights('roads', 'operator', 'operator'); SET LOCAL ROLE operator""")
    assert find(town) == (1, 0)
    assert one(town, "SELECT count(*) FROM snakes.bridges") == 1
    town.execute("SET LOCAL ROLE stranger")
    assert one(town, "SELECT count(*) FROM snakes._bridges") == 0
    with refused(town, "42501", "permission denied"):
        find(town)
