"""What a run guarantees, on synthetic terrain."""

import numpy as np
import pytest
import shapely

from tests.support.terrain import (
    FORK,
    adapt,
    add_terrain,
    geometries,
    heights,
    joined_pairs,
    layer_bytes,
    load_lines,
    load_raster,
    one,
    place,
    rows,
    street_grid,
)


@pytest.fixture
def streets(tx):
    add_terrain(tx)
    load_lines(tx, street_grid())
    return tx


def test_roads_move_onto_the_lidar_and_stay_joined(streets):
    load_lines(streets, street_grid(), table="truth", shift=(0, 0))
    before, error = geometries(streets), one(streets, "SELECT rms FROM snakes.compare('roads', 'truth')")
    notices = []
    streets.add_notice_handler(collect := lambda notice: notices.append(notice.message_primary))
    summary = adapt(streets)
    streets.remove_notice_handler(collect)
    assert error > 3 > 1 > one(streets, "SELECT rms FROM snakes.compare('roads', 'truth')")
    assert joined_pairs(geometries(streets)) == joined_pairs(before)
    assert (summary.features, summary.moved, summary.skipped) == (24, 24, 0)
    assert notices == ["adapted 24 of 24 features"]
    assert rows(streets, "SELECT DISTINCT qa_run_id, name = 'road ' || id FROM roads") == [(summary.run_id, True)]
    assert one(streets, "SELECT bool_and(qa_shift BETWEEN 2 AND 8 AND qa_confidence BETWEEN 0 AND 1) FROM roads")
    assert one(streets, "SELECT count(*) FROM snakes.changes c JOIN roads r ON r.geom = c.new_geom") == 24
    assert one(
        streets,
        "SELECT max(ST_Distance(ST_StartPoint(v.geom), c.old_geom) + ST_Distance(ST_EndPoint(v.geom), c.new_geom)) "
        "FROM snakes.shift_vectors v JOIN snakes.changes c USING (run_id, feature_key)",
    ) == pytest.approx(0, abs=0.5)
    assert one(streets, "SELECT count(*) FROM snakes._features") == 0


def test_a_second_run_moves_almost_nothing_and_the_same_input_gives_the_same_output(streets):
    streets.execute("CREATE TABLE twin AS SELECT * FROM roads ORDER BY id DESC; ALTER TABLE twin ADD PRIMARY KEY (id)")
    adapt(streets)
    adapt(streets, table="twin")
    first = geometries(streets)
    assert shapely.equals_exact(first, geometries(streets, "twin")).all()
    adapt(streets)
    assert shapely.hausdorff_distance(first, geometries(streets)).max() < 0.5


@pytest.mark.parametrize(
    ("selection", "chosen"),
    [
        ("ids => ARRAY[1, 2]", {1, 2}),
        ("ids => '{1,2}'", {1, 2}),
        ("ids => '{}'", set()),
        (f"area => '{place('LINESTRING(30 57, 100 57)')}'", {1, 2, 13, 14}),
        (f"area => ST_Transform('{place('LINESTRING(30 50, 30 70)')}'::geometry, 4326)", {1}),
    ],
)
def test_features_outside_the_selection_stay_and_stay_joined(streets, selection, chosen):
    before = geometries(streets)
    adapt(streets, selection)
    after = geometries(streets)
    assert {key for (key,) in rows(streets, "SELECT id FROM roads WHERE qa_status IS NOT NULL")} == chosen
    assert set(np.flatnonzero(~shapely.equals_exact(before, after)) + 1) <= chosen
    assert joined_pairs(after) == joined_pairs(before)


def test_decided_features_stay(streets):
    streets.execute("SELECT snakes.prepare_layer('roads')")
    streets.execute("UPDATE roads SET qa_status = (ARRAY['accepted', 'rejected'])[id] WHERE id <= 2")
    before, pairs = layer_bytes(streets), joined_pairs(geometries(streets))
    assert adapt(streets).features == 22
    assert layer_bytes(streets)[:2] == before[:2]
    assert joined_pairs(geometries(streets)) == pairs


def test_a_dry_run_leaves_the_layer_alone_and_proposes_what_a_run_does(streets):
    before = layer_bytes(streets)
    proposal = adapt(streets, "dry_run => true")
    assert layer_bytes(streets) == before
    adapt(streets)
    same = "SELECT count(*) FROM snakes.changes c JOIN roads r ON r.geom = c.new_geom WHERE c.run_id = %s"
    assert one(streets, same, proposal.run_id) == proposal.moved == 24


def test_odd_geometries_survive(tx):
    add_terrain(tx)
    lines = [
        "LINESTRING(60 60, 160 60, 160 160, 60 160, 60 60)",
        "MULTILINESTRING((160 160, 260 160), (260 160, 260 260))",
        "LINESTRING(160 60, 160.05 60)",
        "LINESTRING(160.05 60, 200 60, 200 60, 260 60, 260 60)",
        "LINESTRING(60 160, 60 260)",
        "LINESTRING(60 160, 60 260)",
        "LINESTRING(60 260, 60 260)",
        "LINESTRING EMPTY",
        None,
    ]
    load_lines(tx, lines, type_="Geometry")
    before = geometries(tx)
    assert adapt(tx).features == 7
    after = geometries(tx)
    assert (shapely.get_type_id(after) == shapely.get_type_id(before)).all()
    assert (shapely.get_num_coordinates(after) >= shapely.get_num_coordinates(before)).all()
    assert joined_pairs(after) >= joined_pairs(before)
    assert after[0].is_closed
    assert after[1].geoms[0].coords[-1] == after[1].geoms[1].coords[0]
    assert after[2].length > 0
    assert after[4].hausdorff_distance(after[5]) < 0.01
    assert shapely.hausdorff_distance(before[0], after[0]) > 2
    assert rows(tx, "SELECT id FROM roads WHERE qa_status IS NULL ORDER BY id") == [(8,), (9,)]


