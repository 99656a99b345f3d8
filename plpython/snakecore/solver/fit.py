"""The stages that take a network from the map to the lidar: evidence, field, courses, decision and snake."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from snakecore.evidence.map import EvidenceMap
from snakecore.geometry import nearby
from snakecore.geometry.graph import Graph, dot, limited, norm, normals
from snakecore.geometry.spikes import without_kinks
from snakecore.geometry.straights import straightened
from snakecore.model import Tick
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings
from snakecore.solver import settling
from snakecore.solver.belief import believe
from snakecore.solver.courses import FIELD, STAY, Courses
from snakecore.solver.decision import MOVES, Candidate, Decision, decide
from snakecore.solver.fitted import Fitted
from snakecore.solver.kind import Attributes, Kind
from snakecore.solver.placing import FITS, Placer, Placing
from snakecore.solver.stations import SPACING

SHOWN = (0.5, 1.25)
"""The log odds, averaged along the line, from which the lidar shows an object that somewhere reaches the second."""
HARM = (3.6, 25.0, 0.45)
"""What it costs to spoil a metre of right line, beyond the 1 that a wrong metre costs: the least, the most, and between
them this number over the share of the map that seems wrong. A good map is changed only where that is all but sure."""
UNPLACED = 0.3
"""The most confidence in a map that fits nothing beyond doubt."""
CARRIED = (150.0, 24.0)
"""Metres from the nearest line that shows, beyond which a network stays that does not show, and one that cannot."""
REDRAWN = (1.5, 3.0)
"""Metres off the field between which a course goes from keeping its mapped shape to having one of its own."""


@dataclass(frozen=True)
class Fit:
    """Where each node ended, and what the lidar shows there."""

    graph: Graph
    evidence: EvidenceMap
    displacement: np.ndarray
    """(n, 2)"""
    field: np.ndarray
    """(n, 2) the error field."""
    wanted: np.ndarray
    """(n, 2) the displacement that it would have if nothing held it."""
    redrawn: np.ndarray
    """From 0 to 1, how far it has left its mapped shape."""
    confidence: np.ndarray
    """The probability that the object runs within 4 m."""
    runner_up: Candidate
    log_odds: np.ndarray
    """The evidence on the line, averaged along it."""
    limit: np.ndarray
    """Metres that it could still have moved."""
    far_off: float = 0.0
    """See `Placing`."""

    @property
    def xy(self) -> np.ndarray:
        return self.graph.xy + self.displacement

    @cached_property
    def found(self) -> np.ndarray:
        on_found_feature = self.graph.on(self.graph.largest_by_feature(self.log_odds) > SHOWN[1])
        return (self.log_odds > SHOWN[0]) & on_found_feature


def find_courses(
    graph: Graph,
    takes_part: np.ndarray,
    attributes: Attributes,
    kind: Kind,
    source: RasterSource,
    settings: Settings,
    fitted: Fitted,
    tick: Tick,
    guided: Graph | None = None,
) -> Courses | None:
    """For the (n,) nodes that take part, unless no stretch of line between them is free to move."""
    coarse = Graph.of(graph.chains, SPACING)
    free = (graph.carry(1.0 * takes_part, coarse) > 0.5) & ~coarse.fixed & (coarse.degree > 0)
    if not free.any():
        return None

    def under(placing: Placing) -> Courses:
        field = placing.field
        belief = believe(placing.stations, placing.evidence, fitted, field.displacement, field.sigma, tick)
        return Courses(graph, placing, belief, attributes, kind, fitted, tick)

    courses = under(Placer(source, attributes, settings, fitted, tick).place(coarse, free, guided))
    # A field that is not beyond doubt, and that the routes then leave nearly everywhere, was a chance match.
    if 0 < courses.placing.field.gain < FITS[1] and np.mean(courses.route_probability[courses.looks] > 0.5) > 0.7:
        unmoved = under(courses.placing.lost())
        return unmoved if unmoved.is_placed else courses
    return courses


def chosen_course(courses: Courses, takes_part: np.ndarray) -> tuple[Decision, np.ndarray]:
    """The decision, and its (n, 2) displacement once that is eased into what is held."""
    graph = courses.graph
    candidates = courses.candidates()
    wrong = np.average(candidates[STAY].probability < 0.5, weights=courses.looks + 1e-9)
    harm = np.clip(HARM[2] * courses.kind.caution / max(wrong, 1e-3), *HARM[:2])
    if wrong < courses.kind.good_map:
        for number, each in enumerate(candidates):
            aside = dot(each.displacement - courses.field, normals(graph.tangents(graph.xy + each.displacement)))
            is_far = (np.abs(aside) > MOVES[-2]) & ~courses.is_spike & (number > FIELD)
            candidates[number] = replace(each, imprecision=each.imprecision + harm * is_far)
    decision = decide(graph, candidates, graph.fixed | ~takes_part | _out_of_reach(courses), harm)
    return decision, settling.held(graph, settling.rounded(graph, decision.displacement))


def fit_network(courses: Courses, takes_part: np.ndarray, min_shift: float) -> Fit:
    """Nodes that are not in (n,) `takes_part` only follow their neighbours."""
    graph, placing, kind = courses.graph, courses.placing, courses.kind
    decision, start = chosen_course(courses, takes_part)
    redrawn = np.interp(norm(decision.wanted - courses.field), REDRAWN, (0, 1)) * (decision.chosen > FIELD)
    redrawn = np.minimum(2 * graph.smooth(redrawn, graph.share, 8.0), 1)
    pull = courses.looks * courses.is_placed * np.minimum(2 * decision.confidence, 1)
    pull *= norm(start - decision.wanted) < REDRAWN[0] + 2 * redrawn
    is_crowded = courses.at_nodes(1.0 * placing.stations.is_crowded) > 0
    settled = settling.settle(
        graph, placing.evidence, courses.output, start, pull, redrawn, is_crowded, kind, courses.tick
    )

    move = settling.worthwhile(graph, start, settled, redrawn)
    move = straightened(graph, move, 1.5 * settled.precision, norm(move) == 0)
    move = without_kinks(graph, move, ~graph.fixed & (redrawn < 0.5))
    smooth = settling.held(graph, courses.field * graph.smooth(1.0 * (norm(move) > 0), graph.share, 12.0)[:, None])
    move = settling.untangled(graph, move, smooth)
    move = move if placing.stations.start.any() else limited(move, courses.limit)
    move = settling.without_slight_moves(graph, settling.held(graph, move), min_shift)
    fit = verdict(courses, move, settled.displacement, redrawn, decision)
    # The model sees no more of very wide water than that it is there.
    is_measured = (settled.measured > 0.5) & (norm(settled.displacement - move) < REDRAWN[1])
    log_odds = np.where(is_measured, np.maximum(fit.log_odds, 2 * SHOWN[1]), fit.log_odds)
    return replace(fit, log_odds=log_odds, field=np.where(is_measured[:, None], move, fit.field))


def verdict(
    courses: Courses, move: np.ndarray, axis: np.ndarray, redrawn: np.ndarray, decision: Decision | None = None
) -> Fit:
    """Of the (n, 2) displacement that is written. `axis` is that of the snake, which may lie a little closer."""
    graph, placing, rival = courses.graph, courses.placing, courses.rival(move)
    if decision:
        other = decision.runner_up
        is_likelier = (other.probability > rival.probability) & (norm(other.displacement - move) > REDRAWN[1])
        rival = Candidate(
            np.where(is_likelier[:, None], other.displacement, rival.displacement),
            np.where(is_likelier, other.probability, rival.probability),
        )
    shown = courses.log_odds(np.where((norm(axis - move) < REDRAWN[1])[:, None], axis, move)).clip(-2, 4)
    looks = courses.looks & courses.is_placed
    confidence = np.where(graph.fixed, 1, np.minimum(courses.probability(move), 1 if courses.is_placed else UNPLACED))
    # A rival counts only where it shows, and as far as this course may be wrong.
    shows = graph.smooth(courses.log_odds(rival.displacement).clip(-2, 4), graph.share, 8.0) > 0
    return Fit(
        graph,
        placing.evidence,
        move,
        courses.field,
        decision.wanted if decision else move,
        redrawn,
        confidence,
        replace(rival, probability=np.minimum(rival.probability, 1 - confidence) * shows),
        np.where(looks, graph.smooth(shown, graph.share * looks, 8.0), -2),
        courses.limit - norm(move - placing.stations.start),
        placing.far_off,
    )


def _out_of_reach(courses: Courses) -> np.ndarray:
    """(n,) the nodes of each connected network that is far from all lines that show.

    One that cannot show, in a tunnel or off the lidar, is carried only if all of it runs beside them, as a median does.
    """
    graph = courses.graph
    if courses.placing.is_shared:
        return np.zeros(len(graph), bool)
    part, shows = graph.runs(np.ones(len(graph), bool)), (courses.seen > 0.5) & courses.looks & courses.is_placed
    unseen, distance = np.flatnonzero(np.bincount(part, shows)[part] == 0), np.zeros(len(graph))
    if len(unseen):
        distance[unseen] = nearby.tree(graph.xy[shows]).query(graph.xy[unseen], distance_upper_bound=CARRIED[0])[0]
    is_near, is_beside = np.bincount(part, distance < CARRIED[0]) > 0, np.bincount(part, distance > CARRIED[1]) == 0
    return ~np.where(np.bincount(part, courses.could_show | shows) > 0, is_near, is_beside)[part]
