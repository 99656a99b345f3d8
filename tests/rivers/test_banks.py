"""Twin snakes on synthetic rivers whose mapped shape is right."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from snakecore.errors import InputError
from snakecore.rasters.source import ArraySource
from snakecore.verbs.rivers.settings import RiverSettings
from tests.support.river_scenes import NORTH, blanked, codes, errors, meander, placed, reach, rms, shifted, survey
from tools.fit.banks.solver import adapt

WATER = meander()
RIVER = reach(WATER)
CANAL = meander(30, amplitude=0)
SNAKES_ALONE = {"search": False, "guard": False, "twin": False, "flow": False, "gradient": False}


@pytest.fixture(scope="module")
def lidar():
    return survey(WATER)


@pytest.mark.parametrize(
    ("width", "ground"),
    [
        (12, {"cell": 2.0}),
        (24, {"kind": "void", "slope": 5}),
        (24, {"kind": "nodata"}),
        (24, {"kind": "dark", "bank": 0.05}),
        (24, {"bank": 0.6, "dike": 3.0}),
        (24, {"bank": 0.3}),
        (24, {"noise": 0.1, "fall": 0.01}),
    ],
)
def test_a_shifted_river_comes_back(width, ground):
    water = meander(width)
    result, (outcome,) = adapt([shifted(reach(water), -12, 16)], survey(water, **ground))
    assert rms(result, water) < 0.3
    assert outcome.status == "ok"
    assert outcome.width == pytest.approx(width, abs=1)


def test_the_banks_of_a_wide_river_move_apart():
    water = meander(640, amplitude=4)
    result, (outcome,) = adapt([reach(meander(616, amplitude=4))], survey(water, cell=2.0))
    assert rms(result, water) < 1
    assert outcome.status == "ok"


@pytest.mark.parametrize("slope", [0.4, 0.05])
def test_a_good_map_stays_as_it_is(slope):
    _, (outcome,) = adapt([RIVER], survey(WATER, slope=slope))
    assert (outcome.status, outcome.lines) == ("ok", None)


def test_a_shift_of_one_metre_is_undone(lidar):
    assert rms(adapt([shifted(RIVER, 0, 1)], lidar)[0], WATER) < 0.3


def test_a_wrong_shape_is_mended_and_a_second_run_moves_nothing(lidar):
    coarse = shifted(RIVER.simplify(6), 5, -5)
    result, _ = adapt([coarse], lidar)
    assert rms(result, WATER) < 0.8
    assert adapt(result, lidar)[1][0].shift < 0.5


@pytest.mark.parametrize(("north", "status"), [(75, "not_found"), (130, "not_found"), (900, "no_data")])
def test_a_river_that_is_not_there_is_left_alone(north, status):
    _, (outcome,) = adapt([shifted(RIVER, 0, north)], survey(WATER, dike=3.0, margin=170))
    assert (outcome.status, outcome.lines) == (status, None)


def test_the_end_of_the_survey_is_no_bank(lidar):
    tile = lidar.rasters["dtm"]
    beside = shifted(reach(CANAL), 0, tile.top - NORTH + 25)
    assert adapt([beside], lidar)[1][0].lines is None


def test_nodata_all_around_is_no_lidar(lidar):
    assert adapt([RIVER], blanked(lidar, (-90, -99, 490, 99)))[1][0].status == "no_data"


def test_a_bridge_is_passed_and_a_long_cover_is_flagged(lidar):
    result, (outcome,) = adapt([shifted(RIVER, 4, 7)], blanked(lidar, (190, -70, 205, 70), 21.5))
    assert errors(result, WATER).max() < 1
    assert outcome.status == "ok"
    result, (outcome,) = adapt([shifted(RIVER, 4, 7)], blanked(lidar, (160, -70, 230, 70), 21.5))
    assert errors(result, WATER).max() < 1
    assert codes(outcome) == {"no_bank"}


def test_islands_confluences_and_parts():
    trunk = meander(80).difference(placed(shapely.Point(170, 0).buffer(14)))
    tributary = placed(shapely.LineString([(250, 0), (290, 120), (290, 170)]).buffer(7))
    water = shapely.union_all([trunk, tributary, placed(shapely.Point(90, 130).buffer(25))])
    (result,), (outcome,) = adapt([shifted(reach(water), 9, -11)], survey(water))
    assert result.is_valid
    assert sorted(shapely.get_num_interior_rings(shapely.get_parts(result))) == [0, 1]
    assert errors([result], water).max() < 1.5
    assert outcome.status == "ok"


def test_reaches_keep_their_seams(lidar):
    """The west reach has no vertex where the seam between the other two meets it."""
    east = reach(WATER, 180, 400)
    half = placed(shapely.box(0, -99, 500, 99)).intersection(WATER.intersection(shifted(WATER, 0, 12)))
    mapped = shifted([reach(WATER, 0, 180).reverse(), east.intersection(half), east.difference(half)], 6, -8)
    result, outcomes = adapt(mapped, lidar)
    assert shapely.coverage_is_valid(result)
    assert shapely.union_all(result).geom_type == "Polygon"
    assert not shapely.union_all(result).interiors
    assert rms([shapely.union_all(result)], WATER) < 0.3
    assert [outcome.status for outcome in outcomes] == ["ok"] * 3


def test_a_fixed_neighbour_holds_the_seam(lidar):
    mapped = shifted([reach(WATER, 0, 200), reach(WATER, 200, 400)], 0, 8)
    result, (free, fixed) = adapt(mapped, lidar, fixed=[1])
    assert fixed is None
    assert result[0].intersection(result[1]).equals(mapped[0].intersection(mapped[1]))
    assert rms(result, WATER, 30, 140) < 0.5
    assert codes(free) == {"held_back"}


def test_a_tile_edge_stays_on_its_grid_line(lidar):
    mapped = shifted(RIVER, 7, -8)
    (result,), _ = adapt([mapped], lidar)
    x = shapely.get_coordinates(result)[:-1, 0]
    assert (x.min(), x.max()) == mapped.bounds[::2]
    assert np.isin(x, mapped.bounds[::2]).sum() == 4


def test_an_end_is_not_pulled_to_the_bridge_beyond_it():
    result, (outcome,) = adapt([reach(CANAL)], blanked(survey(CANAL), (415, -70, 430, 70), 22.0))
    assert (outcome.status, result[0].equals(reach(CANAL))) == ("ok", True)


def test_an_island_that_is_gone_is_not_run_over():
    """The map's river is too wide, and its island lies where the bank really is."""
    mapped = reach(meander(60, amplitude=0)).difference(placed(shapely.box(180, 12, 220, 20)))
    (result,), (outcome,) = adapt([mapped], survey(CANAL))
    assert result.is_valid
    assert "bank_tangled" in codes(outcome)
    assert rms([result], CANAL, 30, 100) < 1


