"""Streams on synthetic terrain that falls to the east."""

import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.objects import Stream
from pgsnakes._synthetic.scene import render
from tests.support.networks import BEND, STRAIGHT, adapt, distances, error, line, moved


def valley(streams, cell=1.0, fall=0.01, side=0.0):
    """The scene, and the coordinates of its cells."""
    scene = render(streams=streams, relief=0, cell=cell)
    x, y = scene.grid.centres().transpose(2, 0, 1)
    scene.rasters["dtm"] += (side * y - fall * x).astype("f4")
    return scene, x, y


@pytest.mark.parametrize(("cell", "fall", "side"), [(0.5, 0.001, 0), (2.0, 0.001, 0), (1.0, 0.3, 0), (1.0, 0.3, 0.3)])
def test_a_stream_is_found_on_flat_and_steep_ground_and_on_a_coarse_grid(cell, fall, side):
    scene, _, _ = valley([Stream(BEND, 4, 0.8)], cell, fall, side)
    result = adapt(moved([BEND], -7, 11), scene.source("dtm"), "stream")
    assert error(result.lines[0], BEND) < 0.6
    assert result.codes() == ["lone_match"]


def test_the_floor_of_a_ravine_is_found():
    scene, _, y = valley([Stream(STRAIGHT, 1, 0)], fall=0.2)
    scene.rasters["dtm"] += 0.6 * np.abs(y).astype("f4")
    assert error(adapt(moved([STRAIGHT], 0, 14), scene.source("dtm"), "stream").lines[0], STRAIGHT) < 0.3


def test_water_without_echoes_is_still_a_stream():
    scene, _, y = valley([Stream(STRAIGHT, 8, 1.5)])
    scene.rasters["dtm"][np.abs(y) < 3] = np.nan
    assert error(adapt(moved([STRAIGHT], 0, 9), scene.source("dtm"), "stream").lines[0], STRAIGHT) < 0.5


def test_dark_water_reveals_a_channel_too_shallow_to_prove_itself():
    scene, _, _ = valley([Stream(BEND, 4, 0.07)])
    assert adapt(moved([BEND], 0, 6), scene.source("dtm"), "stream").statuses == ["not_found"]
    assert error(adapt(moved([BEND], 0, 6), scene.source("dtm", "intensity"), "stream").lines[0], BEND) < 0.8


def test_a_deeper_ditch_next_door_does_not_draw_it():
    scene, _, _ = valley([Stream(STRAIGHT, 3, 0.6), Stream(*moved([STRAIGHT], 0, 14), 5, 2.0)])
    assert error(adapt(moved([STRAIGHT], 0, 3), scene.source("dtm"), "stream").lines[0], STRAIGHT) < 0.3


@pytest.mark.parametrize("off", [0, -3])
def test_a_line_on_its_ditch_is_no_better_off_on_a_clearer_one(off):
    scene, _, _ = valley([Stream(STRAIGHT, 3, 0.6), Stream(*moved([STRAIGHT], 0, 14), 5, 2.0)])
    assert error(adapt(moved([STRAIGHT], 0, off), scene.source("dtm"), "stream").lines[0], STRAIGHT) < 0.3


def test_it_passes_straight_under_a_road_that_dams_the_terrain_model():
    scene, x, _ = valley([Stream(STRAIGHT)])
    scene.rasters["dtm"][np.abs(x - 150) < 7] = scene.rasters["dtm"].max() + 1
    result = adapt(moved([STRAIGHT], 0, 8), scene.source("dtm"), "stream")
    assert distances(result.lines[0], STRAIGHT).max() < 0.5
    assert result.codes() == ["culvert"]


def test_a_culvert_follows_its_neighbours_and_may_lie_under_a_hill():
    pieces = [line((0, 0), (110, 0)), line((110, 0), (190, 0)), line((190, 0), (300, 0))]
    scene, x, _ = valley([Stream(pieces[0]), Stream(pieces[2]), Stream(line((120, 12), (180, 12)))])
    scene.rasters["dtm"] += 3 * np.exp(-(((x - 150) / 20) ** 2)).astype("f4")
    result = adapt(moved(pieces, 0, 8), scene.source("dtm"), "stream", {1: {"underground": True}})
    assert distances(result.lines[1], STRAIGHT).max() < 0.5
    assert result.statuses == ["ok"] * 3


def test_a_line_drawn_upstream_is_flagged_and_not_reversed():
    scene, _, _ = valley([Stream(BEND)])
    result = adapt(moved([shapely.reverse(BEND)], 0, 5), scene.source("dtm"), "stream")
    assert result.codes() == ["against_flow"]
    assert result.outcomes[0].flags[0].value == pytest.approx(3.2, abs=0.5)
    assert result.lines[0].coords[0][0] > 300


def test_an_uphill_stretch_is_flagged_where_it_is():
    scene, x, _ = valley([Stream(STRAIGHT)], fall=0.02)
    scene.rasters["dtm"] += 2.5 * np.exp(-(((x - 150) / 35) ** 2)).astype("f4")
    (flag,) = adapt([STRAIGHT], scene.source("dtm"), "stream").outcomes[0].flags
    assert flag.code == "uphill"
    assert 100 < flag.xy[:, 0].min() < 150 < flag.xy[:, 0].max() < 200
