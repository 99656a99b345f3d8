"""rubber_sheet in the server, after a run on synthetic roads."""

import numpy as np
import pytest
import shapely
from psycopg.rows import namedtuple_row

from snakecore.verbs.sheet.field import Field
from snakecore.verbs.sheet.tracks import Track
from snakecore.verbs.sheet.warp import warp
from tests.support.terrain import (
    EAST,
    NORTH,
    SRID,
    adapt,
    add_terrain,
    geometries,
    layer_bytes,
    load_lines,
    one,
    refused,
    street_grid,
)


def load(db, table, shapes):
    db.execute(f"CREATE TABLE {table} (id serial PRIMARY KEY, geom geometry)")
    inserting = f"INSERT INTO {table} (geom) SELECT ST_GeomFromWKB(g, {SRID}) FROM unnest(%s::bytea[]) g"
    db.execute(inserting, [list(shapely.to_wkb(shapes))])


def sheet(db, run, arguments="", table="parcels"):
    call = f"SELECT * FROM rubber_sheet('{table}', {run}{arguments and ', '}{arguments})"
    return db.cursor(row_factory=namedtuple_row).execute(call).fetchone()


def parcels(roads):
    """A coverage that is cut by the roads and by slanting fences, and in which not every junction is a vertex."""
    frame = shapely.box(EAST - 200, NORTH - 200, EAST + 520, NORTH + 520)
    fences = [
        shapely.LineString([(EAST + x, NORTH - 300), (EAST + x + 130, NORTH + 600)]) for x in range(-150, 400, 70)
    ]
    borders = shapely.union_all([frame.boundary, *roads, *shapely.intersection(fences, frame.buffer(1))])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(borders)))
    faces[::2] = shapely.simplify(faces[::2], 1e-6)
    return faces


def is_gap_free(shapes):
    whole = shapely.union_all(shapes)
    closed = whole.geom_type == "Polygon" and sum(shapely.Polygon(hole).area for hole in whole.interiors) < 1e-5
    return closed and shapely.is_valid(shapes).all() and abs(shapely.area(shapes).sum() - whole.area) < 1e-5


@pytest.fixture(scope="module")
def town(warm_connection):
    """The connection, the run on the roads, and the roads before it. The map is wrong in shape, too."""
    with warm_connection.transaction(force_rollback=True):
        db = warm_connection
        add_terrain(db)
        load_lines(db, street_grid())
        db.execute("UPDATE roads SET geom = ST_Rotate(geom, 0.02, ST_Point(%s, %s))", [EAST + 160, NORTH + 160])
        db.execute("""
            UPDATE roads SET geom = ST_AddPoint(geom, ST_Translate(ST_LineInterpolatePoint(geom, 0.4), 3, 3), 1)
            WHERE id % 2 = 0""")
        before = geometries(db)
        yield db, adapt(db).run_id, before


@pytest.fixture
def office(town):
    db, run, roads = town
    with db.transaction(force_rollback=True):
        load(db, "parcels", parcels(roads))
        yield db, run, roads


def test_borders_stay_on_the_roads_and_the_coverage_stays_whole(office):
    db, run, roads = office
    before, stored = geometries(db, "parcels"), layer_bytes(db, "parcels")
    assert sheet(db, run, "dry_run => true").moved > 20
    assert layer_bytes(db, "parcels") == stored

    done = sheet(db, run, """options => '{"block_size": 100}'""")
    after = geometries(db, "parcels")
    assert is_gap_free(after)
    assert shapely.union_all(after).boundary.buffer(1e-6).covers(shapely.union_all(before).exterior)
    old_borders, new_borders = (shapely.union_all(shapely.boundary(g)).buffer(0.005) for g in (before, after))
    bordering = shapely.covers(old_borders, roads)
    assert bordering.sum() >= 12
    assert shapely.covers(new_borders, geometries(db)[bordering]).all()

    carried = layer_bytes(db, "parcels")
    assert sheet(db, run).moved == 0 and layer_bytes(db, "parcels") == carried
    db.execute("SELECT snakes.revert_run(%s)", [done.run_id])
    assert layer_bytes(db, "parcels") == stored