@pytest.mark.parametrize(("dimensions", "rest"), [("Z", "{z}"), ("M", "{m}"), ("ZM", "{z} {m}")])
def test_z_m_and_direction_survive_and_new_vertices_interpolate_them(tx, dimensions, rest):
    add_terrain(tx)
    start, end, side = (rest.format(z=z, m=m) for z, m in [(10, 0), (20, 100), (7, 7)])
    tx.execute(f"CREATE TABLE roads (id int PRIMARY KEY, geom geometry(LineString{dimensions}, 25832))")
    tx.execute(
        f"INSERT INTO roads VALUES (1, 'SRID=25832;LINESTRING {dimensions}(500204 5700057 {start}, "
        f"500104 5700057 {end})'), (2, 'SRID=25832;LINESTRING {dimensions}(500164 5700057 {side}, "
        f"500164 5700130 {side})')"
    )
    assert adapt(tx).moved == 2
    points = np.array(
        rows(
            tx,
            "SELECT ST_X(p.geom), ST_Z(p.geom), ST_M(p.geom), ST_X(ST_StartPoint(b.geom)) "
            "FROM roads a, roads b, ST_DumpPoints(a.geom) p WHERE a.id = 1 AND b.id = 2 ORDER BY p.path",
        ),
        float,
    )
    assert (np.diff(points[:, 0]) < 0).all()
    (junction,) = np.flatnonzero(points[:, 0] == points[:, 3])
    for name, column, expected in [("Z", 1, [10, 14, 20]), ("M", 2, [0, 40, 100])]:
        if name in dimensions:
            assert points[[0, junction, -1], column] == pytest.approx(expected)


def test_an_end_near_a_line_joins_it(tx):
    add_terrain(tx)
    load_lines(tx, ["LINESTRING(70 60, 250 60)", "LINESTRING(160 60.3, 160 150)"])
    adapt(tx)
    assert joined_pairs(geometries(tx)) == {(0, 1)}


def test_a_near_miss_does_not_pull_a_line_off_a_fixed_one(tx):
    add_terrain(tx)
    load_lines(tx, [*FORK[:2], "LINESTRING(160 60.3, 160 140)"])
    assert adapt(tx, "ids => ARRAY[2, 3]").moved == 2
    assert joined_pairs(geometries(tx)) == {(0, 1)}


def test_lines_without_lidar_stay(tx):
    values = heights().copy()
    values[:, 100:] = -9999
    load_raster(tx, "dtm", values)
    tx.execute("SELECT snakes.add_survey('holes', 'dtm')")
    load_lines(tx, ["LINESTRING(170 160, 300 160)", "LINESTRING(5000 0, 5100 0)"])
    before = geometries(tx)
    summary = adapt(tx)
    assert (summary.moved, summary.no_data) == (0, 2)
    assert shapely.equals_exact(before, geometries(tx)).all()


def test_a_crs_in_feet_gives_the_same_result(streets):
    foot = 1200 / 3937
    load_raster(streets, "dtm_feet", heights() / np.float32(foot), srid=2263, unit=foot)
    streets.execute("SELECT snakes.add_survey('feet', 'dtm_feet')")
    load_lines(streets, street_grid(), table="roads_feet", srid=2263, unit=foot)
    pairs = joined_pairs(geometries(streets))
    in_metres = adapt(streets, "'synthetic', ids => ARRAY[1, 2, 3, 4, 13, 14]")
    in_feet = adapt(streets, "'feet', ids => ARRAY[1, 2, 3, 4, 13, 14]", table="roads_feet")
    after = geometries(streets, "roads_feet")
    assert joined_pairs(after) == pairs
    assert in_feet.mean_shift == pytest.approx(in_metres.mean_shift, abs=0.2)
    assert shapely.hausdorff_distance(shapely.transform(after, lambda xy: xy * foot), geometries(streets)).max() < 0.5


def test_blocks_agree_with_one_block(streets):
    whole = adapt(streets, "dry_run => true")
    pairs = joined_pairs(geometries(streets))
    adapt(streets, """options => '{"block_size": 150}'""")
    assert joined_pairs(geometries(streets)) == pairs
    apart = (
        "SELECT max(ST_HausdorffDistance(r.geom, c.new_geom)) "
        "FROM roads r JOIN snakes.changes c ON c.feature_key = r.id::text WHERE c.run_id = %s"
    )
    assert one(streets, apart, whole.run_id) < 0.1


def test_adapt_geometry_writes_nothing(tx):
    add_terrain(tx)
    line = place("MULTILINESTRING((70 60, 160 60), (160 60, 160 150))", (4, -3))
    with tx.transaction():
        tx.execute("SET LOCAL transaction_read_only = on")
        result = shapely.from_wkb(one(tx, "SELECT adapt_geometry(%s)", line))
    assert result.geoms[0].coords[-1] == result.geoms[1].coords[0]
    assert result.geoms[1].coords[0] == pytest.approx((500160, 5700060), abs=1)
    assert shapely.get_srid(result) == 25832
    assert rows(tx, "SELECT adapt_geometry(NULL), ST_IsEmpty(adapt_geometry('LINESTRING EMPTY'))") == [(None, True)]
