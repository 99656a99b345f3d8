"""A recorded synthetic map stays whole through decisions, edits, later runs and reverts."""

import numpy as np
import pytest
import shapely
import shapely.ops

from tests.support.office import acting_as
from tests.support.terrain import SRID, geometries, one, place, refused, rows
from tests.support.whole_map import FOLLOWERS, adapt_map, assert_whole, drawn, load, load_map, placed, shapes_of, stored


@pytest.fixture(scope="module")
def adapted(warm_connection):
    with warm_connection.transaction(force_rollback=True):
        load_map(warm_connection)
        yield warm_connection, stored(warm_connection), adapt_map(warm_connection).run_id


@pytest.fixture
def office(adapted):
    with adapted[0].transaction(force_rollback=True):
        yield adapted[0]


def revert(db, *runs):
    for run in runs:
        db.execute("SELECT snakes.revert_run(%s)", [run])


def last_run(db):
    return one(db, "SELECT max(run_id) FROM snakes.runs WHERE part_of IS NULL")


def pin(db, table, key, share, east, north):
    line = geometries(db, table)[key - 1]
    point = (line.boundary if line.area else line).interpolate(share, normalized=True)
    at = f"ST_Point({point.x + east}, {point.y + north}, {SRID})"
    return one(db, f"SELECT snakes.pin('{table}', {key}, {at})")


def insert(db, table, shape):
    return one(db, f"INSERT INTO {table} (geom) VALUES (ST_GeomFromWKB(%s, {SRID})) RETURNING id", shape.wkb)