def test_shifts_do_not_add_up_when_the_roads_are_reverted_and_adapted_again(office):
    db, run, _ = office
    stored, first = layer_bytes(db, "parcels"), sheet(db, run).run_id
    db.execute("SELECT snakes.revert_run(%s)", [run])
    assert layer_bytes(db, "parcels") == stored
    assert one(db, "SELECT snakes.revert_run(%s)", first) == 0
    assert sheet(db, adapt(db, "ids => '{1,2,3,4,13,14}'").run_id).moved
    assert is_gap_free(geometries(db, "parcels"))


def test_a_long_side_stays_closed_far_from_the_roads(office):
    db, run, _ = office
    boxes = [(-1500, 70, 150, 100), (-1500, 100, -400, 140), (-400, 100, -250, 140), (-250, 100, 150, 140)]
    load(db, "strips", [shapely.box(*np.add(box, (EAST, NORTH, EAST, NORTH))) for box in boxes])
    db.execute("UPDATE snakes.changes SET new_geom = ST_Translate(old_geom, 0, 0.15) WHERE run_id = %s", [run])
    db.execute("UPDATE roads SET geom = new_geom FROM snakes.changes WHERE feature_key = id::text")
    assert sheet(db, run, table="strips").moved == 2
    assert is_gap_free(geometries(db, "strips"))


def test_points_and_lines_move_less_with_distance_and_keep_their_heights(office):
    db, run, roads = office
    west = min((line.coords[0] for line in roads), key=lambda xy: xy[0])
    points = [shapely.Point(west[0] - away, west[1], 7) for away in (0, 30, 60, 120)]
    load(
        db, "things", [*points, shapely.MultiLineString([[point.coords[0] for point in points[::3]]]), shapely.Point()]
    )
    assert sheet(db, run, table="things").moved == 4
    *after, line, _ = geometries(db, "things")
    moves = shapely.distance(points, after)
    assert moves[0] > moves[1] > moves[2] > moves[3] == 0
    assert shapely.distance(after[0], geometries(db)).min() < 0.002
    assert shapely.distance(after, line).max() < 0.3
    assert set(shapely.get_coordinates([*after, line], include_z=True)[:, 2]) == {7}


def test_only_trusted_shifts_are_carried_to_what_lies_on_no_line(office):
    db, run, _ = office
    load(db, "trees", shapely.points(np.add([(110, 110), (210, 110), (210, 210)], (EAST, NORTH))))
    db.execute("UPDATE snakes.changes SET status = 'review' WHERE run_id = %s", [run])
    assert sheet(db, run, "min_trust => 1, dry_run => true", "trees").moved == 0
    assert sheet(db, run, "min_trust => 1, dry_run => true").moved > 20
    db.execute("UPDATE roads SET qa_status = 'accepted'")
    assert sheet(db, run, "min_trust => 1, dry_run => true", "trees").moved == 3
    db.execute("SELECT snakes.reject('roads', array_agg(id)) FROM roads")
    assert sheet(db, run, table="trees").moved == sheet(db, run).moved == 0


def test_rows_that_must_stay_hold_their_neighbours(office):
    db, run, _ = office
    before = geometries(db, "parcels")
    held = int(np.flatnonzero(shapely.contains_xy(before, EAST + 110, NORTH + 110))[0])
    db.execute(f"""
        CREATE ROLE clerk; GRANT SELECT, UPDATE ON parcels TO clerk; ALTER TABLE parcels ENABLE ROW LEVEL SECURITY;
        CREATE POLICY reading ON parcels FOR SELECT USING (true);
        CREATE POLICY own ON parcels FOR UPDATE USING (id <> {held + 1});
        SET LOCAL ROLE clerk""")
    with refused(db, "42704", "there is no run"):
        sheet(db, run)
    db.execute("RESET ROLE; GRANT SELECT ON roads TO clerk; SET LOCAL ROLE clerk")
    assert sheet(db, run).moved > 20
    after = geometries(db, "parcels")
    assert after[held].equals_exact(before[held], 0)
    assert is_gap_free(after)


def test_shifts_that_would_fold_a_parcel_are_calmed_and_flagged(office):
    """Two parallel roads are made to have changed sides."""
    db, run, _ = office
    jump = "UPDATE snakes.changes SET new_geom = ST_Translate(new_geom, 0, %s) WHERE feature_key = %s"
    db.cursor().executemany(jump, [(55, "2"), (-55, "6")])
    sheet(db, run)
    assert is_gap_free(geometries(db, "parcels"))
    assert (
        one(db, "SELECT min(code) FROM snakes.flags JOIN snakes.flag_kinds USING (code) WHERE run_id > %s", run)
        == "sheet_folded"
    )


