"""Verdicts on synthetic scenes, without a server."""

from collections import defaultdict

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from pgsnakes._synthetic.objects import House, Road, Tree
from pgsnakes._synthetic.scene import render
from snakecore.model import Feature, Ties
from snakecore.rasters.source import ArraySource, Tile
from snakecore.verbs.assess.assess import assess_lines
from snakecore.verbs.assess.model import ROAD, TREES, Criteria, Piece

MAIN, SIDE = [(0, 0), (150, 0), (300, 0)], [(150, 0), (150, 120)]
BOUNDS = (-40, -120, 340, 160)


@pytest.fixture(scope="module")
def fork():
    """Two roads, and a house."""
    roads = [Road(shapely.LineString(line)) for line in (MAIN, SIDE)]
    return render(roads, houses=[House(shapely.box(50, 40, 70, 55))], bounds=BOUNDS, cell=1.0, seed=4).source()


@pytest.fixture(scope="module")
def meadow():
    """No road, but a row of trees 7 m north of the x axis, and a wood."""
    trees = [Tree(x, 7, 3.5) for x in range(95, 210, 9)]
    trees += [Tree(*xy) for xy in np.random.default_rng(0).uniform((20, -115), (280, -45), (600, 2))]
    return render(trees=trees, bounds=BOUNDS, cell=1.0, seed=5).source()


def assess(source, *lines, given=None, **criteria):
    """Lines are features or lists of points, and are joined where they share one."""
    features = [line if isinstance(line, Feature) else Feature((np.array(line, float),)) for line in lines]
    places = defaultdict(list)
    for index, feature in enumerate(features):
        for vertex, xy in enumerate(feature.parts[0].tolist()):
            places[tuple(xy)].append((index, 0, vertex))
    ties = [(junction, *tie) for junction, met in enumerate(places.values()) if len(met) > 1 for tie in met]
    return assess_lines(features, Ties(*np.array(ties, int).reshape(-1, 4).T), source, Criteria(**criteria), given)


def reasons(*arguments, **keywords):
    return [found.reason for found in assess(*arguments, **keywords)]


def moved(line, east, north):
    return np.add(line, (east, north))


def pieces(*lines, strict=True):
    return [Piece(ROAD, np.array(line, float), 6.0, strict) for line in lines]


@pytest.mark.parametrize("combination", ["dempster", "probability"])
def test_correct_roads_are_accepted(fork, combination):
    for found in assess(fork, moved(MAIN, 1, 1.5), moved(SIDE, 1, 1.5), combination=combination):
        assert (found.accepted, found.reason, found.phase, found.findings) == (True, "found", 1, ())
        assert found.coverage > 0.9
        assert 0.2 < found.belief.support <= found.belief.plausibility


def test_the_evidence_lies_on_the_road_wherever_the_line_lies(fork):
    for north in (-2.5, 0, 2.5):
        (found,) = assess(fork, moved(MAIN, 0, north))
        assert np.abs(np.median(np.concatenate([item.xy for item in found.evidence])[:, 1])) <= 0.5


def test_the_tolerance_decides_about_a_displaced_road(fork):
    (found,) = assess(fork, moved(MAIN, 0, -5))
    assert (found.accepted, found.reason) == (False, "road_beside")
    assert found.belief.plausibility < 0.1
    assert reasons(fork, moved(MAIN, 0, -5), tolerance=6.5) == ["found"]


def test_one_wrong_bend_rejects_a_long_road_and_is_pointed_out(fork):
    (found,) = assess(fork, [(0, 0), (200, 0), (215, -7), (235, -7), (250, 0), (300, 0)])
    assert not found.accepted
    assert found.coverage > 0.8
    assert all(200 < x < 250 for finding in found.findings for x in finding.xy[:, 0])
    assert "road_beside" in {finding.code for finding in found.findings}


def test_invented_roads_are_rejected(fork):
    through_house, across_field = [(60, 0), (60, 100)], [(250, 0), (260, 110)]
    main = [(0, 0), (60, 0), (250, 0), (300, 0)]
    assert reasons(fork, main, through_house, across_field) == ["found", "building", "not_found"]


@pytest.mark.parametrize("seed", [0, 1])
def test_the_fitted_model_confirms_a_trail_that_is_too_narrow_for_the_template(seed):
    """A synthetic bench, 1 m wide, in a rough hillside of 50 %."""
    north = np.arange(59.5, -60, -1)[:, None]
    bumps = gaussian_filter(np.random.default_rng(seed).normal(size=(120, 240)), 1.5)
    levelled = np.interp(np.abs(north), [0.5, 2.5], [0.3, 1])
    height = 100 + (0.5 * north + 0.1 * bumps / bumps.std()) * levelled
    hillside, trail = ArraySource({"dtm": Tile(0, 60, 1, 1, height.astype(np.float32))}), [(20, 0), (220, 0)]
    assert [assess(hillside, moved(trail, 0, off))[0].accepted for off in (0, 10, -10)] == [True, False, False]


