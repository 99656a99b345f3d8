"""rubber_sheet after separate runs on the roads and the brook of a synthetic map."""

import numpy as np
import pytest
import shapely
import shapely.ops

from tests.support.terrain import SRID, geometries, one
from tests.support.whole_map import FOLLOWERS, load_map, shapes_of, stored, true_houses


@pytest.fixture(scope="module")
def adapted(warm_connection):
    db = warm_connection
    with db.transaction(force_rollback=True):
        load_map(db)
        db.execute("SELECT snakes.configure_layer('brooks', joined_to => '{roads}')")
        roads = one(db, "SELECT run_id FROM adapt_network('roads')")
        yield db, roads, one(db, "SELECT run_id FROM adapt_network('brooks', kind => 'stream')")


@pytest.fixture
def office(adapted):
    with adapted[0].transaction(force_rollback=True):
        yield adapted


def sheets(db, *runs, tables=FOLLOWERS):
    for run in runs:
        for table in tables:
            db.execute("SELECT rubber_sheet(%s, %s)", [table, run])


def assert_on_their_lines(db):
    now = shapes_of(db)
    land = np.concatenate([now["fields"], now["woods"]])
    whole, borders = shapely.union_all(land), shapely.union_all(shapely.boundary(land))
    assert shapely.is_valid(land).all() and abs(shapely.area(land).sum() - whole.area) < 1e-5
    assert sum(shapely.Polygon(hole).area < 100 and shapely.Polygon(hole).area for hole in whole.interiors) < 1e-5
    brook = shapely.ops.substring(now["brooks"][1], 0, 70)
    points = shapely.points(shapely.get_coordinates(shapely.segmentize([*now["roads"], now["brooks"][0], brook], 1)))
    assert shapely.distance(points[shapely.within(points, whole)], borders).max() < 1e-6
    assert shapely.distance(now["posts"][:11], now["roads"]).max() < 1e-6


def test_sheets_do_not_add_up_and_their_order_does_not_matter(office):
    db, roads, brook = office
    with db.transaction(force_rollback=True):
        sheets(db, brook, roads)
        reverse = stored(db)
    sheets(db, roads, brook, roads)
    assert stored(db) == reverse
    assert_on_their_lines(db)
    assert shapely.hausdorff_distance(geometries(db, "houses"), true_houses()).max() < 3


def test_a_sheet_follows_the_lines_as_they_are_now_and_from_then_on(office):
    db, roads, brook = office
    db.execute("SELECT snakes.reject('roads', 9)")
    sheets(db, roads, brook)
    assert_on_their_lines(db)
    db.execute("SELECT snakes.reject('roads', 6)")
    assert_on_their_lines(db)


def test_what_was_edited_between_two_sheets_keeps_the_edit(office):
    db, roads, brook = office
    sheets(db, roads)
    db.execute(
        "UPDATE fields SET geom = ST_Reverse(geom); INSERT INTO posts (geom) SELECT ST_PointN(geom, 3) FROM roads"
    )
    shed = shapely.box(500_100, 5_700_130, 500_110, 5_700_140)
    db.execute(f"INSERT INTO houses (geom) VALUES (ST_GeomFromWKB(%s, {SRID}))", [shed.wkb])
    turning = shapely.is_ccw(shapely.get_exterior_ring(geometries(db, "fields")))
    sheets(db, brook)
    assert_on_their_lines(db)
    assert (shapely.is_ccw(shapely.get_exterior_ring(geometries(db, "fields"))) == turning).all()
    assert shapely.distance(geometries(db, "posts")[11:], geometries(db)).max() < 1e-6
    assert shapely.hausdorff_distance(geometries(db, "houses")[-1], shed) < 1


def test_a_layer_that_was_drawn_on_the_adapted_lines_is_not_moved_again(office):
    db, roads, _ = office
    db.execute("UPDATE posts p SET geom = ST_LineInterpolatePoint(r.geom, 0.3) FROM roads r WHERE r.id = p.id")
    assert one(db, "SELECT moved FROM rubber_sheet('posts', %s)", roads) == 0
    db.execute("SELECT snakes.reject('roads', 9)")
    assert shapely.distance(geometries(db, "posts"), geometries(db)).max() < 1e-6
