"""The stages that take a network from the map to the lidar: evidence, field, courses, decision and snake."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from snakecore.evidence.map import EvidenceMap
from snakecore.geometry import nearby
from snakecore.geometry.graph import Graph, limited, norm
from snakecore.geometry.regions import Neighbourhoods
from snakecore.geometry.spikes import without_kinks
from snakecore.geometry.straights import straightened
from snakecore.model import Tick
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings
from snakecore.solver import pins, settling
from snakecore.solver.belief import RIGHT, believe
from snakecore.solver.courses import FIELD, STAY, Courses
from snakecore.solver.decision import Candidate, Caution, Decision, decide
from snakecore.solver.field import DISTRICT
from snakecore.solver.fitted import Fitted
from snakecore.solver.kind import Attributes, Kind
from snakecore.solver.placing import Placer
from snakecore.solver.stations import SPACING

SHOWN = (0.5, 1.25)
"""The log odds, averaged along the line, from which the lidar shows an object that somewhere reaches the second."""
HARM = (3.6, 25.0, 0.45)
"""What it costs to spoil a metre of right line, beyond the 1 that a wrong metre costs: the least, the most, and between
them this number over the share of the map that seems wrong. A good map is changed only where that is all but sure."""
CURED = (0.7, 0.85)
"""The share of the expected errors that the field must cure to begin to be trusted, and to be trusted fully."""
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
    rivals: Callable[[], list[Candidate]]
    """The other courses, which only a doubtful run needs."""
    log_odds: np.ndarray
    """The evidence on the line, averaged along it."""
    limit: np.ndarray
    """Metres that it could still have moved."""
    far_off: float = 0.0
    """See `Placing`."""
    is_placed: bool = True
    """See `Courses`."""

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

    placing = Placer(source, attributes, settings, fitted, tick).place(coarse, free, guided)
    belief = believe(placing.stations, placing.evidence, fitted, placing.field.displacement, placing.field.sigma, tick)
    return Courses(graph, placing, belief, attributes, kind, fitted, tick)


def chosen_course(courses: Courses, takes_part: np.ndarray) -> tuple[Decision, np.ndarray]:
    """The decision, and its (n, 2) displacement once that is eased into what is held."""
    graph = courses.graph
    candidates = courses.candidates
    # Where the field cures most of what seems wrong, the map is trusted as the field places it, and not as it lies.
    around = Neighbourhoods(graph.xy, 2 * DISTRICT)
    before, after = (
        around.total((1.01 - candidates[each].probability) * courses.looks) + 1e-9 for each in (STAY, FIELD)
    )
    move = courses.field * np.interp(1 - after / before, CURED, (0, 1))[:, None]
    right = courses.probability(move)
    harm = np.clip(HARM[2] / max(np.average(right < 0.5, weights=courses.looks + 1e-9), 1e-3), *HARM[:2])
    # Near a pin, an operator has said that the map is wrong.
    unpinned = pins.nearest(graph)[0] == 1
    caution = Caution(Candidate(move, right * unpinned), harm, courses.kind.hidden * unpinned)
    decision = decide(graph, candidates, graph.fixed | ~takes_part | _out_of_reach(courses), caution)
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
    # Near a pin nothing is undone, which would leave a kink, and only the lidar may bend a straight.
    near_pin, is_pinned = (2 - 3 * pins.nearest(graph)[0]).clip(0, 1), np.isfinite(graph.pinned_to[:, 0])
    move += near_pin[:, None] * (pins.through(graph, settled.displacement) - move)
    by_pin = graph.on(graph.largest_by_feature(is_pinned)) & (settled.clarity < settling.FAINT[0])
    tolerance = np.where(by_pin, RIGHT, 1.5 * settled.precision)
    move = straightened(graph, move, tolerance, (norm(move) == 0) | is_pinned)
    move = without_kinks(graph, move, ~graph.fixed & (redrawn < 0.5))
    smooth = settling.held(graph, courses.field * graph.smooth(1.0 * (norm(move) > 0), graph.share, 12.0)[:, None])
    move = settling.untangled(graph, move, smooth)
    move = move if placing.stations.start.any() else limited(move, courses.limit)
    move = settling.without_slight_moves(graph, settling.held(graph, move), min_shift)
    fit = verdict(courses, move, settled.displacement, redrawn, decision.wanted)
    # The model sees no more of very wide water than that it is there.
    is_measured = (settled.measured > 0.5) & (norm(settled.displacement - move) < REDRAWN[1])
    log_odds = np.where(is_measured, np.maximum(fit.log_odds, 2 * SHOWN[1]), fit.log_odds)
    return replace(fit, log_odds=log_odds, field=np.where(is_measured[:, None], move, fit.field))


def verdict(
    courses: Courses, move: np.ndarray, axis: np.ndarray, redrawn: np.ndarray, wanted: np.ndarray | None = None
) -> Fit:
    """Of the (n, 2) displacement that is written. `axis` is that of the snake, which may lie a little closer."""
    graph, placing = courses.graph, courses.placing
    shown = courses.log_odds(np.where((norm(axis - move) < REDRAWN[1])[:, None], axis, move)).clip(-2, 4)
    looks = courses.looks & courses.is_placed
    right = courses.probability(move) * (1 - courses.kind.hidden * redrawn)
    confidence = np.where(graph.fixed, 1, np.minimum(right, 1 if courses.is_placed else UNPLACED))
    return Fit(
        graph,
        placing.evidence,
        move,
        courses.field,
        move if wanted is None else wanted,
        redrawn,
        confidence,
        lambda: courses.rivals(move) if courses.is_placed else [],
        np.where(looks, graph.smooth(shown, graph.share * looks, 8.0), -2),
        courses.limit - norm(move - placing.stations.start),
        placing.far_off,
        courses.is_placed,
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
