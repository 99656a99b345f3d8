"""Roads on synthetic lidar: they are found where they are, and left alone where they are not."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import House, Road
from pgsnakes._synthetic.scene import render
from pgsnakes._synthetic.village import village
from snakecore.rasters.source import ArraySource, Tile
from tests.support.networks import BEND, SIDE, STRAIGHT, adapt, distances, error, junction_scene, line, moved

ROADS = [BEND, SIDE]


def with_gap(source, left, right):
    tile = source.rasters["dtm"]
    values = tile.values.copy()
    values[:, max(round(left - tile.left), 0) : round(right - tile.left)] = np.nan
    return ArraySource({"dtm": replace(tile, values=values)})


@pytest.mark.parametrize("layers", [("dtm",), ("dtm", "intensity", "buildings")])
def test_a_village_ends_on_its_roads_and_a_second_run_leaves_it(layers):
    made = village(3, cell=1.0, shift=(14, -12))
    first = adapt(made.mapped, made.scene.source(*layers))
    assert max(map(error, first.lines, made.truth)) < 0.6
    assert first.statuses.count("ok") >= 9
    second = adapt(first.lines, made.scene.source(*layers))
    assert np.median([outcome.shift for outcome in second.outcomes]) == 0
    assert max(map(error, second.lines, first.lines)) < 0.3


def test_a_correct_map_is_not_touched():
    result = adapt(ROADS, junction_scene().source())
    assert [outcome.lines for outcome in result.outcomes] == [None, None]
    assert result.statuses == ["ok", "ok"]


def test_a_shifted_line_gains_no_vertices_and_a_crude_one_gains_those_that_it_needs():
    source = junction_scene().source("dtm")
    shifted = adapt(moved([BEND], 6, -9), source)
    assert len(shifted.lines[0].coords) == len(BEND.coords)
    crude = BEND.simplify(5)
    result = adapt([crude], source)
    assert error(crude, BEND) > 1.5 and error(result.lines[0], BEND) < 0.5
    assert set(range(len(crude.coords))) < set(result.outcomes[0].lines[0].position)
    assert len(result.lines[0].coords) < BEND.length / 5


@pytest.mark.parametrize("width", [3, 6, 12])
def test_the_ribbon_takes_the_width_of_the_road(width):
    result = adapt(moved([BEND], 0, 8), render([Road(BEND, width)], cell=1.0).source("dtm"))
    assert result.outcomes[0].width == pytest.approx(width, abs=1.5)


def test_a_stated_width_seeds_the_ribbon():
    source, mapped = junction_scene().source(), moved([BEND], 0, 1)
    widths = [
        adapt(mapped, source, attributes={0: {"width": width}}, method="thesis", max_iterations=1).outcomes[0].width
        for width in (3.0, 9.0)
    ]
    assert widths == pytest.approx([3, 9], abs=1)


@pytest.mark.parametrize("polarity", [1, -1])
def test_intensity_alone_shows_a_dark_or_a_bright_road(polarity):
    scene = render([Road(BEND, 6, "plain")], relief=0, cell=1.0)
    scene.rasters["dtm"][:] = 10
    scene.rasters["intensity"][:] = 300 + polarity * scene.rasters["intensity"]
    assert error(adapt(moved([BEND], 5, 9), scene.source("dtm", "intensity")).lines[0], BEND) < 0.4
    assert adapt(moved([BEND], 5, 9), scene.source("dtm")).statuses == ["not_found"]


def test_houses_alone_show_a_street():
    rows = [shapely.box(x, y, x + 18, y + 14) for x in range(0, 300, 20) for y in (-18, 4)]
    source = render(houses=[House(box) for box in rows], bounds=(-50, -60, 350, 60), cell=1.0).source(
        "dtm", "buildings"
    )
    assert error(adapt(moved([STRAIGHT], 0, 9), source).lines[0], STRAIGHT) < 0.6


@pytest.mark.parametrize(("relief", "noise"), [(0, 0), (0, 0.05), (15, 0.02)])
def test_a_network_on_ground_without_roads_stays(relief, noise):
    made = village(1, cell=4.0)
    blank = render(bounds=shapely.multilinestrings(made.mapped).buffer(50).bounds, relief=relief, noise=noise, cell=1.0)
    result = adapt(made.mapped, blank.source("dtm", "intensity"))
    assert result.lines == made.mapped
    assert set(result.statuses) == {"not_found"}


def test_an_invented_line_is_carried_by_the_roads_beside_it_but_not_from_afar():
    near, far = line((60, 60), (120, 75)), line((0, -250), (200, -260))
    result = adapt(moved([*ROADS, near, far], 7, -6), junction_scene().source())
    assert result.statuses == ["ok", "ok", "not_found", "not_found"]
    assert error(result.lines[2], near) < 1.5
    assert result.outcomes[3].lines is None


def test_a_path_that_the_lidar_does_not_show_stays_off_the_road_beside_it():
    path = shapely.offset_curve(BEND, -9)
    result = adapt(moved([BEND, path], 1, 2), junction_scene().source())
    assert error(result.lines[0], BEND) < 0.4
    assert error(result.lines[1], path) < 1.5
    assert result.statuses == ["ok", "not_found"]


def test_a_faint_track_stays_on_its_own_ground_beside_an_unmapped_main_road():
    roads = [Road(BEND, 3.5, "plain", paved=False), Road(shapely.offset_curve(BEND, 17), 8)]
    result = adapt(moved([BEND], 0, 2), render(roads, cell=1.0, relief=8).source("dtm"))
    assert distances(result.lines[0], BEND).max() <= 2, "it is too faint to be found everywhere, but gets no worse"


def test_a_fixed_line_keeps_its_road():
    result = adapt([BEND, shapely.offset_curve(BEND, -9)], junction_scene().source(), attributes={0: {"fixed": True}})
    assert result.statuses == [None, "not_found"]
    assert result.outcomes[1].shift < 0.5


def test_one_misplaced_road_in_a_good_map_is_corrected():
    made = village(2, cell=1.0)
    mapped = list(made.truth)
    xy = np.array(mapped[9].coords)
    xy[:, 1] += np.minimum(np.arange(len(xy)) * 3, 9)
    mapped[9] = shapely.LineString(xy)
    result = adapt(mapped, made.scene.source())
    assert error(mapped[9], made.truth[9]) > 6
    assert max(map(error, result.lines, made.truth)) < 0.6


@pytest.mark.parametrize(("gap", "status"), [((60, 85), "ok"), ((40, 130), "review"), ((230, 999), "review")])
def test_a_gap_in_the_lidar_pulls_nothing(gap, status):
    mapped = moved([BEND], 2, 6)
    result = adapt(mapped, with_gap(junction_scene().source("dtm"), *gap))
    assert result.statuses == [status]
    assert result.codes() == ["no_lidar"] * (status == "review")
    assert (distances(result.lines[0], BEND) <= distances(mapped[0], BEND) + 0.3).all()
    assert abs(result.lines[0].length - BEND.length) < 4


def test_a_road_is_found_in_a_grid_with_many_empty_cells():
    tile = junction_scene().source("dtm").rasters["dtm"]
    empty = np.random.default_rng(0).random(tile.values.shape) < 0.25
    source = ArraySource({"dtm": replace(tile, values=np.where(empty, np.float32(np.nan), tile.values))})
    result = adapt(moved([BEND], 2, 6), source)
    assert result.statuses == ["ok"]
    assert error(result.lines[0], BEND) < 0.6


def test_a_narrow_road_is_found_in_cells_of_two_metres():
    tile = render([Road(BEND, 3.0)], cell=0.5, relief=3).source("dtm").rasters["dtm"]
    rows, columns = np.array(tile.values.shape) // 4
    values = tile.values[: 4 * rows, : 4 * columns].reshape(rows, 4, columns, 4).mean(axis=(1, 3))
    result = adapt(moved([BEND], 2, 6), ArraySource({"dtm": Tile(tile.left, tile.top, 2, 2, values)}))
    assert result.statuses == ["ok"]
    assert error(result.lines[0], BEND) < 0.3


def test_a_line_off_the_lidar_has_no_data():
    result = adapt(moved([BEND], 5000, 0), junction_scene().source())
    assert (result.statuses, result.outcomes[0].lines, result.codes()) == (["no_data"], None, ["no_lidar"])


def test_nothing_moves_farther_than_the_search_radius():
    result = adapt(misplace(ROADS, (0, 11), 1), junction_scene().source(), radius=10)
    assert 8 < max(outcome.shift for outcome in result.outcomes) <= 10 + 1e-9


def test_a_stretch_that_two_features_share_stays_shared():
    twin = shapely.LineString(BEND.coords[25:5:-1])
    result = adapt(misplace([BEND, twin], (4, 5), 3, 150), junction_scene().source())
    assert result.outcomes[1].shift > 3
    assert set(result.lines[1].coords) <= set(result.lines[0].coords)


@pytest.mark.parametrize(
    "lines",
    [
        [line((5, 5), (5, 5))],
        [line((5, 5), (5, 5.01))],
        [line((5, 5), (5, 5), (30, 12), (30, 12), (5, 5))],
        [line((5, 5), (6, 5), (6, 6), (5, 5))],
    ],
)
@pytest.mark.parametrize("company", [[], [BEND]])
def test_degenerate_lines_keep_their_vertices(lines, company):
    result = adapt(moved([*lines, *company], 3, 4), junction_scene().source())
    assert len(result.lines[0].coords) >= len(lines[0].coords)
    assert result.lines[0].is_closed == lines[0].is_closed
    assert np.isfinite(result.lines[0].coords).all() and 0 <= result.outcomes[0].confidence <= 1


def test_an_embankment_is_found_in_noisy_heights_and_a_ditch_is_not_taken_for_it():
    x, y = np.meshgrid(np.arange(-60, 380) + 0.5, 90 - np.arange(180) - 0.5)
    raised, dug = (np.interp(shapely.distance(shapely.points(x, y), BEND), at, [0.8, 0]) for at in ([3, 6], [0.5, 2.5]))
    noise = np.random.default_rng(0).normal(0, 0.1, x.shape)
    dam, ditch, hollow_way = (
        adapt(moved([BEND], 0, -9), ArraySource({"dtm": Tile(-60, 90, 1, 1, (noise + shape).astype("f4"))}))
        for shape in (raised, -dug, -raised)
    )
    assert error(dam.lines[0], BEND) < 0.5
    assert ditch.statuses == ["not_found"]
    assert hollow_way.statuses != ["ok"], "a level floor of 6 m may be a road, or a drain"
