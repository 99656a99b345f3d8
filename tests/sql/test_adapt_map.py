"""adapt_map on a synthetic map of roads, a brook, a lake and their followers."""

import json

import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.grid import Grid
from pgsnakes._synthetic.objects import Stream
from pgsnakes._synthetic.river import distance_inland
from pgsnakes._synthetic.scene import render
from tests.support.office import acting_as
from tests.support.terrain import EAST, NORTH, SRID, geometries, load_raster, one, place, refused, rows
from tests.support.whole_map import (
    FOLLOWERS,
    LINES,
    adapt_map,
    assert_whole,
    drawn,
    load,
    load_map,
    misplaced,
    outline,
    placed,
    shapes_of,
    stored,
    terrain,
    true_houses,
    truth,
    wavy,
)

ONLY_LINES = "roads => '{roads}', streams => '{brooks}', rivers => '{lakes}'"


@pytest.fixture
def agency(tx):
    load_map(tx)
    return tx


def error(shapes, true):
    """The RMS distance of some lines or outlines from the true ones."""
    points = shapely.points(shapely.get_coordinates(shapely.segmentize(outline(shapes), 2)))
    return np.sqrt(np.mean(shapely.distance(points, shapely.union_all(outline(true))) ** 2))


def test_a_map_is_adapted_whole_in_one_run_and_reverted_to_the_byte(agency):
    before = stored(agency)
    run = adapt_map(agency)
    assert (run.features, run.moved, run.skipped) == (14, 14, 0)
    assert_whole(agency)
    now = shapes_of(agency)
    assert max(error(now[table], truth()[table]) for table in LINES) < 1
    assert shapely.hausdorff_distance(now["houses"], true_houses()).max() < 1.5
    assert shapely.distance(now["nodes"], shapely.multipoints(shapely.get_coordinates(now["roads"]))).max() == 0
    assert (
        rows(agency, "SELECT code FROM snakes.flags WHERE code IN ('sheet_folded', 'new_crossing', 'other_table')")
        == []
    )
    roles = dict(rows(agency, "SELECT layer::text, role FROM snakes.map_layers WHERE map_id = %s", run.run_id))
    assert roles == {"roads": "road", "brooks": "stream", "lakes": "river"} | dict.fromkeys(FOLLOWERS, "follower")

    adapted = stored(agency)
    again = adapt_map(agency)
    assert again.moved == 0 and stored(agency) == adapted
    for part in rows(agency, "SELECT run_id FROM snakes.runs WHERE part_of = %s", again.run_id):
        with refused(agency, "55000", f"Revert run {again.run_id}"):
            agency.execute("SELECT snakes.revert_run(%s)", part)
    agency.execute("SELECT snakes.revert_run(%s)", [again.run_id])
    assert one(agency, "SELECT count(*) FROM snakes.map_layers") == 8
    assert one(agency, "SELECT snakes.revert_run(%s)", run.run_id) == 14
    assert stored(agency) == before
    assert rows(agency, "TABLE snakes.map_layers") == []
    assert rows(agency, "SELECT DISTINCT state FROM snakes.runs") == [("reverted",)]


def test_the_culvert_and_the_mouth_stay_vertices_of_both_lines(agency):
    adapt_map(agency)
    roads, (upper, lower), (lake,) = (geometries(agency, table) for table in LINES)
    assert roads[1].coords[-1] == roads[2].coords[0] == upper.coords[-1] == lower.coords[0]
    assert shapely.Point(upper.coords[-1]).distance(placed(shapely.Point(150, 90))) < 1.5
    assert lower.coords[-1] in lake.exterior.coords


def test_a_dry_run_proposes_what_the_run_writes_and_records_nothing(agency):
    before = stored(agency)
    results = """
        SELECT r.layer_name, c.feature_key, c.new_geom FROM snakes.runs r JOIN snakes.changes c USING (run_id)
        WHERE r.part_of = %s ORDER BY 1, 2"""
    proposed = rows(agency, results, adapt_map(agency, "dry_run => true").run_id)
    assert stored(agency) == before and rows(agency, "TABLE snakes._links") == []
    assert proposed == rows(agency, results, adapt_map(agency).run_id)
    assert {name for name, *_ in proposed} == {f"public.{table}" for table in before}


