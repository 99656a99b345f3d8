"""find_missing on a synthetic grid of streets, whose true courses are known."""

import json

import numpy as np
import pytest
import shapely

from tests.support.terrain import (
    EAST,
    GRID,
    NORTH,
    SIZE,
    SRID,
    heights,
    layer_bytes,
    load_lines,
    load_raster,
    one,
    place,
    refused,
    rows,
)


def survey(db, ground=None, shift=(0, 0), **keywords):
    load_raster(db, "dtm", heights() if ground is None else ground.astype("f4"), **keywords)
    db.execute("UPDATE dtm SET rast = ST_SetUpperLeft(rast, ST_UpperLeftX(rast) + %s, ST_UpperLeftY(rast) + %s)", shift)
    db.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")


def search(db, arguments="", corner=(EAST, NORTH), unit=1):
    """The lines that are on offer after a search, in metres from the terrain's corner."""
    db.execute(f"SELECT find_missing('roads'{arguments})")
    found = shapely.from_wkb([wkb for (wkb,) in rows(db, "SELECT geom FROM snakes.missing_lines ORDER BY id")])
    return shapely.transform(found, lambda xy: xy * unit - corner)


def assert_same_course(found, truth, within=1.5, ends=12):
    """Up to `ends` metres of each true line may be left at the rim of the lidar."""
    found, truth = shapely.union_all(found), shapely.from_wkt(truth)
    assert found.difference(shapely.union_all(truth).buffer(within)).length == 0
    assert shapely.length(shapely.difference(truth, found.buffer(within))).max() <= ends


def junctions(lines):
    """How many lines end at each place where several do."""
    counts = np.unique([line.coords[end] for line in lines for end in (0, -1)], axis=0, return_counts=True)[1]
    return sorted(counts[counts > 1])


def test_an_empty_layer_gets_the_whole_network_with_its_junctions(tx):
    survey(tx)
    tx.execute("CREATE TABLE roads (id serial PRIMARY KEY, geom geometry)")
    found = search(tx)
    assert_same_course(found, GRID, 2.5)
    assert junctions(found) == [4] * 9
    assert one(tx, "SELECT min(confidence) > 0.9 AND max(confidence) <= 1 FROM roads_missing")


@pytest.mark.parametrize(("srid", "unit"), [(SRID, 1), (2263, 1200 / 3937)])
def test_only_what_the_layer_lacks_is_offered_and_it_ends_on_the_layer(tx, srid, unit):
    survey(tx, srid=srid, unit=unit)
    mapped = [*GRID[:4], GRID[5], "LINESTRING(0 160, 60 160)", "LINESTRING(260 160, 320 160)"]
    load_lines(tx, mapped, shift=(0, 0), srid=srid, unit=unit)
    before = layer_bytes(tx)
    found = search(tx, unit=unit)
    assert_same_course(found, ["LINESTRING(60 160, 260 160)"], ends=0)
    assert sorted(line.coords[end][0] for line in found for end in (0, -1)) == pytest.approx([60, 160, 160, 260])
    assert (junctions(found), layer_bytes(tx)) == ([2], before)


def test_a_misplaced_map_does_not_lack_its_own_roads(tx):
    survey(tx)
    load_lines(tx, GRID, shift=(14, -9))
    assert len(search(tx)) == 0


def test_lines_cross_the_borders_of_squares_whole_and_blocks_do_not_matter(tx):
    survey(tx, shift=(620, 500))
    load_lines(tx, [GRID[0]], shift=(620, 500))
    results = [
        search(tx, f", options => '{json.dumps({'block_size': size})}'", (EAST + 620, NORTH + 500))
        for size in (50, 20000)
    ]
    assert shapely.to_wkb(results[0]).tolist() == shapely.to_wkb(results[1]).tolist()
    assert_same_course(results[0], GRID[1:], 2.5)
    assert junctions(results[0]) == [2] * 3 + [4] * 6


