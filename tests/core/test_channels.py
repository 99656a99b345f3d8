"""Streams that take a free course, on synthetic creeks."""

from functools import cache

import numpy as np
import pytest
import rasterio
import shapely

from pgsnakes._synthetic.creek import Channel, Valley, creek_scene, generalised, meanders
from snakecore.geometry.lines import at_positions
from snakecore.rasters.source import ArraySource, Tile
from tests.support.networks import adapt, distances, error, line, moved

LEVEL = Valley(side_slope=0.02)
STRAIGHT = line((0, 0), (300, 0))


@cache
def creek(seed=2001, cell=1.0):
    """Its true axis and its survey."""
    axis = meanders(220, np.random.default_rng(seed))
    return axis, creek_scene([Channel(axis)], Valley(water="noisy"), cell, seed).source()


@cache
def confluence():
    """The two reaches of a main stream, a tributary that joins them at (150, 0), and the survey."""
    lines = [line((0, 0), (150, 0)), line((150, 0), (300, 0)), line((110, 120), (150, 0))]
    return lines, creek_scene([Channel(STRAIGHT, 4, 1.2), Channel(lines[2], 2, 1.0)], LEVEL).source()


@cache
def dammed():
    return creek_scene([Channel(STRAIGHT)], Valley(side_slope=0.02, fills=((150, 12),))).source()


@pytest.mark.parametrize(("seed", "cell", "shift"), [(2001, 1.0, (0, 0)), (2002, 2.0, (4, -5)), (2003, 0.5, (-3, 3))])
def test_tight_meanders_are_restored_to_their_length(seed, cell, shift):
    axis, source = creek(seed, cell)
    mapped = moved([generalised(axis, 20)], *shift)
    assert mapped[0].length < 0.7 * axis.length
    (after,) = adapt(mapped, source, "stream").lines
    assert after.length == pytest.approx(axis.length, rel=0.05)
    assert error(axis, after) < 0.8
    assert after.is_simple
    assert after.coords[0][0] < after.coords[-1][0]


def test_a_shallow_brook_in_a_real_bog_is_not_taken_for_wide_water(shared):
    """The rough line and the tips of the bends are model-labelled, in metres from the corner of the terrain model."""
    with rasterio.open(shared / "sites/quebec/dtm.tif") as file:
        source = ArraySource({"dtm": Tile(0, file.height, 1, 1, file.read(1).astype("f4"))})
    rough = line((470, 1125), (520, 1085), (565, 1060), (572, 1020), (565, 970), (575, 930), (605, 880))
    (after,) = adapt([rough], source, "stream").lines
    assert after.distance(shapely.points([(586, 1003), (566, 987), (592, 953), (564, 917)])).max() < 2.5


def test_a_second_run_leaves_the_creek_alone():
    axis, source = creek()
    first = adapt([generalised(axis, 20)], source, "stream")
    second = adapt(first.lines, source, "stream")
    assert (set(first.codes()), second.statuses) == ({"reshaped"}, ["ok"])
    assert shapely.hausdorff_distance(first.lines[0], second.lines[0]) < 1


def test_new_vertices_share_the_measures_by_their_length():
    axis, source = creek()
    mapped = line(axis.coords[0], axis.coords[-1])
    (after,) = adapt([mapped], source, "stream", radius=50).outcomes[0].lines
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(after.xy, axis=0).T))]
    assert along[-1] > 1.5 * mapped.length
    np.testing.assert_allclose(
        at_positions(np.array([[0.0], [100]]), after.position)[:, 0], 100 * along / along[-1], atol=1e-3
    )


@pytest.mark.parametrize(("width", "water", "off"), [(18, "noisy", 8), (50, "level", 0), (60, "void", 20)])
def test_the_line_takes_the_middle_of_wide_water(width, water, off):
    source = creek_scene([Channel(line((-60, 0), (360, 0)), width, 2, 5)], Valley(0.0005, 0.01, 80, water=water), 2.0)
    result = adapt(moved([STRAIGHT], 0, off), source.source(), "stream")
    assert distances(result.lines[0], STRAIGHT).max() < 2
    assert result.codes() == ["lone_match"] * (off > 8)
    assert result.outcomes[0].width == pytest.approx(width, rel=0.2)


def test_a_confluence_slides_to_where_the_channels_meet():
    _, source = confluence()
    mapped = [line((0, 0), (170, 0)), line((170, 0), (300, 0)), line((110, 120), (130, 60), (170, 0))]
    upper, lower, side = adapt(mapped, source, "stream").lines
    assert upper.coords[-1] == lower.coords[0] == side.coords[-1]
    assert side.coords[-1] == pytest.approx((150, 0), abs=2.5)


def test_a_fixed_line_holds_the_confluence():
    lines, source = confluence()
    mapped = [line((0, 0), (160, 0)), line((160, 0), (300, 0)), line((115, 120), (160, 0))]
    side = adapt(mapped, source, "stream", {0: {"fixed": True}, 1: {"fixed": True}}).lines[2]
    assert side.coords[-1] == (160, 0)
    assert distances(side, lines[2])[:70].max() < 1.5


def test_pins_and_settled_stretches_hold_on_a_free_course():
    axis, source = creek()
    mapped = generalised(axis, 20)
    settled, pin = np.array(mapped.coords[:2]), (axis.coords[-1][0] - 15, axis.coords[-1][1] + 6)
    (after,) = adapt([mapped], source, "stream", {0: {"settled": (settled,), "pins": (pin,)}}).lines
    assert after.length > 1.3 * mapped.length
    assert after.distance(shapely.Point(pin)) < 1e-6
    assert distances(shapely.LineString(settled), after).max() < 1e-6


