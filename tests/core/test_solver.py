"""What the estimated prior, the free courses and the decision do for roads on synthetic lidar."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.objects import Road, curve
from pgsnakes._synthetic.scene import render
from pgsnakes._synthetic.village import village
from snakecore.evidence.map import EvidenceMap
from snakecore.geometry import conflicts
from snakecore.geometry.strokes import Strokes
from snakecore.rasters.source import ArraySource
from snakecore.solver import settling
from snakecore.solver.belief import RIGHT
from snakecore.solver.decision import Candidate
from snakecore.solver.proposals import proposed
from tests.support.networks import BEND, SIDE, STRAIGHT, adapt, distances, error, graph_of, junction_scene, line, moved


def sharpest_turn(geometry):
    step = np.diff(np.array(geometry.coords), axis=0)
    heading = np.unwrap(np.arctan2(step[:, 1], step[:, 0]))
    return np.degrees(np.abs(np.diff(heading)).max())


def test_a_stroke_goes_straight_on_through_a_junction():
    graph = graph_of([line((0, 0), (40, 0)), line((80, 4), (40, 0)), line((40, 0), (40, 40))])
    strokes = Strokes.of(graph)
    ends = [sorted(graph.xy[part[[0, -1]]].tolist()) for part in np.split(strokes.node, strokes.first[1:-1])]
    assert sorted(ends) == [[[0, 0], [80, 4]], [[40, 0], [40, 40]]]


def test_lines_that_come_to_cross_are_untangled(monkeypatch):
    lines = [STRAIGHT, *moved([STRAIGHT], 0, 6)]
    real = settling.worthwhile

    def swerving(graph, *arguments):
        swerve = 9 * np.exp(-(((graph.xy[:, 0] - 150) / 25) ** 2)) * (graph.feature == 0)
        displacement = real(graph, *arguments) + np.outer(swerve, [0, 1])
        assert len(conflicts.new_crossings(graph, displacement)) == 2
        return displacement

    monkeypatch.setattr(settling, "worthwhile", swerving)
    first, second = adapt(lines, render([Road(each, 3, "plain") for each in lines], cell=1.0).source()).lines
    assert not first.intersects(second)


@pytest.mark.parametrize(
    ("points", "mapped"),
    [
        (
            [
                (0, 0),
                (60, 0),
                (100, 0),
                (113, 7),
                (116, 18),
                (127, 25),
                (138, 18),
                (141, 7),
                (154, 0),
                (200, 0),
                (260, 0),
            ],
            [(0, 0), (260, 0)],
        ),
        (
            [(0, 0), (80, 5), (150, 0), (175, -3), (188, 10), (175, 24), (150, 24), (80, 40), (0, 60)],
            [(0, 0), (80, 5), (165, 0), (170, 11), (165, 22), (80, 40), (0, 60)],
        ),
    ],
)
def test_a_hairpin_that_the_map_cuts_is_restored(points, mapped):
    road = curve(points, 4)
    (after,) = adapt([line(*mapped)], render([road], cell=1.0).source("dtm")).lines
    assert line(*mapped).hausdorff_distance(road) > 15
    assert after.hausdorff_distance(road) < RIGHT
    assert after.is_simple and sharpest_turn(after) < 60


@pytest.mark.parametrize(
    ("width", "stated"), [(22, {"road_class": "motorway"}), (30, {"lanes": 8}), (38, {"width": 38.0})]
)
def test_a_motorway_is_found(width, stated):
    source = render([Road(BEND, width)], cell=1.0, bounds=BEND.buffer(80).bounds).source("dtm")
    result = adapt(moved([BEND], 0, 11), source, attributes={0: stated})
    assert error(result.lines[0], BEND) < 1.5


def test_carriageways_move_together():
    pair = [shapely.offset_curve(BEND, side) for side in (-7, 7)]
    result = adapt(moved(pair, 0, 11), render([Road(each, 8) for each in pair], cell=1.0).source("dtm"))
    assert max(map(error, result.lines, pair)) < 1


@pytest.mark.parametrize("layers", [("dtm",), ("dtm", "intensity")])
@pytest.mark.parametrize("seed", range(3))
def test_a_faint_path_beside_an_unmapped_road_stays_or_is_flagged(layers, seed):
    road = curve([(0, 0), (70, 25), (140, 10), (220, 50)])
    (path,) = moved([road], 0, 14)
    result = adapt([path], render([Road(road, 8), Road(path, 2, "plain", paved=False)], seed=seed).source(*layers))
    assert result.outcomes[0].shift < 3 or result.statuses != ["ok"]


def test_a_move_that_is_held_back_becomes_a_proposal():
    source = render([STRAIGHT, *moved([STRAIGHT], 0, 18)], cell=1.0).source()
    result = adapt(moved([STRAIGHT], 0, 8.5), source)
    (flag,) = result.outcomes[0].flags
    assert flag.code == "ambiguous"
    assert shapely.distance(line(*flag.proposal), line(*flag.xy)) > 6
    assert flag.proposal[:, 0] == pytest.approx([0, 300], abs=1), "a straight stays one"
    assert min(np.abs(flag.proposal[:, 1] - north).mean() for north in (0, 18)) < 1.5


@pytest.mark.parametrize(("other", "is_offered"), [((), True), ([line((0, 10), (300, 10))], False)])
def test_no_proposal_lays_a_line_on_another(other, is_offered):
    graph = graph_of([STRAIGHT, *other])
    own, still = graph.feature == 0, np.zeros((len(graph), 2))
    rival = Candidate(np.outer(own, [0, 10.0]), 0.5 * own)
    assert proposed(graph, Candidate(still, 1 - 0.5 * own), [rival], own).probability.any() == is_offered


def test_a_stated_accuracy_overrules_the_estimate():
    mapped, source = moved([BEND], 0, 14), junction_scene().source()
    assert adapt(mapped, source, attributes={0: {"accuracy": 1.0}}).outcomes[0].shift < 3
    assert error(adapt(mapped, source, attributes={0: {"accuracy": 10.0}}).lines[0], BEND) < 0.5


@pytest.mark.parametrize(("accuracy", "reach"), [((1.0, 2.0), 11), ((1.0, None), 34), ((1.0, 20.0), 34)])
def test_a_map_that_is_known_to_be_close_is_read_in_a_narrow_corridor(monkeypatch, accuracy, reach):
    around, reaches = EvidenceMap.around, []
    monkeypatch.setattr(EvidenceMap, "around", lambda *arguments: reaches.append(arguments[2]) or around(*arguments))
    stated = {index: {"accuracy": each} for index, each in enumerate(accuracy)}
    result = adapt(moved([BEND, SIDE], 1, 2), junction_scene().source(), attributes=stated)
    assert max(reaches) == reach
    assert error(result.lines[0], BEND) < 0.5


def test_a_wrongly_stated_accuracy_leaves_a_flag():
    result = adapt(moved([BEND], 0, 14), junction_scene().source(), attributes={0: {"accuracy": 1.0}})
    assert result.statuses != ["ok"]


def test_a_pin_takes_the_line_to_the_other_road():
    (twin,) = moved([STRAIGHT], 0, 18)
    result = adapt([STRAIGHT], render([STRAIGHT, twin], cell=1.0).source(), attributes={0: {"pins": ((150.3, 18.4),)}})
    assert (150.3, 18.4) in list(result.lines[0].coords)
    assert distances(result.lines[0], twin).max() < 1


def test_a_settled_stretch_stays_and_gets_no_flag():
    (mapped,) = moved([STRAIGHT], 0, 8)
    stretch = np.array([(101.0, 8.0), (139.0, 8.0)])
    result = adapt([mapped], render([STRAIGHT], cell=1.0).source(), attributes={0: {"settled": (stretch,)}})
    assert shapely.distance(shapely.points(np.linspace(*stretch)), result.lines[0]).max() < 1e-6
    assert abs(result.lines[0].coords[0][1]) < 0.5
    assert not any((np.abs(flag.xy[:, 0] - 120) < 18).any() for flag in result.outcomes[0].flags)


@pytest.mark.parametrize("free", [(3, 8), (1,), (6, 7)])
def test_a_line_eases_into_the_junctions_that_are_held(free):
    made = village(1, cell=1.0)
    fixed = {index: {"fixed": True} for index in range(10) if index not in free}
    result = adapt(made.mapped, made.scene.source(), attributes=fixed)
    assert all(sharpest_turn(result.lines[index]) < sharpest_turn(made.mapped[index]) + 25 for index in free)
    assert "held_back" in {code for index in free for code in result.codes(index)}


def test_a_spike_is_taken_out_where_the_road_shows_and_flagged_where_it_does_not():
    spiky = line(*[(x, 6 * (x == 152)) for x in range(0, 304, 4)])
    assert adapt([spiky], render([STRAIGHT], cell=1.0).source()).lines[0].hausdorff_distance(STRAIGHT) < 1
    (flag,) = adapt([spiky], render(bounds=(-50, -50, 350, 50), cell=1.0).source()).outcomes[0].flags
    assert flag.code == "spike" and flag.value == pytest.approx(6, abs=1)
    assert flag.xy[:, 0].mean() == pytest.approx(152, abs=4)


def test_lidar_beyond_the_corridor_changes_nothing():
    tile, mapped = junction_scene().source("dtm").rasters["dtm"], moved([BEND, SIDE], 6, -7)
    cropped = replace(tile, values=tile.values[:330])
    whole, part = (adapt(mapped, ArraySource({"dtm": each})).lines for each in (tile, cropped))
    assert whole == part and whole != mapped


def test_a_tunnel_that_is_joined_to_nothing_stays():
    result = adapt(
        moved([BEND, line((60, 70), (120, 80))], 4, -5),
        junction_scene().source(),
        attributes={1: {"underground": True}},
    )
    assert [outcome.shift > 4 for outcome in result.outcomes] == [True, False]