def test_a_search_of_an_area_replaces_the_earlier_lines_only_there(tx):
    survey(tx)
    load_lines(tx, GRID[1:3] + GRID[3:], shift=(0, 0))
    area = place("POLYGON((0 160, 100 160, 100 320, 0 320, 0 160))")
    assert_same_course(search(tx, f", area => ST_Transform('{area}'::geometry, 4326)"), ["LINESTRING(60 160, 60 320)"])
    assert_same_course(search(tx), GRID[:1])
    assert len(search(tx, f", area => '{area}', min_confidence => 1")) == 2
    tx.execute("SELECT snakes.revert_run(max(run_id)) FROM snakes.runs")
    assert one(tx, "SELECT count(*) FROM snakes.missing_lines JOIN snakes._places ON place_id = id") == 4
    with refused(tx, "22023", "area covers no ground"):
        search(tx, f", area => '{place('POINT(1 1)')}'")


@pytest.mark.parametrize("fall", [0.01, -0.01])
def test_streams_run_downhill_and_pass_under_a_dam(tx, fall):
    x, y = np.meshgrid(np.arange(SIZE) + 0.5, SIZE - np.arange(SIZE) - 0.5)
    channel = 1.2 * np.exp(-(((y - 150 - 12 * np.sin(x / 20)) / 2.5) ** 2)) * (abs(x - 160) > 5)
    survey(tx, 100 - fall * x - channel + np.random.default_rng(0).normal(0, 0.03, x.shape))
    load_lines(tx, [])
    [stream] = search(tx, ", kind => 'stream'")
    x, y = shapely.get_coordinates(stream).T
    assert (x[-1] - x[0]) * np.sign(fall) > 290
    assert y == pytest.approx(150 + 12 * np.sin(x / 20), abs=2)


@pytest.mark.parametrize("kind", ["road", "stream"])
@pytest.mark.parametrize("water", [99.0, np.nan])
def test_a_lake_in_rough_land_has_no_lines(tx, kind, water):
    x, y = np.meshgrid(np.arange(SIZE) - 160, np.arange(SIZE) - 160)
    land = 99 + (np.hypot(x, y) - 110) / 20 + np.random.default_rng(0).normal(0, 0.05, x.shape)
    survey(tx, np.where(np.hypot(x, y) < 110, water, land))
    load_lines(tx, [])
    assert shapely.length(search(tx, f", kind => '{kind}'")).sum() == 0


def test_an_interrupted_job_on_two_workers_finds_what_the_single_call_does(db, db_url, cli):
    survey(db, shift=(620, 500))
    load_lines(db, [GRID[0]], shift=(620, 500))
    expected = shapely.to_wkb(search(db, corner=(0, 0))).tolist()
    run = one(db, """SELECT snakes.start_job('find_missing', 'roads', '{"options": {"block_size": 1000}}')""")
    db.execute("SELECT snakes._solve_next_block(%s)", [run])
    assert rows(db, "SELECT blocks, blocks_done FROM snakes.jobs") == [(4, 1)]
    assert cli("run", "roads", "--resume", "--workers", 2, "--db", db_url).exit_code == 0
    found = rows(db, "SELECT ST_AsBinary(geom) FROM snakes.missing_lines WHERE run_id = %s ORDER BY id", run)
    assert [wkb for (wkb,) in found] == expected
    assert cli("find-missing", "roads", "--workers", 2, "--db", db_url).stdout.startswith(
        f"Run {run + 1}: {len(found)} missing"
    )


def test_a_road_that_loops_back_meets_itself_at_a_junction(tx):
    x, y = np.meshgrid(np.arange(SIZE) + 0.5, SIZE - np.arange(SIZE) - 0.5)
    road = shapely.from_wkt("LINESTRING(0 100, 200 100, 240 140, 240 200, 200 240, 160 240, 120 200, 120 100)")
    distance, noise = shapely.distance(road, shapely.points(x, y)), np.random.default_rng(0).normal(size=x.shape)
    survey(
        tx, 100 + np.where(distance <= 3, 0.01 * noise, 0.15 * noise - 0.6 * np.exp(-(((distance - 4.5) / 1.2) ** 2)))
    )
    load_lines(tx, [])
    found = search(tx)
    assert_same_course(found, [road.wkt], 4)
    assert (len(found), junctions(found), shapely.is_simple(found).all()) == (2, [3], True)
