"""The stages of the solver on one road, whose map is shifted and cuts a bend: evidence, candidates, decision."""

import numpy as np
import shapely
from matplotlib.figure import Figure

from pgsnakes._review.drawing import AFTER, BEFORE, draw_lines
from pgsnakes._synthetic.objects import Road, curve
from pgsnakes._synthetic.scene import render
from snakecore.evidence.map import UNIT
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.kinds.road import ROAD
from snakecore.model import Feature, Ties
from snakecore.settings import Settings
from snakecore.solver.fit import find_courses, fit_network
from snakecore.solver.fitted import shipped
from snakecore.solver.kind import Attributes
from tools.pictures.runs import PROPOSAL, draw_land, save

DISPLACED = "#e08214"
CANDIDATES = ("Stay", BEFORE), ("The mapped shape, displaced", DISPLACED), ("A free course", PROPOSAL)
STRAIGHTS = [(-260, -25), (-190, 10), (-130, -12), (-85, 0), (-55, 0)], [(55, 0), (85, 0), (130, -12), (200, 25)]


def draw_method() -> None:
    west, east = STRAIGHTS
    scene = render([Road(curve([*west, (-30, 4), (0, 12), (30, 4), *east]), 5)], relief=6, seed=2)
    source, settings = scene.source("dtm"), Settings()
    features = [Feature((shapely.get_coordinates(curve([*west, *east])) + np.array([2, -8]),))]
    none = np.empty(0, int)
    graph = Graph.of(Chains.of(features, Ties(none, none, none, np.empty(0))), ROAD.spacing)
    everywhere, attributes = np.ones(len(graph), bool), Attributes.of(features, ROAD)
    courses = find_courses(graph, everywhere, attributes, ROAD, source, settings, shipped("road"), lambda: None)
    assert courses
    node, moves = graph.stop_node, (0 * courses.field, courses.field, courses.routes.displacement)

    def line(displacement: np.ndarray) -> list[shapely.LineString]:
        return [shapely.LineString((graph.xy + displacement)[node])]

    figure = Figure(figsize=(8, 7.2), layout="constrained")
    titles = (
        "1. Evidence: how much each place near the mapped line looks like a road",
        "2. Candidates: the courses that each stretch may take",
        "3. Decision: the course with the least expected loss",
    )
    panels = evidence, options, decision = figure.subplots(3, 1)
    for axes, title in zip(panels, titles, strict=True):
        draw_land(axes, scene, (0, -5), (270, 70))
        axes.set_title(title, loc="left", fontsize=11)
    xy = scene.grid.centres()[::2, ::2]
    strength = (courses.placing.evidence.at(xy).max(axis=2) * UNIT / 6).clip(0, 1)
    evidence.pcolormesh(*xy.transpose(2, 0, 1), strength, cmap="YlOrBr", vmin=-0.3, alpha=strength, shading="nearest")
    draw_lines(evidence, line(moves[0]), BEFORE)
    for move, (label, colour), dashes in zip(moves, CANDIDATES, ("-", "-", "--"), strict=True):
        draw_lines(options, line(move), colour, label=label, linestyle=dashes)
    options.legend(loc="lower right", ncols=3, fontsize=9)
    draw_lines(decision, line(fit_network(courses, everywhere, 0).displacement), AFTER)
    save(figure, "method.png")