def test_a_fringe_of_echoes_around_a_void_is_water(lidar):
    tile = lidar.rasters["dtm"]
    row, column = np.indices(tile.values.shape) + 0.5
    silent = shapely.contains_xy(WATER.buffer(-2), tile.left + column, tile.top - row)
    source = ArraySource({"dtm": replace(tile, values=np.where(silent, np.nan, tile.values))})
    _, (outcome,) = adapt([RIVER], source)
    assert (outcome.status, outcome.lines) == ("ok", None)


def test_a_flood_is_flagged(lidar):
    assert codes(adapt([reach(meander(14))], lidar)[1][0]) == {"river_width"}


def test_the_direction_of_a_ring_and_the_scale_of_intensity_do_not_matter():
    source, mapped = survey(WATER, kind="dark"), shifted(RIVER, 7, -8)
    tile = source.rasters["intensity"]
    scaled = ArraySource({**source.rasters, "intensity": replace(tile, values=tile.values * 300 - 9000)})
    assert shapely.hausdorff_distance(adapt([mapped], source)[0], adapt([mapped.reverse()], scaled)[0]) < 0.3


def effect(mapped, source, water, switch, span=(30, 370), **options):
    """The error of the snakes without and with one option."""
    return [
        rms(adapt([mapped], source, **{**SNAKES_ALONE, **options, **extra})[0], water, *span) for extra in ({}, switch)
    ]


@pytest.mark.parametrize("energy", ["shore", "thesis"])
def test_the_bank_energy_finds_the_toe(energy):
    off, on = effect(shifted(reach(CANAL), 0, 2), survey(CANAL), CANAL, {"kappa": 1}, energy=energy, kappa=0)
    assert on < 0.8 < 1.9 < off


def test_intensity_shows_a_shore_that_has_no_height():
    source = survey(CANAL, kind="dark", bank=0.0, noise=0.0)
    off, on = effect(shifted(reach(CANAL), 0, 2), source, CANAL, {"b": 1}, a=0, b=0)
    assert on < 0.5 < 1.9 < off


def test_the_twin_brings_along_a_bank_that_cannot_be_seen():
    source = blanked(survey(CANAL, kind="void"), (-100, 3, 500, 99))
    source = ArraySource(
        {**source.rasters, "voids": replace(source.rasters["voids"], top=NORTH + 3.0, values=np.ones((18, 800), "f4"))}
    )
    off, on = effect(shifted(reach(CANAL), 0, 5), source, CANAL, {"twin": True}, gradient=True)
    assert on < 0.8 < 2.5 < off


def test_the_flow_brings_down_a_stretch_that_has_climbed_the_bank():
    bulging = reach(CANAL).union(placed(shapely.Polygon([(170, 14), (200, 22), (230, 14)])))
    off, on = effect(bulging, survey(CANAL, bank=6.0), CANAL, {"flow": True}, span=(185, 215), kappa=0)
    assert on < 1 < 3 < off


def test_the_gradient_direction_leads_across_a_dike():
    off, on = effect(shifted(reach(CANAL), 0, 17), survey(CANAL, bank=0.6, dike=3.0), CANAL, {"gradient": True})
    assert on < 0.8 < 10 < off


def test_the_search_brings_the_snakes_into_reach(lidar):
    off, on = effect(shifted(RIVER, -12, 16), lidar, WATER, {"search": True})
    assert on < 0.8 < 5 < off


def test_the_rigid_model_keeps_a_shape_that_the_lidar_does_not_show():
    pond = placed(shapely.Point(100, 300).buffer(20))
    rigid, classic = (
        adapt([pond], survey(CANAL), **SNAKES_ALONE, internal=model)[0][0] for model in ("rigid", "classic")
    )
    assert rigid.equals(pond)
    assert shapely.hausdorff_distance(classic, pond) > 2


@pytest.mark.parametrize("options", [{"twin": 1}, {"kappa_flow": -1}, {"energy": "dsm"}, {"ribbon": True}])
def test_senseless_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        RiverSettings.of(30, options)
