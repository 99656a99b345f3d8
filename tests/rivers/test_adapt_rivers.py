"""adapt_rivers in the server, on a synthetic river."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg
import pytest
import shapely

from tests.support import terrain
from tests.support.river_scenes import EAST, NORTH, reach, rms, shifted
from tests.support.river_tables import REACHES, WATER, adapt, add_survey, brooks, load, on_the_bank
from tests.support.terrain import geometries, layer_bytes, one, refused, rows


@pytest.fixture
def office(tx):
    add_survey(tx)
    load(tx, "rivers", REACHES)
    tx.execute("SELECT snakes.prepare_layer('rivers')")
    return tx


def test_a_run_is_recorded_and_reverted_like_any_other(office):
    office.execute("ALTER TABLE rivers ALTER geom TYPE geometry")
    office.execute("UPDATE rivers SET geom = ST_Multi(ST_Force4D(geom, 3, 4)) WHERE id = 2")
    office.execute("INSERT INTO rivers (geom) VALUES (NULL), ('SRID=25832;POLYGON EMPTY')")
    before = layer_bytes(office, "rivers")
    proposal = adapt(office, "dry_run => true")
    assert (proposal.moved, layer_bytes(office, "rivers")) == (2, before)

    run = adapt(office)
    assert (run.features, run.moved, run.ok) == (2, 2, 2)
    result = shapely.force_2d(geometries(office, "rivers")[:2])
    assert shapely.coverage_is_valid(result)
    assert rms([shapely.union_all(result)], WATER) < 0.3
    assert rows(office, "SELECT ST_GeometryType(geom), ST_ZMin(geom), ST_NDims(geom) FROM rivers WHERE id = 2") == [
        ("ST_MultiPolygon", 3, 4)
    ]
    assert one(office, "SELECT min(qa_confidence) FROM rivers WHERE qa_run_id = %s", run.run_id) > 0.8
    vectors = "SELECT max(ST_Length(geom)) FROM snakes.shift_vectors WHERE run_id = %s AND trust > 0.5"
    assert one(office, vectors, run.run_id) == pytest.approx(np.hypot(5, 7), abs=1)

    again = adapt(office)
    assert again.moved == 0
    office.execute("SELECT snakes.revert_run(%s), snakes.revert_run(%s)", [again.run_id, run.run_id])
    assert layer_bytes(office, "rivers") == before


@pytest.mark.parametrize("arguments", ["ids => ARRAY[1]", "area => ST_Point(500100, 5800020)", "survey => NULL"])
def test_a_polygon_that_is_left_out_or_decided_holds_the_seam(office, arguments):
    if "survey" in arguments:
        office.execute("UPDATE rivers SET qa_status = 'accepted' WHERE id = 2")
    assert adapt(office, arguments).features == 1
    first, second = geometries(office, "rivers")
    assert second.equals_exact(REACHES[1], 0)
    assert first.intersection(second).equals(REACHES[0].intersection(REACHES[1]))
    assert rms([first], WATER, 30, 140) < 0.5


def test_an_invalid_polygon_is_flagged_and_left(office):
    bow = shapely.Polygon(np.array([(0, 60), (30, 80), (30, 60), (0, 80)]) + np.array([EAST, NORTH]))
    office.execute("INSERT INTO rivers (geom) VALUES (ST_GeomFromWKB(%s, 25832))", [bow.wkb])
    run = adapt(office)
    assert (run.features, run.moved, run.review) == (3, 2, 1)
    assert one(office, "SELECT code FROM snakes.flags JOIN snakes.flag_kinds USING (code)") == "invalid_polygon"


def test_streams_follow_the_bank_and_are_reverted_with_it(office):
    load(office, "streams", brooks())
    before = layer_bytes(office, "streams")
    run = adapt(office).run_id
    assert on_the_bank(office) == [1, 4]
    streams = geometries(office, "streams")
    assert terrain.joined_pairs(streams) == terrain.joined_pairs(brooks())
    assert [line.coords[0] for line in streams[1:]] == [line.coords[0] for line in brooks()[1:]]

    with refused(office, "55000", "cannot revert"):
        office.execute("SELECT snakes.revert_run(%s)", [run - 1])
    office.execute("SELECT snakes.revert_run(%s)", [run])
    assert layer_bytes(office, "streams") == before
    adapt(office, """options => '{"follow_streams": false}'""")
    assert layer_bytes(office, "streams") == before


def test_banks_that_are_lines_are_adapted_with_their_streams(tx):
    add_survey(tx)
    north, south = shapely.get_parts(shapely.line_merge(shifted(reach(WATER.boundary), 5, -7)))
    vertices = shapely.get_coordinates(south)
    # The second piece misses the first by 0.2 m.
    load(
        tx,
        "banks",
        [north, shapely.LineString(vertices[:20]), shapely.LineString([vertices[19] + 0.14, *vertices[20:]])],
    )
    load(tx, "brooks", brooks()[:3])
    tx.execute("SELECT snakes.prepare_layer('banks')")
    before = layer_bytes(tx, "banks")
    run = adapt(tx, "streams => 'brooks'", "banks")
    banks = geometries(tx, "banks")
    assert (run.features, run.moved, run.ok) == (3, 3, 3)
    assert shapely.distance(shapely.points(shapely.get_coordinates(banks)), WATER.boundary).max() < 1
    assert banks[1].coords[-1] == banks[2].coords[0]
    assert shapely.distance(shapely.get_point(geometries(tx, "brooks")[0], -1), banks).min() < 1e-6
    tx.execute("SELECT snakes.revert_run(%s)", [run.run_id])
    assert layer_bytes(tx, "banks") == before


def test_the_mean_shift_of_one_polygon_is_not_its_largest(tx):
    add_survey(tx)
    load(tx, "rivers", [reach(WATER).union(reach(WATER.buffer(12), 180, 220))])
    run = adapt(tx)
    assert run.max_shift > 10
    assert 0 < run.mean_shift < 3


def test_the_land_beside_a_river_follows_it(office):
    office.execute("UPDATE rivers SET geom = ST_SimplifyPreserveTopology(geom, 3)")
    office.execute("""
        CREATE TABLE meadows (id serial PRIMARY KEY, geom geometry);
        INSERT INTO meadows (geom)
        SELECT (ST_Dump(ST_Difference(ST_Expand(ST_Envelope(water), 0, 200), water))).geom
        FROM (SELECT ST_Union(geom) AS water FROM rivers) r""")
    office.execute("SELECT rubber_sheet('meadows', run_id) FROM adapt_rivers('rivers')")
    water, land = (shapely.union_all(geometries(office, table)) for table in ("rivers", "meadows"))
    assert rms([land], WATER) < 1
    assert water.intersection(land).area < 0.01
    assert water.boundary.intersection(land.buffer(1e-4)).length > 830


def test_a_stream_that_was_decided_on_holds_the_bank(office):
    load(office, "streams", brooks()[:1])
    office.execute("SELECT snakes.prepare_layer('streams'); UPDATE streams SET qa_status = 'accepted'")
    before = layer_bytes(office, "streams")
    adapt(office)
    assert (layer_bytes(office, "streams"), on_the_bank(office)) == (before, [1])
    assert one(office, "SELECT qa_flags FROM rivers WHERE id = 1") == ["held_back"]


def test_streams_that_are_adapted_later_stay_on_the_bank(tx):
    terrain.add_terrain(tx)
    ditch = "LINESTRING(164.5 70, 164.5 155, 164.5 250)"
    terrain.load_lines(tx, [ditch], table="brooks", shift=(2, 0))
    terrain.load_lines(
        tx, ["POLYGON((100 250, 220 250, 220 280, 100 280, 100 250))"], table="lakes", type_="Polygon", shift=(0, 0)
    )
    with tx.transaction(force_rollback=True):
        assert terrain.adapt(tx, "kind => 'stream'", "brooks").moved == 1
        assert one(tx, "SELECT ST_X(ST_EndPoint(geom)) FROM brooks") == terrain.EAST + 166.5
        assert "other_table" in one(tx, "SELECT qa_flags FROM brooks")
    adapt(tx, "streams => 'brooks'", "lakes")
    end = one(tx, "SELECT ST_EndPoint(geom) FROM brooks")
    assert terrain.adapt(tx, "kind => 'stream'", "brooks").moved == 1
    assert (one(tx, "SELECT ST_EndPoint(geom) FROM brooks"), on_the_bank(tx, "brooks", "lakes")) == (end, [1])


def test_lengths_are_metres_in_a_system_of_feet(tx):
    foot = 1200 / 3937
    add_survey(tx, foot, 2263)
    load(tx, "rivers", shapely.transform(REACHES, lambda xy: xy / foot), 2263)
    load(tx, "streams", shapely.transform(brooks(), lambda xy: xy / foot), 2263)
    assert adapt(tx).max_shift == pytest.approx(np.hypot(5, 7), abs=1)
    assert rms(shapely.transform(geometries(tx, "rivers"), lambda xy: xy * foot), WATER) < 0.3
    assert on_the_bank(tx) == [1, 4]


def test_a_role_moves_only_what_it_may_and_names_stay_names(office):
    load(office, '"B; ""x"', brooks())
    office.execute("""
        ALTER TABLE rivers RENAME TO "R %s"; ALTER TABLE "R %s" RENAME geom TO "The Geom"; CREATE ROLE pilot;
        SELECT snakes.grant_rights('"R %s"', 'pilot', 'operator'), snakes.grant_rights('"B; ""x"', 'pilot');
        SET LOCAL ROLE pilot""")
    with refused(office, "42501", "permission denied for layer"):
        adapt(office, """streams => '"B; ""x"'""", '"R %s"')
    office.execute("""RESET ROLE; GRANT UPDATE ON "B; ""x" TO pilot; SET LOCAL ROLE pilot""")
    run = adapt(office, """streams => '"B; ""x"'""", '"R %s"')
    office.execute("SELECT snakes.revert_run(%s)", [run.run_id])
    assert rows(office, "SELECT operation, state, moved FROM snakes.runs ORDER BY run_id") == [
        ("follow_banks", "reverted", 4),
        ("adapt_rivers", "reverted", 2),
    ]


def test_a_polygon_that_a_policy_protects_holds_the_seam(office):
    office.execute("""
        CREATE ROLE pilot; SELECT snakes.grant_rights('rivers', 'pilot', 'operator');
        ALTER TABLE rivers ENABLE ROW LEVEL SECURITY;
        CREATE POLICY reading ON rivers FOR SELECT USING (true); CREATE POLICY own ON rivers FOR UPDATE USING (id = 1);
        SET LOCAL ROLE pilot""")
    run = adapt(office)
    assert (run.moved, run.skipped) == (1, 1)
    first, second = geometries(office, "rivers")
    assert first.intersection(second).equals(REACHES[0].intersection(REACHES[1]))


def test_a_concurrent_edit_is_kept_and_holds_the_seam(db, db_url):
    add_survey(db)
    load(db, "rivers", REACHES)
    db.execute("SELECT snakes.prepare_layer('rivers')")
    with psycopg.connect(db_url) as editor, ThreadPoolExecutor() as pool:
        edited = one(editor, "UPDATE rivers SET geom = ST_Reverse(geom) WHERE id = 2 RETURNING geom")
        running = pool.submit(adapt, db)
        while not running.done() and not one(
            editor, "SELECT pg_blocking_pids(%s), pg_sleep(0.05)", db.info.backend_pid
        ):
            pass
        editor.commit()
        assert (running.result().moved, running.result().skipped) == (1, 1)
    assert one(db, "SELECT geom FROM rivers WHERE id = 2") == edited
    first, second = geometries(db, "rivers")
    assert first.intersection(second).equals(REACHES[0].intersection(REACHES[1]))


def test_bad_arguments_are_refused(office):
    load(office, "lines", brooks())
    office.execute("CREATE TABLE wells (id serial PRIMARY KEY, geom geometry(Point, 25832))")
    for arguments, sqlstate, words in [
        ("search_radius => NULL", "22004", "search_radius"),
        ("dry_run => NULL", "22004", "dry_run"),
        ("survey => 'other'", "42704", "survey"),
        ("options => '[]'", "22023", "JSON object"),
        ("""options => '{"follow_streams": 1}'""", "22023", "follow_streams"),
        ("streams => 'rivers'", "42804", "wrong geometry type"),
        ("streams => 'dtm'", "42804", "no geometry column"),
    ]:
        with refused(office, sqlstate, words):
            adapt(office, arguments)
    for arguments in ("search_radius => 'NaN'", "search_radius => -1", """options => '{"twins": true}'"""):
        with pytest.raises(psycopg.errors.InvalidParameterValue), office.transaction():
            adapt(office, arguments)
    with refused(office, "42804", "wrong geometry type"):
        adapt(office, table="wells")
    with refused(office, "22023", "its own banks"):
        adapt(office, "streams => 'lines'", table="lines")
    with refused(office, "22004", "layer"):
        office.execute("SELECT adapt_rivers(NULL)")
    assert adapt(office, "ids => '{}'::int[], options => NULL").features == 0
    office.execute("UPDATE rivers SET geom = ST_Expand(ST_Point(5e5, 58e5, 25832), 9e4)")
    with refused(office, "54000", "too much river"):
        adapt(office)
