"""Banks whose mapped shape is wrong: groynes, bars, islands, lakes and lines. The terrain is synthetic unless named."""

import numpy as np
import pytest
import shapely

from snakecore.evidence import water
from snakecore.evidence.water_edges import find_edges
from snakecore.rasters.source import ArraySource, Tile
from tests.support.river_scenes import EAST, NORTH, blanked, codes, errors, meander, placed, reach, rms, shifted, survey
from tools.fit.banks import cases
from tools.fit.banks.solver import adapt

CANAL = meander(70, amplitude=0)
GROYNES = [
    shapely.LineString([(x, 45 * side), (x, 18 * side)]).buffer(4) for x in range(60, 400, 70) for side in (1, -1)
]
TRAINED = CANAL.difference(placed(shapely.union_all(GROYNES)))


@pytest.mark.parametrize(
    "ground", [{}, {"noise": 0.1, "fall": 0.005, "cell": 2.0}, {"kind": "void"}, {"kind": "nodata"}]
)
@pytest.mark.parametrize("mapped_width", [70, 90])
def test_banks_go_round_groynes(ground, mapped_width):
    (result,), _ = adapt([reach(meander(mapped_width, amplitude=0))], survey(TRAINED, **ground), search_radius=40)
    assert result.is_valid
    assert np.percentile(errors([result], TRAINED), 95) < 1.5
    assert result.length == pytest.approx(reach(TRAINED).length, rel=0.05)
    assert result.bounds[::2] == (EAST, EAST + 400)


def test_no_node_leaves_the_search_radius():
    _, (outcome,) = adapt([reach(meander(90, amplitude=0))], survey(TRAINED), search_radius=20)
    assert outcome.shift == pytest.approx(20)
    assert "search_limit" in codes(outcome)


def test_a_level_bar_is_land_although_the_map_takes_it_in():
    river = meander(20, amplitude=0)
    source = blanked(survey(river, bank=2.5), (100, 11, 300, 30), 20.6)
    mapped = reach(river).union(placed(shapely.box(100, 0, 300, 30)))
    (result,), _ = adapt([mapped], source)
    assert errors([result], river).max() < 1.5
    assert result.area == pytest.approx(reach(river).area, rel=0.05)


def test_a_ditch_is_not_followed_and_an_unmapped_island_is_no_bank():
    ditch, island = shapely.LineString([(200, 30), (200, 58)]).buffer(1.5), shapely.box(80, 14, 130, 22).buffer(2)
    source = survey(CANAL.union(placed(ditch)).difference(placed(island)))
    (result,), _ = adapt([reach(meander(52, amplitude=0))], source)
    assert shapely.hausdorff_distance(result, reach(CANAL)) < 2.5


def test_a_lake_and_its_island_get_their_shape():
    angle = np.linspace(0, 2 * np.pi, 200)
    shore = shapely.Polygon((70 + 12 * np.sin(5 * angle))[:, None] * np.c_[np.cos(angle), np.sin(angle)])
    lake = placed(shore.difference(shapely.box(-20, -8, 20, 8).buffer(3)))
    mapped = placed(shapely.Point(4, 3).buffer(75, quad_segs=3).difference(shapely.Point(2, 2).buffer(13, quad_segs=2)))
    (result,), _ = adapt([mapped], survey(lake))
    assert shapely.hausdorff_distance(result.boundary, lake.boundary) < 1.5


def test_a_speck_of_an_island_is_pushed_ahead_of_the_bank_and_kept():
    mapped = reach(meander(90, amplitude=0)).difference(placed(shapely.box(200, 39, 202, 41)))
    (result,), (outcome,) = adapt([mapped], survey(CANAL))
    (speck,) = result.geoms[0].interiors
    assert result.is_valid
    assert shapely.Polygon(speck).area == pytest.approx(4)
    assert shapely.hausdorff_distance(shapely.Polygon(result.geoms[0].exterior), reach(CANAL)) < 1
    assert "bank_tangled" in codes(outcome)


def test_an_arm_beyond_a_bridge_is_not_drawn_back_to_it():
    pond = placed(shapely.LineString([(0, 0), (300, 0)]).buffer(6))
    _, (outcome,) = adapt([pond], blanked(survey(pond), (278, -20, 298, 20), 21.5))
    assert outcome.lines is None


def test_a_doubtful_move_is_only_proposed():
    """A void that ends short of a right quay may be a row of boats."""
    quay = meander(30, amplitude=0)
    source = survey(quay.difference(placed(shapely.box(180, 9, 215, 20))), kind="void", slope=50)
    _, (outcome,) = adapt([reach(quay)], source)
    (flag,) = outcome.flags
    assert (outcome.lines, flag.code) == (None, "ambiguous")
    assert flag.proposal[:, 1].min() == pytest.approx(NORTH + 9, abs=1)