def test_a_map_is_whole_after_a_run_on_an_area_and_after_one_on_the_rest(agency):
    first = adapt_map(agency, f"area => '{place('POLYGON((0 0, 120 0, 120 120, 0 120, 0 0))')}'")
    assert 0 < first.moved < 14
    assert_whole(agency)
    adapt_map(agency)
    assert_whole(agency)
    assert error(geometries(agency, "roads"), truth()["roads"]) < 1
    assert shapely.hausdorff_distance(geometries(agency, "houses"), true_houses()).max() < 2


def test_small_blocks_keep_the_map_whole(agency):
    adapt_map(agency, f"options => '{json.dumps({'block_size': 90})}'")
    assert_whole(agency)


def test_followers_catch_up_with_lines_that_were_adapted_earlier(agency):
    agency.execute("SELECT snakes.configure_layer(l, joined_to => '{}') FROM unnest(%s::regclass[]) l", [list(LINES)])
    adapt_map(agency, layers=ONLY_LINES)
    agency.execute("CREATE TABLE signs AS SELECT id, ST_LineInterpolatePoint(geom, 0.4) AS geom FROM roads")
    agency.execute("ALTER TABLE signs ADD PRIMARY KEY (id)")
    signs = stored(agency, ["signs"])
    assert adapt_map(agency, layers=f"{ONLY_LINES}, followers => '{{signs,{','.join(FOLLOWERS)}}}'").moved == 0
    assert_whole(agency)
    assert stored(agency, ["signs"]) == signs


def test_a_map_in_another_system_stays_whole(agency):
    def transform(srid):
        for table in ("fields", "posts", "brooks"):
            agency.execute(f"ALTER TABLE {table} ALTER geom TYPE geometry USING ST_Transform(geom, {srid})")

    transform(4326)
    adapt_map(agency)
    transform(SRID)
    # The way there and back moves a vertex by nanometres, which alone would part a corner field from its woods.
    agency.execute("UPDATE fields SET geom = ST_Snap(geom, (SELECT ST_Points(ST_Collect(geom)) FROM woods), 1e-7)")
    assert_whole(agency)


def test_a_clear_stream_places_a_road_and_a_pond_that_do_not_show(tx):
    brooks = placed(
        np.array([shapely.LineString(wavy(a, b, 18)) for a, b in [((20, 60), (300, 70)), ((20, 250), (300, 260))]])
    )
    bounds = (EAST, NORTH, EAST + 320, NORTH + 320)
    scene = render(streams=[Stream(line) for line in brooks], bounds=bounds, cell=1, relief=1)
    load_raster(tx, "dtm", scene.rasters["dtm"])
    tx.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")
    road, pond = placed(np.array([shapely.LineString([(60, 130), (260, 150)]), shapely.Point(160, 195).buffer(18, 3)]))
    for table, shapes in {"roads": [road], "brooks": brooks, "lakes": [pond]}.items():
        load(tx, table, shapely.transform(shapes, lambda xy: np.add(xy, (5, -7))))
    assert one(tx, "SELECT moved FROM adapt_network('roads', dry_run => true)") == 0
    adapt_map(tx, layers=ONLY_LINES)
    assert shapely.hausdorff_distance(geometries(tx, "roads")[0], road) < 2
    assert shapely.hausdorff_distance(geometries(tx, "lakes")[0], pond) < 2


def test_right_roads_are_not_dragged_by_streams_from_another_source(tx):
    load_raster(tx, "dtm", terrain())
    tx.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")
    load(tx, "roads", truth()["roads"][[4, 5, 9]])
    load(tx, "brooks", misplaced(misplaced(truth()["brooks"])))
    before = stored(tx, ["roads"])
    adapt_map(tx, layers="roads => '{roads}', streams => '{brooks}'")
    assert stored(tx, ["roads"]) == before
    assert error(geometries(tx, "brooks"), truth()["brooks"]) < 1.5