def bent(line, metres=6):
    xy = shapely.get_coordinates(line)
    xy[len(xy) // 2] += metres
    return shapely.LineString(xy)


DECISIONS = {
    "a pin on a road": lambda db: pin(db, "roads", 9, 0.25, 0, 7),
    "a pin beside the culvert": lambda db: pin(db, "roads", 2, 0.93, 0, 6),
    "a pin on the brook at the culvert": lambda db: pin(db, "brooks", 2, 0.04, 6, 0),
    "a pin on the bank at the mouth": lambda db: pin(db, "lakes", 1, 0.26, 0, -5),
    "a rejected road": lambda db: db.execute("SELECT snakes.reject('roads', 3)"),
    "a rejected brook": lambda db: db.execute("SELECT snakes.reject('brooks', 2)"),
    "a rejected lake": lambda db: db.execute("SELECT snakes.reject('lakes', 1)"),
    "a correction": lambda db: db.execute(
        "SELECT snakes.correct('roads', 6, ST_GeomFromWKB(%s))", [bent(geometries(db)[5]).reverse().wkb]
    ),
}


@pytest.mark.parametrize("decision", DECISIONS)
def test_a_decision_takes_the_followers_along_and_its_revert_takes_them_back(office, decision):
    before = stored(office)
    DECISIONS[decision](office)
    assert stored(office, FOLLOWERS) != {table: before[table] for table in FOLLOWERS}
    assert_whole(office)
    revert(office, last_run(office))
    assert stored(office) == before


def test_a_decision_leaves_what_lies_farther_off_where_the_lidar_put_it(office):
    before = stored(office, ["houses"])
    pin(office, "roads", 9, 0.25, 0, 7)
    assert stored(office, ["houses"]) == before


def test_a_post_of_a_rejected_road_stands_where_it_stood(office):
    office.execute("SELECT snakes.reject('roads', 9)")
    assert geometries(office, "posts")[8].distance(drawn()["posts"][8]) < 1e-6


def test_decisions_on_one_field_are_reverted_in_any_order_and_then_the_map(office, adapted):
    first, second = pin(office, "roads", 9, 0.8, 0, 5), pin(office, "roads", 2, 0.4, 0, 5)
    assert rows(
        office,
        """
        SELECT FROM snakes.changes JOIN snakes.runs USING (run_id) WHERE part_of IN (%s, %s)
        GROUP BY layer_id, feature_key HAVING count(DISTINCT part_of) = 2""",
        first,
        second,
    )
    for run in (first, second):
        revert(office, run)
        assert_whole(office)
    revert(office, adapted[2])
    assert stored(office) == adapted[1]


def test_followers_that_were_edited_or_added_keep_the_edit_and_their_lines(office, adapted):
    roads = geometries(office)
    post = insert(office, "posts", roads[8].interpolate(70))
    alone = insert(office, "houses", placed(shapely.box(100, 130, 110, 140)))
    office.execute(
        f"UPDATE fields SET geom = ST_Difference(geom, '{place('POLYGON((80 140, 84 140, 84 144, 80 140))')}')"
    )
    office.execute(
        f"UPDATE woods SET geom = ST_Difference(geom, '{place('POLYGON((80 140, 84 140, 84 144, 80 140))')}')"
    )
    hole = "SELECT sum(ST_NumInteriorRings(geom)) FROM (TABLE fields UNION ALL TABLE woods) t"
    holes = one(office, hole)
    house = geometries(office, "houses")[alone - 1]
    revert(office, pin(office, "roads", 9, 0.3, 0, 5), adapted[2])
    now = shapes_of(office)
    assert stored(office, ["roads", "nodes"]) == {table: adapted[1][table] for table in ("roads", "nodes")}
    assert now["posts"][post - 1].distance(now["roads"][8]) < 1e-6
    assert now["houses"][alone - 1].equals_exact(house, 0) and one(office, hole) == holes > 0
    assert_whole(office, gaps=8)


def test_a_watched_edit_takes_the_followers_along(office):
    office.execute("SELECT snakes.watch('roads')")
    office.execute(
        f"UPDATE roads SET geom = ST_GeomFromWKB(%s, {SRID}) WHERE id = 6", [bent(geometries(office)[5]).wkb]
    )
    assert one(office, "SELECT qa_status FROM roads WHERE id = 6") != "pending"
    assert_whole(office)


def test_a_line_that_is_split_or_cut_short_takes_nothing_along(office):
    office.execute("SELECT snakes.create_qa_views('roads')")
    before = stored(office, FOLLOWERS)
    office.execute("""
        INSERT INTO roads (geom) SELECT ST_LineSubstring(geom, 0.4, 1) FROM roads WHERE id = 9;
        UPDATE roads SET geom = ST_LineSubstring(geom, 0, 0.4) WHERE id = 9;
        UPDATE roads SET geom = ST_Reverse(geom) WHERE id = 6;
        UPDATE roads SET geom = ST_Translate(geom, 900, 0) WHERE id = 10""")
    assert stored(office, FOLLOWERS) == before


def test_a_border_that_was_edited_with_its_line_is_not_moved_again(office):
    office.execute("SELECT snakes.create_qa_views('roads')")
    line = geometries(office)[5]
    (old,), (new,) = (set(a.coords) - set(b.coords) for a, b in ((line, bent(line)), (bent(line), line)))
    for table in ("fields", "woods", "roads"):
        for key, shape in enumerate(geometries(office, table), 1):
            edited = shapely.transform(shape, lambda xy: np.where((xy == old).all(axis=1)[:, None], new, xy))
            if not edited.equals_exact(shape, 0):
                land = stored(office, ["fields", "woods"])
                office.execute(f"UPDATE {table} SET geom = ST_GeomFromWKB(%s, {SRID}) WHERE id = {key}", [edited.wkb])
    assert stored(office, ["fields", "woods"]) == land
    assert_whole(office)


def test_a_later_run_on_one_layer_keeps_the_map_whole(office):
    before = stored(office)
    office.execute("UPDATE dtm SET rast = ST_SetUpperLeft(rast, ST_UpperLeftX(rast) + 2, ST_UpperLeftY(rast) + 2)")
    runs = []
    for call in ("adapt_network('roads')", "adapt_network('brooks', kind => 'stream')", "adapt_rivers('lakes')"):
        [(run, moved)] = rows(office, f"SELECT run_id, moved FROM {call}")
        assert moved
        assert_whole(office)
        runs.append(run)
    revert(office, *runs[::-1])
    assert stored(office) == before


def test_a_ditch_gives_way_to_a_road_that_is_put_back_across_it(office):
    office.execute("DROP TABLE fields, woods")
    stretch = shapely.ops.substring(geometries(office)[8], 20, 80)
    ditch = shapely.offset_curve(stretch, -2)
    insert(office, "brooks", ditch)
    load(office, "verges", [shapely.Polygon([*stretch.coords, *ditch.coords[::-1]])])
    adapt_map(office, "ids => '{1}'", "roads => '{roads}', streams => '{brooks}', followers => '{verges}'")
    office.execute("SELECT snakes.reject('roads', 9)")
    road, ditch, (verge,) = geometries(office)[8], geometries(office, "brooks")[2], geometries(office, "verges")
    assert not road.intersects(ditch) and verge.is_valid and verge.boundary.buffer(1e-6).covers(ditch)
    assert verge.boundary.intersection(road.buffer(1e-6)).length == pytest.approx(60, abs=2)
    assert one(office, "SELECT feature_key FROM snakes.flags WHERE code = 'kept_aside'") == "3"
    assert rows(office, "SELECT FROM snakes.flags WHERE code = 'sheet_folded'") == []


def test_an_operator_needs_and_gets_the_rights_to_the_followers(office):
    office.execute("CREATE ROLE clerk; GRANT SELECT ON dtm TO clerk; GRANT SELECT, UPDATE ON roads TO clerk")
    with acting_as(office, "clerk"), refused(office, "42501", "permission denied for layer"):
        pin(office, "roads", 9, 0.25, 0, 7)
    office.execute("SELECT snakes.grant_rights('roads', 'clerk', 'operator')")
    before = stored(office)
    with acting_as(office, "clerk"):
        first, second = pin(office, "roads", 9, 0.2, 0, 5), pin(office, "roads", 2, 0.93, 0, 6)
        assert_whole(office)
        revert(office, second, first)
        assert stored(office) == before
    office.execute("""
        ALTER TABLE posts ENABLE ROW LEVEL SECURITY;
        CREATE POLICY reading ON posts FOR SELECT USING (true);
        CREATE POLICY own ON posts FOR UPDATE USING (id <> 9)""")
    with acting_as(office, "clerk"), refused(office, "55000", "feature 9 of layer public.posts cannot follow"):
        office.execute("SELECT snakes.reject('roads', 9)")


def test_a_layer_that_leaves_the_map_or_is_dropped_follows_no_more(office):
    before = stored(office, ["posts"])
    assert [one(office, "SELECT snakes.leave_map('posts')") for _ in range(2)] == [True, False]
    office.execute("DROP TABLE nodes; SELECT snakes.reject('roads', 9)")
    assert stored(office, ["posts"]) == before


@pytest.mark.parametrize("seed", range(3))
def test_random_decisions_and_reverts_keep_the_map_whole(office, adapted, seed):
    rng, runs = np.random.default_rng(seed), []
    for _ in range(6):
        table, count = [("roads", 11), ("roads", 11), ("brooks", 2), ("lakes", 1)][rng.integers(4)]
        key, choice = int(rng.integers(count)) + 1, rng.random()
        if one(office, f"SELECT qa_status FROM {table} WHERE id = {key}") == "rejected":
            continue
        if choice < 0.25 and runs:
            revert(office, runs.pop())
        elif choice < 0.5:
            office.execute(f"SELECT snakes.reject('{table}', {key})")
            runs.append(last_run(office))
        else:
            runs.append(pin(office, table, key, rng.uniform(0.3, 0.7), *rng.uniform(-6, 6, 2)))
        assert_whole(office)
    revert(office, *runs[::-1], adapted[2])
    assert stored(office) == adapted[1]


def test_the_lines_of_a_map_are_not_moved_under_another_name(office):
    office.execute("CREATE VIEW main_roads AS SELECT * FROM roads WHERE id < 5")
    before = stored(office)
    with refused(office, "55000", "lines of a map under another name"):
        office.execute("""
            SELECT snakes.pin('main_roads', id, ST_Translate(ST_LineInterpolatePoint(geom, 0.5), 0, 6))
            FROM roads WHERE id = 2""")
    assert stored(office) == before
