"""Widths, borders and slopes on synthetic roads, without a server."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from pgsnakes._synthetic.objects import Road, Tree, curve
from pgsnakes._synthetic.scene import render
from snakecore.model import Feature, Ties
from snakecore.rasters.source import ArraySource, Tile
from snakecore.verbs.measure.priors import Prior, prior
from snakecore.verbs.measure.roads import grades, road
from snakecore.verbs.measure.sections import measure_sections
from snakecore.verbs.measure.segments import douglas_peucker

NO_TIES = Ties(*np.empty((3, 0), int), np.empty(0))
X, Y = np.meshgrid(np.arange(0.25, 200, 0.5), np.arange(39.75, -40, -0.5))
AXIS = [(10, 0), (190, 0)]


def survey(**layers):
    """From values on (X, Y). Heights get 2 cm of noise."""
    noise = np.random.default_rng(0).normal(0, 0.02, X.shape)
    noisy = {name: values + noise * (name in ("dtm", "dsm")) for name, values in layers.items()}
    return ArraySource({name: Tile(0, 40, 0.5, 0.5, values.astype("f4")) for name, values in noisy.items()})


def embankment(half_width=3.0, across=Y):
    return 100 - np.clip(0.5 * (np.abs(across) - half_width), 0, 1.5)


def measure(source, line=AXIS, expected=None, **state):
    feature = Feature((np.array(line, float),), **state)
    sections = measure_sections([feature], NO_TIES, [expected or Prior()], source)
    return road(sections, grades(sections), 0), sections


@given(st.lists(st.floats(-5, 5) | st.just(np.nan), min_size=2, max_size=40), st.floats(0.01, 1))
def test_a_simplified_profile_keeps_within_its_tolerance_and_its_gaps(values, tolerance):
    profile = np.array([values, values[::-1]])
    np.testing.assert_allclose(douglas_peucker(profile, np.full(2, tolerance)), profile, atol=tolerance + 1e-9)


def test_a_width_is_measured_in_a_grid_with_many_empty_cells():
    empty = np.random.default_rng(1).random(X.shape) < 0.25
    found, _ = measure(survey(dtm=np.where(empty, np.nan, embankment())))
    assert found.width == pytest.approx(6, abs=0.3)


def test_simplifying_keeps_corners_and_drops_ripples():
    corners = np.interp(np.arange(21), [0, 5, 15, 20], [0, 2, 2, 0])
    ripples = -0.04 * np.isin(np.arange(21), (2, 8, 11, 18))
    np.testing.assert_allclose(douglas_peucker((corners + ripples)[None], np.array([0.05]))[0], corners)


@pytest.mark.parametrize(
    ("edge", "width", "layers"), [("ditch", 7, ()), ("kerb", 5, ()), ("plain", 4, ()), ("kerb", 6, ("dtm",))]
)
def test_a_winding_road_under_trees_is_measured_from_a_line_beside_its_middle(edge, width, layers):
    truth = curve([(0, 0), (60, 25), (120, 0), (170, 30)])
    scene = render([Road(truth, width, edge)], trees=[Tree(x, 22) for x in (40, 50, 60)], seed=2)
    found, _ = measure(scene.source(*layers), shapely.get_coordinates(truth) + np.array([0, 1]))
    assert found.width == pytest.approx(width, abs=0.3)
    assert found.cross_slope == pytest.approx(2.5, abs=0.5)
    outline, true_outline = shapely.MultiPolygon([(ring,) for ring in found.outline]), truth.buffer(width / 2)
    assert outline.intersection(true_outline).area > 0.9 * max(outline.area, true_outline.area)


def test_intensity_places_a_kerb_that_cells_of_a_metre_smear():
    truth = curve([(0, 0), (60, 25), (120, 0), (170, 30)])
    found, _ = measure(render([Road(truth, 7, "kerb")], cell=1.0).source(), shapely.get_coordinates(truth))
    assert found.width == pytest.approx(7, abs=0.15)


@pytest.mark.parametrize("sense", [1, -1])
def test_grade_and_cross_slope_have_the_sense_of_the_line(sense):
    found, sections = measure(survey(dtm=embankment() + 0.06 * X - 0.04 * Y), AXIS[::sense])
    assert (found.grade, found.max_grade, found.cross_slope) == pytest.approx((6 * sense, 6, 4), abs=0.5)
    assert 100 * np.median(sections.fall, axis=1) == pytest.approx([-4 * sense, 4 * sense], abs=0.5)
    assert found.length_3d == pytest.approx(np.hypot(180, 10.8), abs=0.05)
    assert found.width == pytest.approx(6, abs=0.3)


def test_a_bend_has_its_curvature_and_its_width():
    angle = np.linspace(0.2, np.pi - 0.2, 60)
    arc = np.column_stack([100 + 50 * np.cos(angle), 50 * np.sin(angle) - 30])
    found, _ = measure(survey(dtm=embankment(across=np.hypot(X - 100, Y + 30) - 50)), arc)
    assert (found.curvature, found.max_curvature) == pytest.approx((0.02, 0.02), rel=0.15)
    assert found.width == pytest.approx(6, abs=0.3)


def test_a_change_of_width_is_followed():
    _, sections = measure(survey(dtm=embankment(np.where(X < 100, 2.5, 4.5))))
    x = sections.axis[:, 0]
    assert sections.width[x < 94] == pytest.approx(5, abs=0.3)
    assert sections.width[x > 106] == pytest.approx(9, abs=0.3)


def test_vehicles_left_in_the_terrain_change_neither_width_nor_height():
    car = 1.5 * ((np.abs(X - 50) < 2.2) & (np.abs(Y - 1) < 0.9))
    lorry = 3.5 * ((np.abs(X - 130) < 6) & (np.abs(Y + 0.6) < 1.25))
    found, sections = measure(survey(dtm=embankment() + car + lorry))
    assert np.nanmax(np.abs(sections.width - 6)) < 0.3
    assert found.measured_share > 0.85
    assert sections.height == pytest.approx(100, abs=0.15)


def test_a_side_without_a_border_is_unknown_whatever_the_prior():
    found, _ = measure(survey(dtm=embankment(across=np.maximum(Y, 0))), expected=Prior(6))
    assert found.border_kinds == ("unknown", "slope")
    assert np.isnan(found.width)
    assert not found.outline
    assert np.concatenate(found.borders[1])[:, 1] == pytest.approx(3, abs=0.2)


def test_open_land_has_no_borders():
    found, _ = measure(render(bounds=(0, -40, 200, 40)).source())
    assert found.border_kinds == ("unknown", "unknown")


@pytest.mark.parametrize("scale", [1, 257])
def test_intensity_gives_the_width_on_flat_ground_and_markings_do_not(scale):
    intensity = np.where(np.abs(Y) < 5.5, 60, 140) + 60 * (np.abs(np.abs(Y) - 1.75) < 0.2)
    found, _ = measure(survey(dtm=100 + 0 * X, intensity=scale * intensity))
    assert found.width == pytest.approx(11, abs=0.3)
    assert found.border_kinds == ("intensity", "intensity")


def test_the_class_decides_between_a_path_and_the_road_beside_it():
    source = survey(dtm=np.interp(Y, [-2, -1, 1, 2, 10, 11], [99.5, 100, 100, 100.5, 100.5, 100]) + 0 * X)
    assert measure(source, expected=prior("path", None, None))[0].width == pytest.approx(2, abs=0.3)
    assert measure(source, expected=prior("federal", None, None))[0].width == pytest.approx(8, abs=0.3)
    assert prior("track", 2, -9998) == replace(prior("Track", None, None), width=6)


VALLEY = np.clip(0.7 * (22 - np.abs(X - 100)), 0, 6)
DECK = 100 + 0.8 * np.clip(1 - ((X - 100) / 22) ** 2, 0, 1)


def test_a_deck_that_only_the_dsm_has_gives_height_and_width():
    dtm = embankment() - VALLEY
    _, sections = measure(survey(dtm=dtm, dsm=np.where(np.abs(Y) < 3, DECK, dtm)))
    middle = len(sections.height) // 2
    assert sections.height[middle] == pytest.approx(100.8, abs=0.1)
    assert sections.width[middle] == pytest.approx(6, abs=0.3)


@pytest.mark.parametrize(
    "dtm",
    [embankment() - VALLEY, np.where(VALLEY > 0, np.nan, embankment()), embankment() + 5 * (np.abs(X - 100) < 6)],
    ids=["missing deck", "void", "underpass"],
)
def test_the_height_is_carried_across_what_hides_the_road(dtm):
    _, sections = measure(survey(dtm=dtm + 0.02 * X))
    assert sections.height == pytest.approx(100 + 0.02 * sections.axis[:, 0], abs=0.15)
    assert not sections.seen[len(sections.seen) // 2]


@pytest.mark.parametrize(("state", "relief"), [("on_bridge", -0.2), ("underground", 0.2)])
def test_the_layer_tells_of_structures_over_gentle_ground(state, relief):
    source = survey(dtm=embankment() + relief * np.maximum(40 - np.abs(X - 100), 0))
    pieces = [np.array([(a, 0.0), (b, 0.0)]) for a, b in ((10, 60), (60, 140), (140, 190))]
    features = [Feature((piece,), **{state: index == 1}) for index, piece in enumerate(pieces)]
    ties = Ties(np.array([0, 0, 1, 1]), np.array([0, 1, 1, 2]), np.zeros(4, int), np.array([1.0, 0, 1, 0]))
    assert measure_sections(features, ties, [Prior()] * 3, source).height == pytest.approx(100, abs=0.4)


def test_no_height_is_made_up_beyond_the_lidar():
    found, _ = measure(survey(dtm=embankment()), [(100, 0), (400, 0)])
    assert 195 < found.centreline[0][-1, 0] < 206
    assert np.isnan(found.length_3d)
    assert not measure(survey(dtm=embankment()), [(300, 0), (400, 0)])[0].centreline
