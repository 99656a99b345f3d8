"""A network snake in an image energy, as the papers run it. The solver may place it first, and may guard its result."""

from functools import partial

import numpy as np

from snakecore.geometry.graph import Graph, limited
from snakecore.papers import detectors
from snakecore.papers.bridges import BridgeEnergy
from snakecore.papers.descent import Descent
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings
from snakecore.solver import settling
from snakecore.solver.courses import Courses
from snakecore.solver.decision import Candidate, decide
from snakecore.solver.fit import Fit, chosen_course, verdict
from snakecore.solver.flags import Doubts
from snakecore.solver.snake import Shape


class EvidenceEnergy:
    """The solver's evidence map as an image energy. It has no ribbon, so a width stays as it began."""

    alpha, beta, kappa, iterations = 5.0, 100.0, 1.0, 15

    def __init__(self, courses: Courses, snake: Graph, looks: np.ndarray):
        self._look = partial(settling.look, snake, courses.placing.evidence, courses.attributes.output[snake.feature])
        self._looks, self._courses = looks, courses

    def first_width(self, xy: np.ndarray, stated: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(stated), self._courses.placing.evidence.width(xy, self._courses.kind.name) / 2, stated)

    def force(self, xy: np.ndarray, half_width: np.ndarray | None) -> np.ndarray:
        target, clarity, _ = self._look(xy)
        return np.column_stack([target * (clarity * self._looks)[:, None], np.zeros(len(xy))])

    def value(self, xy: np.ndarray) -> np.ndarray:
        return -self._look(xy)[1]


def fit_network(
    courses: Courses, takes_part: np.ndarray, source: RasterSource, settings: Settings
) -> tuple[Fit, np.ndarray, Doubts]:
    """The fit, the ribbon's (n,) width, and the doubts of the thesis's two detectors."""
    graph, attributes, tick = courses.graph, courses.attributes, courses.tick
    start = settling.held(graph, 0 * graph.xy)
    if settings.search:
        start = chosen_course(courses, takes_part)[1] if settings.guard else settling.held(graph, courses.free)

    snake = graph if graph.spacing == settings.spacing else Graph.of(graph.chains, settings.spacing)
    sampled = takes_part & (graph.degree > 0) & graph.on(~attributes.underground) & ~graph.fixed
    looks = (graph.carry(1.0 * sampled, snake) > 0.5) & (snake.degree <= 2) & ~snake.fixed
    energy = (
        EvidenceEnergy(courses, snake, looks)
        if settings.energy == "template" or not looks.any()
        else BridgeEnergy(source, snake, np.flatnonzero(looks), snake.on(attributes.on_bridge), settings, tick)
    )
    stated = np.where(np.isnan(attributes.width), settings.w_initial or np.nan, attributes.width / 2)[snake.feature]
    move, half_width = Descent(snake, Shape(snake), stated, settings, tick).run(energy, graph.carry(start, snake))
    move, half_width, image = (snake.carry(each, graph) for each in (move, half_width, energy.value(snake.xy + move)))

    if settings.guard:
        options = [Candidate(start, courses.probability(start), 0.02), Candidate(move, courses.probability(move))]
        move = settling.untangled(graph, decide(graph, options, ~courses.looks).displacement, start)
    move = settling.held(graph, limited(move, settings.search_radius))
    move = settling.without_slight_moves(graph, move, settings.min_shift)
    seen, internal = sampled & np.isfinite(image), detectors.internal_energy(graph, move)
    doubts: Doubts = {
        "weak_evidence": (detectors.high_image_energy(image, seen), None),
        "strained": (detectors.strained(graph, image, internal, seen), None),
    }
    return verdict(courses, move, move, np.zeros(len(graph))), 2 * half_width, doubts