@pytest.mark.parametrize("move", [(0, 0), (-9, 14)])
def test_banks_that_are_lines_find_their_own_side(move):
    """The shift takes one line to the far half of the river. The other is drawn the other way, in two pieces."""
    river = meander(20)
    north, south = sorted(
        shapely.get_parts(shapely.line_merge(reach(river.boundary))), key=lambda line: -line.bounds[3]
    )
    vertices = shapely.get_coordinates(south)[::-1]
    lines = [north, shapely.LineString(vertices[:20]), shapely.LineString(vertices[19:])]
    result, outcomes = adapt(list(shifted(lines, *move)), survey(river))
    assert [outcome.status for outcome in outcomes] == ["ok"] * 3
    assert all(outcome.lines is None for outcome in outcomes) == (move == (0, 0))
    assert shapely.hausdorff_distance(result, lines).max() < 1.5
    assert (shapely.get_coordinates(result[1])[-1] == shapely.get_coordinates(result[2])[0]).all()


def test_a_single_line_goes_round_groynes():
    (result,), _ = adapt([placed(shapely.LineString([(20, 42), (380, 42)]))], survey(TRAINED))
    shore = reach(TRAINED.boundary, 25, 375).intersection(placed(shapely.box(0, 0, 400, 99)))
    assert shapely.distance(shapely.points(shapely.get_coordinates(shore)), result).max() < 1.5


def test_a_pin_is_met_and_a_settled_stretch_stays():
    mapped, pin = reach(meander(80, amplitude=0)), (EAST + 300, NORTH + 31.0)
    stretch = np.array([(EAST + 50, NORTH - 40), (EAST + 110, NORTH - 40)])
    (result,), _ = adapt([mapped], survey(CANAL), fields={"pins": (pin,), "settled": (stretch,)})
    assert shapely.distance(shapely.Point(pin), result.boundary) < 1e-6
    assert result.boundary.intersection(shapely.LineString(stretch)).length == pytest.approx(60)
    assert rms([result], CANAL, 150, 270) < 0.6


def test_water_behind_a_dike_and_above_a_weir_is_water():
    row, column = np.indices((80, 120)) * 2.0
    inland = np.abs(row - 80) - 10
    level = np.where(column < 120, 1.0, 0.0)
    height = level + np.interp(inland, (0, 2, 6, 12), (0, 0.8, 0.8, -2))
    above = water.height_above_water(height.astype("f4"), 2.0)
    assert above[(inland < -3) & (np.abs(column - 120) > 20)].max() < water.WATERLINE_HEIGHT
    assert above[(inland > 1) & (inland < 7)].min() > water.WATERLINE_HEIGHT


def test_edges_are_joined_across_windows_and_read_in_steps_that_can_be_cancelled():
    row = np.abs(np.arange(120) - 59.5)[:, None] + np.zeros(3000)
    source, ticks = ArraySource({"dtm": Tile(0, 60, 1, 1, np.clip(row - 10, 0, 2).astype("f4"))}), []
    edges, _ = find_edges(source, np.c_[np.arange(50.0, 2950), np.zeros(2900)], 20, lambda: ticks.append(None))
    assert len(edges.closed) == 2
    assert np.abs(edges.xy[:, 1]) == pytest.approx(10.1, abs=0.3)
    assert (np.sign(edges.landward[:, 1]) == np.sign(edges.xy[:, 1])).all()
    assert len(ticks) > 50


@pytest.mark.parametrize("seed", range(2000, 2005))
def test_random_scenes_stay_valid_and_a_right_map_stays_right(seed):
    for case in cases.synthetic([seed]):
        if case.kind in ("right", "coarse"):
            (result,), (outcome,) = adapt(case.mapped, case.source)
            assert result.is_valid
            assert outcome.shift <= 30 + 1e-9
            wrong = shapely.distance(shapely.points(case.shore), result.boundary) > 4
            assert wrong.mean() <= (0.01 if case.kind == "right" else 0.15)


@pytest.mark.parametrize(
    ("site", "median", "wrong"), [("oder", 1.0, 0.02), ("sinsinawa", 1.0, 0.15), ("fredericton", 1.0, 0.02)]
)
def test_real_banks(shared, site, median, wrong):
    case = next(cases.real(shared / "sites", [site]))
    (result,), _ = adapt(case.mapped, case.source, search_radius=case.radius)
    distance = shapely.distance(shapely.points(case.shore), result.boundary)
    assert result.is_valid
    assert np.median(distance) < median
    assert np.mean(distance > 4) < wrong