def test_posts_stay_on_roads_that_have_changed_sides(office):
    db, run, _ = office
    db.execute("""
        CREATE TABLE land AS SELECT id, geom::geometry FROM parcels UNION ALL
        SELECT -100 * feature_key::integer - n, ST_LineInterpolatePoint(old_geom, n / 20.0)
        FROM snakes.changes, generate_series(1, 19) n WHERE feature_key IN ('2', '6');
        ALTER TABLE land ADD PRIMARY KEY (id)""")
    jump = "UPDATE snakes.changes SET new_geom = ST_Translate(new_geom, 0, %s) WHERE feature_key = %s"
    db.cursor().executemany(jump, [(55, "2"), (-55, "6")])
    db.execute("SELECT rubber_sheet('land', %s)", [run])
    assert one(db, "SELECT bool_and(feature_key::integer > 0) FROM snakes.flags WHERE code = 'sheet_folded'")
    gap = "SELECT max(ST_Distance(geom, new_geom)) FROM land JOIN snakes.changes ON feature_key::integer = -id / 100"
    assert one(db, gap + " WHERE id < 0 AND run_id = %s", run) < 1e-6


def test_bad_arguments_are_refused(office):
    db, run, _ = office
    for arguments, sqlstate, words in [
        ("reach => 'NaN'", "22023", "reach"),
        ("reach => 2", "22023", "reach"),
        ("min_trust => -1", "22023", "min_trust"),
        ("min_trust => NULL", "22004", "min_trust"),
        ("dry_run => NULL", "22004", "dry_run"),
        ("""options => '{"alpha": 1}'""", "22023", "unknown option"),
    ]:
        with refused(db, sqlstate, words):
            sheet(db, run, arguments)
    for source, sqlstate, words in [("NULL", "22004", "run_id"), (-1, "42704", "no run")]:
        with refused(db, sqlstate, words):
            sheet(db, source)
    with refused(db, "55000", "cannot carry"):
        sheet(db, run, table="roads")
    db.execute("UPDATE parcels SET geom = ST_ForceCollection(geom)")
    with refused(db, "42804", "wrong geometry type"):
        sheet(db, run)
    db.execute("SELECT snakes.revert_run(%s)", [run])
    with refused(db, "55000", "cannot carry"):
        sheet(db, run)


def test_a_border_follows_the_vertices_that_a_run_added():
    old = np.array([(0.0, 0), (50, 0), (100, 0)])
    new = np.array([(2.0, 3), (20, 6), (35, 5), (52, 3), (70, 1), (102, 3)])
    vectors = np.array([(0, 0, 2, 3, 1), (40, 0, 2, 4, 1), (66, 0, 4, 1, 1), (100, 0, 2, 3, 1)], float)
    tracks = [Track.between(old, new, vectors)]
    paths = [old[[2, 0]], np.array([(50.0, 0)]), np.array([(66.0, 0)])]
    line, *points = warp(paths, np.full(3, -1), tracks, Field(tracks, 0.5, 100, lambda: None)).lines().values()
    np.testing.assert_allclose(line.xy, new[::-1], atol=1e-9)
    np.testing.assert_allclose([point.xy[0] for point in points], [(52, 3), (70, 1)], atol=1e-9)


def test_a_corner_goes_to_the_crossing_where_a_junction_of_roads_has_parted_from_one_of_brooks():
    west, east, south, north = (np.array([end, (0.0, 0)]) for end in ((-40, 5), (40, 5), (5, -40), (5, 40)))
    moves = [(west, (-5, 3)), (east, (-5, 3)), (south, (-4, -1)), (north, (-4, -1))]
    tracks = [Track.between(line, line + move, np.array([(*line[0], *move, 1)])) for line, move in moves]
    borders = [np.array([west[0], (0, 0), south[0]]), np.array([east[0], (0, 0), north[0]])]
    one, other = warp(borders, np.full(2, -1), tracks, Field(tracks, 0.5, 100, lambda: None)).lines().values()
    lines = shapely.MultiLineString([track.after for track in tracks]).buffer(1e-6)
    assert shapely.covers(lines, shapely.MultiLineString([one.xy, other.xy]))
    assert shapely.intersects(shapely.MultiPoint(one.xy), shapely.MultiPoint(other.xy))