def test_nothing_moves_farther_than_the_search_radius():
    axis, source = creek()
    result = adapt([generalised(axis, 20)], source, "stream", radius=6)
    assert result.outcomes[0].shift <= 6 + 1e-6
    assert result.statuses != ["ok"]


def test_a_fill_is_crossed_straight_and_reported():
    result = adapt([line((0, 6), (120, 9), (150, -6), (180, 8), (300, 6))], dammed(), "stream")
    assert distances(result.lines[0], STRAIGHT).max() < 2
    assert result.codes() == ["lone_match", "culvert"]
    flag = result.outcomes[0].flags[1]
    assert (flag.code, flag.value) == ("culvert", pytest.approx(17, abs=5))
    assert flag.xy[:, 0].mean() == pytest.approx(150, abs=3)


def test_a_weir_is_reported():
    scene = creek_scene([Channel(STRAIGHT, 5, 1.5)], Valley(0.001, 0.02))
    scene.rasters["dtm"] -= np.float32(1.2) * (scene.grid.centres()[..., 0] > 180)
    (flag,) = adapt(moved([STRAIGHT], 0, 5), scene.source(), "stream").outcomes[0].flags
    assert (flag.code, flag.value) == ("weir", pytest.approx(1.2, abs=0.2))
    assert flag.xy[0] == pytest.approx((180, 0), abs=3)


def test_a_building_turns_it_into_the_other_arm():
    arms = [line((100, 0), (120, side), (180, side), (200, 0)) for side in (8, -8)]
    scene = creek_scene([Channel(each) for each in (line((0, 0), (100, 0)), *arms, line((200, 0), (300, 0)))], LEVEL)
    x, y = scene.grid.centres().transpose(2, 0, 1)
    for side in (1, -1):
        scene.rasters["buildings"] = ((np.abs(x - 150) < 15) & (np.abs(y - 8 * side) < 5)).astype("f4")
        (after,) = adapt([STRAIGHT], scene.source(), "stream").lines
        assert after.distance(shapely.Point(150, -8 * side)) < 1


@pytest.mark.parametrize(("length", "pipe", "off"), [(1500, 90, 10), (1000, 50, 8)])
def test_a_right_stream_that_runs_in_a_pipe_beside_a_ditch_only_gets_a_proposal(length, pipe, off):
    reaches = [line((0, 0), (400, 0)), line((400 + pipe, 0), (length, 0)), line((380, off), (420 + pipe, off))]
    source = creek_scene([Channel(each) for each in reaches], LEVEL, 2.0).source()
    (outcome,) = adapt([line((0, 0), (length, 0))], source, "stream").outcomes
    (proposal,) = (flag.proposal for flag in outcome.flags if flag.proposal is not None)
    assert outcome.lines is None
    assert (proposal[:, 1].max(), *proposal[[0, -1], 1]) == pytest.approx((off, 0, 0), abs=1.5)


def test_a_dragged_vertex_goes_back():
    spiked = line((0, 0), (98, 0), (100, 6), (102, 0), (300, 0))
    assert shapely.hausdorff_distance(adapt([spiked], confluence()[1], "stream").lines[0], STRAIGHT) < 2


def test_heights_fall_through_a_fill_and_agree_at_a_confluence():
    (through,) = adapt([STRAIGHT], dammed(), "stream", heights=True).outcomes[0].lines
    np.testing.assert_allclose(through.z, 99 - 0.004 * through.xy[:, 0], atol=0.1)
    lines, source = confluence()
    upper, lower, side = (each.lines[0] for each in adapt(moved(lines, 3, 4), source, "stream", heights=True).outcomes)
    assert upper.z[-1] == lower.z[0] == side.z[-1] == pytest.approx(98.2, abs=0.1)
    assert all((np.diff(each.z) <= 0).all() for each in (through, upper, lower, side))


def test_the_heights_of_a_line_that_is_drawn_upstream_follow_the_water():
    (after,) = adapt([shapely.reverse(STRAIGHT)], dammed(), "stream", heights=True).outcomes[0].lines
    assert (np.diff(after.z) >= 0).all()
    assert np.ptp(after.z) == pytest.approx(1.2, abs=0.2)


@pytest.mark.parametrize("heights", [False, True])
def test_odd_lines_come_through_whole(heights):
    odd = [
        line((50, 3), (50, 3)),
        line((80, 2), (80.3, 2)),
        line((100, 3), (130, 3), (130, 30), (100, 3)),
        line((200, 4), (200.5, 4), (200.5, 4.5), (200, 4)),
        line((220, 3), (280, 3)),
        line((280, 3), (220, 3)),
        line((5000, 0), (5100, 0)),
    ]
    for lines in (odd, *([each] for each in odd)):
        result = adapt(lines, dammed(), "stream", heights=heights)
        for before, after in zip(lines, result.lines, strict=True):
            assert after.is_closed == before.is_closed
            assert shapely.hausdorff_distance(before, after) <= 30
    assert result.statuses == ["no_data"]


@pytest.mark.parametrize("reach", [5, 12, 20])
@pytest.mark.parametrize("depth", [0.0, 1.2])
def test_a_stray_vertex_goes_back_or_is_flagged(reach, depth):
    """Also where the channel is too shallow to show."""
    reaches = [Channel(line((0, 0), (125, 0))), Channel(line((175, 0), (300, 0)))]
    scene = creek_scene([Channel(STRAIGHT, 5, depth)] if depth else reaches, LEVEL, 2.0)
    mapped = line((0, 0), (100, 0), (150 - reach, 0), (150, 7), (150 + reach, 0), (200, 0), (300, 0))
    result = adapt([mapped], scene.source(), "stream")
    flagged = [flag for flag in result.outcomes[0].flags if np.abs(flag.xy[:, 0] - 150).min() < 10]
    assert flagged or distances(result.lines[0], STRAIGHT).max() < 3
