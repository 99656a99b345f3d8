"""What a run does to maps that are right, far off or newer than the flight, and to straights. All land is synthetic."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.creek import Channel, Valley, creek_scene, generalised, meanders
from pgsnakes._synthetic.objects import Road, curve
from pgsnakes._synthetic.scene import render
from pgsnakes._synthetic.village import village
from snakecore.rasters.source import ArraySource
from tests.support.networks import BEND, SIDE, STRAIGHT, adapt, distances, error, junction_scene, line, moved

OLD_BEND = curve([(0, 0), (80, 0), (130, 5.6), (200, 14), (270, 5.6), (320, 0), (400, 0)])


@cache
def town():
    """The true roads of a village, and lidar that reaches far beyond them."""
    truth = village(2, cell=4.0).truth
    return truth, render(truth, cell=1.0, bounds=shapely.multilinestrings(truth).buffer(130).bounds).source("dtm")


@pytest.mark.parametrize("shift", [(36, -28), (-60, 70)])
def test_a_shift_that_all_lines_share_is_found_far_beyond_the_usual_radius(shift):
    truth, source = town()
    result = adapt(moved(truth, *shift), source)
    assert max(map(error, result.lines, truth)) < 0.6
    assert result.statuses.count("ok") >= 9


def test_with_a_radius_such_a_map_stays_and_each_flag_tells_how_far_off_it_is():
    truth, source = town()
    result = adapt(mapped := moved(truth, 36, -28), source, radius=30)
    assert result.lines == mapped
    flags = [flag for outcome in result.outcomes for flag in outcome.flags]
    assert [(flag.code, round(flag.value)) for flag in flags] == [("far_off", 46)] * len(truth)


def test_a_map_that_is_more_than_100_metres_off_is_pulled_to_nothing():
    truth, source = town()
    result = adapt(mapped := moved(truth, 115, 90), source)
    assert result.lines == mapped
    assert "ok" not in result.statuses
    assert {flag.code for outcome in result.outcomes for flag in outcome.flags} - {"no_lidar"} == {"no_match"}


@pytest.mark.parametrize("gap", [9, 12, 20])
@pytest.mark.parametrize("shows", [True, False])
def test_a_right_path_beside_a_road_that_the_layer_lacks_stays_or_is_flagged(gap, shows):
    (path,) = moved([BEND], 0, gap)
    result = adapt([path], render([Road(BEND, 8), *[Road(path, 2, "plain", paved=False)] * shows], cell=1.0).source())
    assert result.outcomes[0].shift < 2 or result.outcomes[0].flags


def test_a_large_move_that_other_lines_share_needs_no_flag_and_one_of_its_own_does():
    assert adapt(moved([BEND, SIDE], 9, -9), junction_scene().source()).statuses == ["ok", "ok"]
    result = adapt([line((0, 0), (400, 0))], render([OLD_BEND], cell=1.0).source())
    assert any(abs(flag.xy[:, 0] - 200).min() < 10 for flag in result.outcomes[0].flags)


def test_a_feature_that_is_newer_than_the_flight_is_not_reshaped():
    straight, side = line((0, 0), (60, 0), (400, 0)), line((60, 0), (70, -60), (40, -200))
    source = render([OLD_BEND, side], cell=1.0).source()
    result = adapt(moved([straight, side], 4, 0), source, attributes={0: {"newer": True}})
    assert distances(result.lines[0], straight).max() < 1
    assert len(result.lines[0].coords) == 3
    assert error(result.lines[1], side) < 0.5


def test_a_shallow_brook_is_made_no_worse_without_a_flag():
    axis = meanders(220, np.random.default_rng(1), (9, 16), 14, 110)
    source = creek_scene([Channel(axis, 2, 0.3, 1.5)], Valley(side_slope=0.4, roughness=0.02), seed=1).source()
    result = adapt([mapped := generalised(axis, 18)], source, "stream")
    assert distances(axis, result.lines[0]).max() < distances(axis, mapped).max()


@pytest.mark.parametrize("seed", range(3))
def test_a_line_within_the_precision_of_the_lidar_is_not_rewritten(seed):
    result = adapt(moved([BEND, SIDE], 0.2, -0.3), render([BEND, SIDE], cell=1.0, noise=0.04, seed=seed).source("dtm"))
    assert [outcome.lines for outcome in result.outcomes] == [None, None]


@pytest.mark.parametrize("seed", range(3))
def test_straights_stay_straight_and_gain_no_vertices(seed):
    roads = [line((0, 0), (100, 10), (200, 20), (300, 30)), line((100, 10), (120, 150)), line((200, 20), (190, -120))]
    result = adapt(moved(roads, 5, -4), render(roads, cell=1.0, noise=0.05, seed=seed).source("dtm"))
    assert [len(each.coords) for each in result.lines] == [4, 2, 2]
    assert len(result.lines[0].simplify(0.05).coords) == 2
    assert max(map(error, result.lines, roads)) < 0.5


@pytest.mark.parametrize("depth", [10, 18])
def test_a_road_that_bulges_goes_back_and_is_smooth_there(depth):
    x = np.arange(0, 301, 15.0)
    mapped = line(*zip(x, depth * np.cos(np.pi / 2 * np.minimum(np.abs(x - 150) / 55, 1)) ** 2, strict=True))
    (after,) = adapt([mapped], render([STRAIGHT], cell=1.0).source("dtm")).lines
    assert after.hausdorff_distance(STRAIGHT) < 1
    assert after.length < STRAIGHT.length + 0.5


def test_noise_of_two_centimetres_changes_little():
    truth, source = town()
    tile, mapped = source.rasters["dtm"], moved(truth, 6, 5)
    noisy = replace(tile, values=tile.values + np.random.default_rng(0).normal(0, 0.02, tile.values.shape).astype("f4"))
    first, second = (adapt(mapped, each).lines for each in (source, ArraySource({"dtm": noisy})))
    assert shapely.hausdorff_distance(first, second).max() < 1
