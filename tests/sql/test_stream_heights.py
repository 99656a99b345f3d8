"""A synthetic meandering creek in the server: its heights across blocks, and the land beside it."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
import shapely.affinity

from pgsnakes._synthetic.creek import Channel, Valley, creek_scene, generalised, meanders
from tests.support.terrain import EAST, NORTH, SIZE, SRID, adapt, geometries, load_lines, load_raster, one


@pytest.fixture
def creek(tx):
    """The true axis, in metres from the terrain's corner. The survey is loaded."""
    axis = meanders(230, np.random.default_rng(2001))
    scene = creek_scene([Channel(axis)], Valley(fall=0.001, water="noisy"))
    load_raster(tx, "dtm", scene.rasters["dtm"])
    tx.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")
    return shapely.affinity.translate(axis, -scene.grid.left, SIZE - scene.grid.top)


def test_heights_never_rise_and_agree_across_blocks(tx, creek):
    xy = shapely.get_coordinates(generalised(creek, 20).segmentize(10))
    cuts = np.linspace(0, len(xy) - 1, 5).astype(int)
    load_lines(tx, [shapely.LineString(xy[a : b + 1]).wkt for a, b in pairwise(cuts)], table="streams", shift=(0, 0))
    tx.execute(f"ALTER TABLE streams ALTER geom TYPE geometry(LineStringZ, {SRID}) USING ST_Force3D(geom)")
    before = list(geometries(tx, "streams"))
    options = """'{"heights": true, "block_size": 100}'"""
    run = one(tx, f"SELECT snakes._plan_network('streams', NULL, 'stream', NULL, NULL, 30, false, {options})")
    tx.execute("SELECT snakes._solve_block(run_id, block) FROM snakes._blocks WHERE run_id = %s", [run])
    # As if the first line's block had seen a lower bed than the others.
    tx.execute("UPDATE snakes._staged SET geom = ST_Translate(geom, 0, 0, -0.2) WHERE feature_key = '1'")
    tx.execute("SELECT snakes._finish_network(%s)", [run])

    lines = [shapely.get_coordinates(each, include_z=True) for each in geometries(tx, "streams")]
    assert all((upper[-1] == lower[0]).all() for upper, lower in pairwise(lines))
    z = np.concatenate(lines)[:, 2]
    assert (np.diff(z) <= 0).all()
    assert z == pytest.approx(98.8, abs=0.3)
    tx.execute("SELECT snakes.revert_run(%s)", [run])
    assert list(geometries(tx, "streams")) == before


def test_a_restored_meander_is_not_carried_to_the_fields(tx, creek):
    mapped = shapely.affinity.translate(generalised(creek, 25), EAST, NORTH + 9)
    left, bottom, right, top = mapped.bounds
    load_lines(tx, [mapped.wkt], table="streams", shift=(-EAST, -NORTH))
    run = adapt(tx, "kind => 'stream'", "streams").run_id
    (after,) = geometries(tx, "streams")
    assert after.length > 1.4 * mapped.length

    fence = shapely.LineString([(left + 40, top + 5), (right - 40, top + 5)])
    on_the_stream = shapely.Polygon([*mapped.coords, (right, bottom - 40), (left, bottom - 40)])
    load_lines(tx, [fence.wkt, on_the_stream.wkt], table="land", shift=(-EAST, -NORTH), type_="Geometry")
    tx.execute("SELECT rubber_sheet('land', %s)", [run])
    new_fence, field = geometries(tx, "land")
    assert new_fence.length == pytest.approx(shapely.LineString(new_fence.boundary.geoms).length, rel=0.003)
    assert fence.centroid.y - new_fence.centroid.y == pytest.approx(9, abs=4.5)
    assert field.is_valid
    assert after.difference(field.boundary.buffer(0.01)).is_empty
