"""The stages of the solver on one road, whose map is shifted and cuts a bend: evidence, candidates, decision."""

import numpy as np
import shapely
from matplotlib.figure import Figure

from pgsnakes._drawing import AFTER, BEFORE, draw_lines
from pgsnakes._synthetic.objects import Road, curve
from pgsnakes._synthetic.scene import render
from snakecore.engine.decision import decide
from snakecore.engine.fit import SPACING, open_reader
from snakecore.engine.parameters import fitted_for
from snakecore.engine.tracing import find_courses
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.model import Feature, Ties
from snakecore.settings import Settings
from snakecore.verbs.network.adapt import attributes_of
from tools.pictures.runs import PROPOSAL, draw_land, save

DISPLACED = "#e08214"
CANDIDATES = ("Stay", BEFORE), ("The mapped shape, displaced", DISPLACED), ("A free course", PROPOSAL)
RADIUS = 30
STRAIGHTS = [(-260, -25), (-190, 10), (-130, -12), (-85, 0), (-55, 0)], [(55, 0), (85, 0), (130, -12), (200, 25)]


def draw_method() -> None:
    west, east = STRAIGHTS
    scene = render([Road(curve([*west, (-30, 4), (0, 12), (30, 4), *east]), 5)], relief=6, seed=2)
    source, settings = scene.source("dtm"), Settings()
    features = [Feature((shapely.get_coordinates(curve([*west, *east])) + np.array([2, -8]),))]
    none = np.empty(0, int)
    graph = Graph.of(Chains.of(features, Ties(none, none, none, np.empty(0))), SPACING)
    everywhere, fitted = np.ones(len(graph), bool), fitted_for("road", source)
    reader, _ = open_reader(graph, everywhere, attributes_of(features), source, settings, fitted, lambda: None)
    node = reader.strokes.node
    courses = find_courses(graph, reader, np.full(len(node), np.nan), RADIUS)
    candidates = courses.candidates()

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
    profiles = reader.along(graph.xy[node], RADIUS)
    x, y = (profiles.centre[:, None] + profiles.normal[:, None] * profiles.offsets[:, None]).T
    strength = profiles.values.T.clip(0) / profiles.values.max()
    evidence.pcolormesh(x, y, strength, cmap="YlOrBr", vmin=-0.3, alpha=np.sqrt(strength), shading="nearest")
    draw_lines(evidence, line(candidates[0].displacement), BEFORE)
    for candidate, (label, colour), dashes in zip(candidates, CANDIDATES, ("-", "-", "--"), strict=True):
        draw_lines(options, line(candidate.displacement), colour, label=label, linestyle=dashes)
    options.legend(loc="lower right", ncols=3, fontsize=9)
    draw_lines(decision, line(decide(graph, candidates, graph.fixed, courses.harm).displacement), AFTER)
    save(figure, "method.png")