def test_water_speaks_against_a_road_unless_it_is_on_a_bridge(meadow):
    dtm = meadow.rasters["dtm"]
    lake = ArraySource({"dtm": dtm, "voids": Tile(100, 120, 1, 1, np.ones((40, 40), np.float32))})
    line = np.array([(60.0, 100), (200, 100)])
    assert reasons(lake, line) == ["water"]
    assert reasons(lake, Feature((line,), on_bridge=True)) == ["not_found"]


def test_what_cannot_be_seen_is_not_accepted(fork):
    tunnel = Feature((np.array([(60.0, 20), (60, 100)]),), underground=True)
    assert reasons(fork, tunnel, moved(MAIN, 0, 5000), [(9, 90), (9, 90)]) == ["underground", "no_data", "not_found"]


def test_a_road_that_misses_its_junction_is_rejected(meadow):
    main, side = [(0, 0), (150, 0), (300, 0)], [(150, 0), (150, 120)]
    straight, swerving = pieces(main, side), pieces(main, [(157, 0), (150, 22), (150, 120)])
    assert reasons(meadow, main, side, given={ROAD: straight}) == ["found", "found"]
    assert reasons(meadow, main, side, given={ROAD: swerving}) == ["found", "junction"]


def test_a_short_link_needs_its_junction_to_be_in_place(meadow):
    west, link, east, side = [(0, 0), (145, 0)], [(145, 0), (152, 0)], [(152, 0), (300, 0)], [(152, 0), (152, 120)]
    here, elsewhere = pieces(west, east, side), pieces(west, east, moved(side, 8, 0))
    assert reasons(meadow, link, west, east, side, given={ROAD: here})[0] in ("junction_link", "found")
    assert reasons(meadow, link, west, east, side, given={ROAD: elsewhere})[0] == "junction"


def test_faint_evidence_counts_only_where_the_network_backs_it(meadow):
    west, middle, east, alone = [(0, 99), (90, 99)], [(90, 99), (120, 99)], [(120, 99), (300, 99)], [(9, 50), (39, 50)]
    given = {ROAD: pieces(west, east) + pieces(middle, alone, strict=False)}
    found = assess(meadow, west, middle, east, alone, given=given)
    assert [(each.reason, each.phase) for each in found] == [
        ("found", 1),
        ("found_faintly", 2),
        ("found", 1),
        ("unconnected", 2),
    ]


def test_a_row_of_trees_explains_a_gap_only_on_a_needed_connection(meadow):
    def across(north, ends=2, **given):
        west, middle, east = (moved([(x, 0), (x + 100, 0)], 0, north) for x in (0, 100, 200))
        outer = [west, east][:ends]
        return assess(meadow, middle, *outer, given={ROAD: pieces(*outer), **given})[0]

    avenue = across(0)
    assert (avenue.accepted, avenue.reason) == (True, "tree_rows")
    row = np.concatenate([item.xy for item in avenue.evidence if item.kind == TREES])
    assert np.abs(row[:, 1] - 7).max() <= 1.5
    dead_end, open_land, in_the_wood, no_rows = across(0, 1), across(100), across(-80), across(0, **{TREES: []})
    assert {each.reason for each in (dead_end, open_land, in_the_wood, no_rows)} == {"not_found"}


def test_a_wrong_width_weakens_the_evidence(fork):
    right, wrong = (assess(fork, Feature((np.array(MAIN, float),), width=width))[0] for width in (6, 20))
    assert wrong.belief.support < 0.1 * right.belief.support


def test_reversing_translating_and_scaling_intensity_change_nothing(fork):
    lines = [MAIN, moved(SIDE, 6, 0), [(60, 10), (60, 100)]]
    other = ArraySource(
        {
            name: Tile(
                tile.left + 7e5, tile.top + 6e6, 1, 1, tile.values * np.float32(37 if name == "intensity" else 1)
            )
            for name, tile in fork.rasters.items()
        }
    )
    turned = assess(other, *(moved(line, 7e5, 6e6)[::-1] for line in lines))
    for first, second in zip(assess(fork, *lines), turned, strict=True):
        assert first.reason == second.reason
        assert (first.coverage, first.belief.support) == pytest.approx(
            (second.coverage, second.belief.support), abs=0.03
        )


PLACES = st.tuples(*[st.sampled_from([0.0, 0.01, 3.0, 60.0, 150.0, 151.0, 900.0])] * 2)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.lists(PLACES, min_size=2, max_size=4), st.booleans()), min_size=1, max_size=4))
def test_any_tangle_of_lines_gets_sound_figures(fork, tangle):
    for found in assess(fork, *(Feature((np.array(line),), underground=below) for line, below in tangle)):
        assert 0 <= found.belief.support <= found.belief.plausibility + 1e-9 <= 1 + 2e-9
        assert 0 <= found.coverage <= 1
        assert all(np.isfinite(place.xy).all() and len(place.xy) > 1 for place in found.evidence + found.findings)
