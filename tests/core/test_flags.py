"""Each doubt is raised where it applies, once."""

import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.objects import House, Road
from pgsnakes._synthetic.scene import render
from snakecore.geometry import conflicts
from snakecore.papers import detectors as thesis
from snakecore.solver.flags import SHORTEST, place_flags
from tests.support.networks import BEND, SIDE, STRAIGHT, adapt, graph_of, junction_scene, line, moved


def test_every_code_of_the_solver_has_a_cause_and_an_action(tx):
    explained = {code for (code,) in tx.execute("SELECT code FROM snakes.flag_kinds WHERE cause > '' AND action > ''")}
    assert set(SHORTEST) <= explained


def test_a_twin_road_makes_the_match_ambiguous_and_less_confident():
    alone = adapt(moved([STRAIGHT], 0, 7), render([STRAIGHT], cell=1.0).source())
    twinned = adapt(moved([STRAIGHT], 0, 7), render([STRAIGHT, *moved([STRAIGHT], 0, 18)], cell=1.0).source())
    assert (alone.codes(), twinned.codes()) == ([], ["ambiguous"])
    assert (twinned.outcomes[0].confidence, alone.outcomes[0].confidence) == pytest.approx((0.55, 1), abs=0.15)


def test_a_move_to_the_search_radius():
    result = adapt(moved([STRAIGHT], 0, 29), render([STRAIGHT], cell=1.0).source())
    assert result.codes() == ["lone_match", "search_limit"]


def test_a_road_through_a_building_unless_it_is_a_tunnel():
    source = render([STRAIGHT], houses=[House(shapely.box(140, -40, 165, 40))], cell=1.0).source()
    (flag,) = adapt([STRAIGHT], source).outcomes[0].flags
    assert flag.code == "in_building" and abs(flag.xy[:, 0].mean() - 152) < 4
    pieces = [line((0, 0), (135, 0)), line((135, 0), (170, 0)), line((170, 0), (300, 0))]
    assert adapt(pieces, source, attributes={1: {"underground": True}}).statuses == ["ok"] * 3


def test_a_junction_that_a_fixed_neighbour_holds_off_the_road():
    mapped = moved([SIDE, BEND], 9, 0)
    result = adapt(mapped, junction_scene().source(), attributes={1: {"fixed": True}})
    assert result.lines[0].coords[0] == mapped[0].coords[0]
    assert result.codes() == ["lone_match", "held_back"]


@pytest.mark.parametrize(("stated", "codes"), [(11.0, []), (3.0, ["width_mismatch"])])
def test_a_width_far_from_the_stated_one(stated, codes):
    source = render([Road(STRAIGHT, 12)], cell=1.0).source()
    assert adapt(moved([STRAIGHT], 0, 5), source, attributes={0: {"width": stated}}).codes() == codes


def test_a_grade_that_no_road_has():
    scene = render([STRAIGHT], relief=0, cell=1.0)
    scene.rasters["dtm"] += 0.5 * np.clip(scene.grid.centres()[..., 0] - 100, 0, 40).astype("f4")
    (flag,) = adapt([STRAIGHT], scene.source()).outcomes[0].flags
    assert (flag.code, flag.value) == ("too_steep", pytest.approx(50, abs=3))


def test_a_road_that_ends_halfway():
    (flag,) = adapt([STRAIGHT], render([line((0, 0), (180, 0))], bounds=(-50, -50, 350, 50)).source()).outcomes[0].flags
    assert flag.code == "no_evidence"
    assert flag.xy[[0, -1], 0] == pytest.approx([185, 300], abs=12)


def test_a_main_road_that_does_not_show_is_a_place_and_a_footpath_is_none():
    lines = [BEND, SIDE, line((20, 50), (120, 70))]
    for road_class, codes in (("primary", ["no_evidence"]), ("footway", [])):
        result = adapt(moved(lines, 3, -2), junction_scene().source(), attributes={2: {"road_class": road_class}})
        assert (result.statuses[2], result.codes(2)) == ("not_found", codes)
        assert result.outcomes[2].confidence > 0.7


def test_a_bridge_that_the_terrain_model_lacks_is_not_too_steep():
    scene = render([STRAIGHT], relief=0, cell=1.0)
    scene.rasters["dtm"] -= 4 * (np.abs(scene.grid.centres()[..., 0] - 150) < 10).astype("f4")
    assert adapt([STRAIGHT], scene.source()).codes() == []


def test_the_gain_of_a_look_is_the_length_that_is_expected_to_be_wrong():
    graph = graph_of([STRAIGHT])
    x = graph.xy[:, 0]
    doubts = {"weak_evidence": ((np.abs(x - 60) < 22) | (np.abs(x - 200) < 42), None), "culvert": (x == 280, None)}
    flags, _ = place_flags(graph, 0 * graph.xy, doubts, confidence=np.where(x < 100, 0.1, 0.7))
    assert [flag.gain for flag in flags[0]] == pytest.approx([0, 44 * 0.9, 84 * 0.3])


def test_lines_that_close_up_or_come_to_cross():
    graph = graph_of([STRAIGHT, *moved([STRAIGHT], 0, 8), line((150, -20), (150, 5))])
    everywhere, still = np.ones(len(graph), bool), np.zeros((len(graph), 2))
    assert not len(conflicts.collapsed(graph, still + 5, everywhere))
    assert not len(conflicts.new_crossings(graph, still + 5))
    closer = np.where((graph.feature == 1)[:, None], [0, -7.0], 0)
    assert len(conflicts.collapsed(graph, closer, everywhere)) > 70
    (crossing,) = conflicts.new_crossings(graph, np.where((graph.feature == 2)[:, None], [0, 4.0], 0))
    assert set(graph.feature[graph.edges[crossing]].ravel()) == {1, 2}


def test_the_detectors_of_the_thesis():
    graph = graph_of([STRAIGHT])
    x, everywhere = graph.xy[:, 0], np.ones(len(graph), bool)
    wrong = (x > 150) & (x < 190)
    image = 1.0 * wrong
    assert (thesis.high_image_energy(image, everywhere) == wrong).all()
    internal = thesis.internal_energy(graph, np.column_stack([0 * x, 6.0 * wrong]))
    assert sorted(x[thesis.strained(graph, image, internal, everywhere)]) == [152, 156, 184, 188]
    assert not thesis.high_image_energy(1 - image, everywhere).any(), "they fail when most of a network is wrong"


def test_one_place_gives_one_flag_named_by_the_gravest_doubt():
    graph = graph_of([STRAIGHT])
    x = graph.xy[:, 0]
    doubts = {
        "collapsed": (x == 280, None),
        "no_evidence": (((x >= 116) & (x <= 140)) | (x == 240), None),
        "held_back": ((x >= 100) & (x <= 108), x),
    }
    flags, _ = place_flags(graph, 0 * graph.xy, doubts)
    assert [(f.code, f.value, *f.xy[[0, -1], 0]) for f in flags[0]] == [
        ("held_back", 108, 100, 140),
        ("no_evidence", None, 240, 240),
    ]
