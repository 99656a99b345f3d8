"""What the solver makes of an operator's pins, on synthetic lidar."""

from functools import cache

import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.objects import curve
from pgsnakes._synthetic.scene import render
from tests.support.networks import BEND, STRAIGHT, adapt, distances, line, moved


@cache
def blank():
    return render(bounds=(-60, -120, 700, 220), cell=2.0).source("dtm")


def pinned(mapped, source, *pins, **options):
    (after,) = adapt([mapped], source, attributes={0: {"pins": pins}}, **options).lines
    assert all(pin in list(after.coords) for pin in pins)
    return after


def test_a_straight_that_does_not_show_goes_over_whole():
    after = pinned(line((0, 150), (0, 0), (200, 0), (200, 150)), blank(), (70.0, 5.0))
    assert distances(line((0, 5), (200, 5)), after).max() < 1
    assert len(after.simplify(0.1).coords) == 4


def test_a_pin_beside_the_middle_of_a_clear_road_makes_no_kink():
    x, y = BEND.interpolate(170).coords[0]
    after = pinned(BEND, render([BEND], cell=1.0).source(), (x, y + 3))
    places = shapely.line_interpolate_point(after, np.arange(0, after.length, 4))
    assert np.abs(np.diff(shapely.distance(places, BEND))).max() < 4 * 0.15


def test_a_pin_near_a_free_end_is_where_the_line_ends():
    after = pinned(moved([STRAIGHT], 0, 5)[0], render([STRAIGHT], cell=1.0).source(), (293.0, 0.5))
    assert after.coords[-1] == (293, 0.5)


@pytest.mark.parametrize("length", [260, 2000])
def test_a_pin_on_a_bend_that_the_map_cuts_restores_all_of_it(length):
    """On the long line, which is right nearly everywhere, a run only proposes the bend."""
    road = curve(
        [(0, 0), (60, 0), (100, 0), (113, 7), (116, 18), (127, 25), (138, 18), (141, 7), (154, 0), (200, 0), (260, 0)],
        4,
    )
    road = line(*road.coords, (length + 1, 0))
    after = pinned(line((0, 0), (length + 1, 0)), render([road], cell=1.0).source("dtm"), (127.0, 25.0))
    assert after.hausdorff_distance(road) < 3


def test_a_pin_does_not_drag_a_shifted_line_along_itself():
    corner = line((0, 0), (150, 0), (150, 150))
    after = pinned(moved([corner], -9, 8)[0], render([corner], cell=1.0).source(), (130.0, 0.0))
    assert after.hausdorff_distance(corner) == pytest.approx(0, abs=2)
