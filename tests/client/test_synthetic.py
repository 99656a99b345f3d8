import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import Stream, curve
from pgsnakes._synthetic.scene import render
from pgsnakes._synthetic.village import village

AXIS = shapely.LineString([(0, 0), (100, 0)])


def cross_section(scene, layer, offsets):
    """The mean of a layer along AXIS, at each offset from it."""
    x = np.arange(10.0, 90.0)
    return np.array([scene.grid.sample(scene.rasters[layer], np.c_[x, 0 * x + y]).mean() for y in offsets])


def test_a_synthetic_road_is_level_dark_and_ditched_exactly_where_its_line_is():
    scene = render([AXIS])
    left_ditch, left, axis, right, right_ditch = cross_section(scene, "dtm", [-4.8, -2, 0, 2, 4.8])
    assert left == pytest.approx(right, abs=0.02)
    assert max(left_ditch, right_ditch) < axis - 0.3
    left_verge, left_edge, right_edge, right_verge = cross_section(scene, "intensity", [-4, -2.5, 2.5, 4])
    assert max(left_edge, right_edge) < 0.6 * min(left_verge, right_verge)


def test_a_synthetic_stream_is_deepest_on_its_line():
    offsets = np.arange(-10, 11)
    assert offsets[cross_section(render(streams=[Stream(AXIS)], relief=0), "dtm", offsets).argmin()] == 0


def test_the_seed_decides_the_scene():
    first, again, other = (render([AXIS], cell=2, seed=seed).rasters["dtm"] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_misplacing_without_a_warp_is_a_shift():
    [moved] = misplace([curve([(0, 0), (50, 20), (90, 0)])], shift=(3, -2), warp=0)
    assert (moved.coords[0], moved.coords[-1]) == ((3, -2), (93, -2))


def test_the_synthetic_map_is_metres_off_but_keeps_its_junctions():
    made = village(cell=2)

    def distinct_vertices(lines):
        return len(np.unique(shapely.get_coordinates(lines), axis=0))

    assert distinct_vertices(made.mapped) == distinct_vertices(made.truth) < len(shapely.get_coordinates(made.truth))
    assert shapely.hausdorff_distance(made.mapped, made.truth).min() > 4
    assert made.scene.rasters["buildings"].any()
