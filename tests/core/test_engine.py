"""What the estimated prior, the free courses and the decision do for roads on synthetic lidar."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import shapely
from networks import BEND, SIDE, STRAIGHT, adapt, distances, error, graph_of, junction_scene, line, moved

from pgsnakes._synthetic.objects import Road, curve
from pgsnakes._synthetic.scene import render
from pgsnakes._synthetic.village import village
from snakecore.engine import markov, settling
from snakecore.engine.belief import RIGHT
from snakecore.engine.profiles import Profiles, blur_matrix
from snakecore.engine.reading import Reader
from snakecore.engine.search import search
from snakecore.evidence.corridors import measure_background
from snakecore.evidence.roads import RoadDetector
from snakecore.evidence.sections import Sections
from snakecore.geometry import conflicts
from snakecore.geometry.strokes import Strokes
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.source import ArraySource, Tile
from snakecore.settings import Settings


def sharpest_turn(geometry):
    step = np.diff(np.array(geometry.coords), axis=0)
    heading = np.unwrap(np.arctan2(step[:, 1], step[:, 0]))
    return np.degrees(np.abs(np.diff(heading)).max())


def sections_of(graph, source):
    detector = RoadDetector(Atlas.around(source, graph.xy, 60), source, Settings(), lambda: None)
    nodes = np.arange(len(graph))
    background = measure_background(detector, graph, graph.xy, nodes, lambda: None)
    return Sections(detector, graph, graph.xy, nodes, background, lambda: None)


def test_a_stroke_goes_straight_on_through_a_junction():
    graph = graph_of([line((0, 0), (40, 0)), line((80, 4), (40, 0)), line((40, 0), (40, 40))])
    strokes = Strokes.of(graph)
    ends = [sorted(graph.xy[part[[0, -1]]].tolist()) for part in np.split(strokes.node, strokes.first[1:-1])]
    assert sorted(ends) == [[[0, 0], [80, 4]], [[40, 0], [40, 40]]]


def test_the_markov_chain_gives_what_summing_all_paths_does():
    rng, offsets, count = np.random.default_rng(0), np.arange(4) - 1.5, 4
    chain = markov.Chain(Strokes(np.arange(count), np.array([0, count])), np.tile(offsets, (count, 1)).astype("f4"))
    log_likelihood = rng.normal(size=(count, 5)).astype("f4")
    stationary = np.r_[np.full(4, 0.2 / 0.8 / markov.EXCURSION), 1]
    entering = markov.RETURN * chain.near[0]
    wander = sum(share * blur_matrix(4, sigma).T for sigma, share in markov.WANDERING)
    leaving = entering * stationary[:4]
    step = np.block([[wander * (1 - entering), (wander @ entering)[:, None]], [leaving, 1 - leaving.sum()]])
    expected = np.zeros((count, 5))
    for path in itertools.product(range(5), repeat=count):
        expected[range(count), path] += (
            stationary[path[0]] * step[path[:-1], path[1:]].prod() * np.exp(log_likelihood[range(count), path].sum())
        )
    (found,) = chain.posteriors(log_likelihood, [1], np.full(count, 0.2))
    assert found == pytest.approx(expected / expected.sum(axis=1, keepdims=True), abs=0.02)


@pytest.mark.parametrize(("shift", "right"), [(0, 1), (10, 0)])
def test_the_search_carries_what_a_district_shows_to_where_nothing_does(shift, right):
    xy = np.column_stack([np.arange(0, 800, 4.0), np.full(200, 20.0)])
    blank = Profiles(xy, np.tile([0.0, 1.0], (200, 1)), np.zeros((200, 60), "f4"))
    shows = 0.5 * np.exp(-0.5 * ((blank.offsets - shift) / 2) ** 2) - 0.2
    posterior = search(xy, blank.with_values(np.outer(xy[:, 0] < 600, shows)), 30, lambda: None)
    assert posterior.best[posterior.region[-1]] == pytest.approx([0, shift], abs=2)
    assert posterior.right[posterior.region[-1]] == pytest.approx(right, abs=0.45)


def test_the_width_force_points_to_the_width_of_the_road():
    graph = graph_of([STRAIGHT])
    sections = sections_of(graph, render([Road(STRAIGHT, 8)], cell=1.0).source())
    narrow, wide = (np.median(sections.force(graph.xy, np.full(len(graph), half))[:, 2]) for half in (3.0, 5.5))
    assert narrow > 0 > wide


def test_a_cross_section_is_the_same_where_two_lines_meet_head_to_head():
    x, y = np.meshgrid(np.arange(-60, 360) + 0.5, 60 - np.arange(120) - 0.5)
    height = np.interp(y, [-4, -1, 5, 8], [0, 0.8, 0.8, 0]) + np.random.default_rng(0).normal(0, 0.08, x.shape)
    source, found = ArraySource({"dtm": Tile(-60, 60, 1, 1, height.astype("f4"))}), []
    for second in (line((148, 0), (300, 0)), line((300, 0), (148, 0))):
        graph = graph_of([line((0, 0), (148, 0)), second])
        near = np.flatnonzero(np.abs(graph.xy[:, 0] - 148) < 9)
        found.append(
            sections_of(graph, source).significance(graph.xy + np.array([0, 2]))[near[np.argsort(graph.xy[near, 0])]]
        )
    assert found[0].min() > 2
    assert found[1] == pytest.approx(found[0], abs=0.05)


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
    assert after.hausdorff_distance(road) < 5 and np.mean(distances(road, after) < RIGHT) > 0.95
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
    assert np.abs(flag.proposal[:, 1] - flag.xy[:, 1]).min() > 6
    assert min(np.abs(flag.proposal[:, 1] - north).mean() for north in (0, 18)) < 1.5


def test_a_stated_accuracy_overrules_the_estimate():
    mapped, source = moved([BEND], 0, 14), junction_scene().source()
    assert adapt(mapped, source, attributes={0: {"accuracy": 1.0}}).outcomes[0].shift < 3
    assert error(adapt(mapped, source, attributes={0: {"accuracy": 10.0}}).lines[0], BEND) < 0.5


@pytest.mark.parametrize(("accuracy", "reach"), [((1.0, 2.0), 12), ((1.0, None), 30), ((1.0, 20.0), 30)])
def test_a_map_that_is_known_to_be_close_is_read_in_a_narrow_corridor(monkeypatch, accuracy, reach):
    along, reaches = Reader.along, []
    monkeypatch.setattr(Reader, "along", lambda *arguments: reaches.append(arguments[2]) or along(*arguments))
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


def test_a_spike_is_flagged():
    spiky = line(*[(x, 6 * (x == 152)) for x in range(0, 304, 4)])
    (flag,) = adapt([spiky], render([STRAIGHT], cell=1.0).source()).outcomes[0].flags
    assert (flag.code, flag.xy[:, 0].mean()) == ("spike", pytest.approx(152, abs=4))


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