def test_a_road_that_runs_on_a_bank_stays_on_it(agency):
    bank = shapely.get_coordinates(drawn()["lakes"][0])[8:14]
    agency.execute(f"INSERT INTO roads (geom) VALUES (ST_GeomFromWKB(%s, {SRID}))", [shapely.LineString(bank).wkb])
    adapt_map(agency)
    assert_whole(agency)
    road, (lake,) = geometries(agency)[-1], geometries(agency, "lakes")
    assert lake.boundary.buffer(1e-6).covers(road)
    assert road.length == pytest.approx(shapely.LineString(bank).length, rel=0.2)


def test_bad_maps_are_refused(agency):
    for layers, sqlstate, words in [
        ("followers => '{fields}'", "22023", "needs roads"),
        ("roads => '{roads}', followers => '{roads}'", "22023", "each table once"),
        ("roads => '{roads,NULL}'", "22004", "layer"),
        ("roads => '{fields}'", "42804", "wrong geometry type"),
        ("""roads => '{roads}', options => '{"twin": false}'""", "22023", "unknown option"),
    ]:
        with refused(agency, sqlstate, words):
            adapt_map(agency, layers=layers)
    assert adapt_map(agency, """options => '{"twin": false}'""").moved == 14


def test_a_trigger_that_keeps_a_follower_back_fails_the_whole_run(agency):
    before = stored(agency)
    agency.execute("""
        CREATE FUNCTION coarse() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN NEW.geom := ST_SnapToGrid(NEW.geom, 0.5); RETURN NEW; END';
        CREATE TRIGGER coarse BEFORE UPDATE ON posts FOR EACH ROW EXECUTE FUNCTION coarse()""")
    with refused(agency, "09000", "layer public.posts did not take"):
        adapt_map(agency)
    assert stored(agency) == before


def test_nobody_ties_a_table_of_their_own_to_the_lines_of_another(agency):
    agency.execute("""
        CREATE ROLE clerk; SELECT snakes.grant_rights('roads', 'clerk', 'operator');
        ALTER TABLE posts OWNER TO clerk""")
    with acting_as(agency, "clerk"):
        with refused(agency, "42501", "cannot add public.posts"):
            adapt_map(agency, layers="roads => '{roads}', followers => '{posts}'")
        run = one(agency, "SELECT run_id FROM adapt_network('roads')")
        assert one(agency, "SELECT moved FROM rubber_sheet('posts', %s)", run) == 11
        assert rows(agency, "TABLE snakes.map_layers") == []


def test_a_clear_lake_places_a_road_that_does_not_show(tx):
    lake = placed(shapely.Point(160, 160).buffer(90, 8))
    grid = Grid.covering((EAST, NORTH, EAST + 320, NORTH + 320), 1)
    noise = np.random.default_rng(0).normal(0, 0.02, grid.shape)
    load_raster(tx, "dtm", (np.minimum(0.4 * distance_inland(lake, grid).clip(0), 1.5) + noise).astype("f4"))
    tx.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")
    road = placed(shapely.LineString([(60, 35), (160, 45), (260, 35)]))
    for table, shape in {"roads": road, "lakes": lake}.items():
        load(tx, table, [shapely.transform(shape, lambda xy: np.add(xy, (5, -7)))])
    assert one(tx, "SELECT moved FROM adapt_network('roads', dry_run => true)") == 0
    adapt_map(tx, layers="roads => '{roads}', rivers => '{lakes}'")
    assert shapely.hausdorff_distance(geometries(tx)[0], road) < 2


def test_a_map_stays_whole_where_the_lidar_ends(tx):
    load_raster(tx, "dtm", terrain()[:, :120])
    tx.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")
    for table, shapes in drawn().items():
        load(tx, table, shapes)
    adapt_map(tx)
    assert_whole(tx)
    assert error(geometries(tx, "lakes"), truth()["lakes"]) < error(drawn()["lakes"], truth()["lakes"]) / 2
