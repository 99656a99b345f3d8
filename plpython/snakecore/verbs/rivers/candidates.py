"""The courses that a bank can take, and how likely each is: it stays, is displaced, or follows the water's edge."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from snakecore.evidence import water_models
from snakecore.evidence.water_edges import OFFSETS, WIDEST_SHORE, WaterEdges, saturated
from snakecore.geometry.graph import dot, norm
from snakecore.geometry.regions import Neighbourhoods
from snakecore.model import Tick
from snakecore.solver.decision import APART, Candidate, Decision, decide
from snakecore.verbs.rivers.displacement import fit_field
from snakecore.verbs.rivers.outline import Outline

STAY, DISPLACED, FREE = range(3)
"""The order of the candidates."""
SHORE_BAND = 8.0
"""Metres that the snakes may settle from the edge on which they began. A map that runs between the two is right."""
FOOT_MARGIN = 1.4
"""The factor by which the band of a gentle shore is widened, since noise makes its slope uncertain."""
LEAST_GAIN = 10.0
"""Square metres between a shape and the shore, beyond the tolerance, that it takes for the shape to be redrawn."""
FAINT = 0.3
"""The probability from which an edge speaks for a bank that lies on it."""
TOLERANCE = ((0.2, 1.0), (1.0, 2.0))
"""Metres off the shore between which a course goes from right to wrong: where the mapped shape has proved wrong all
around, and where it has proved right."""
UNEVEN = 0.15
"""Metres by which the water at two opposite banks may differ in level, apart from a thousandth of its width."""
PRIOR_LENGTH = 10.0
"""Metres of bank, which show nothing, that are added to every neighbourhood. A few metres then prove little."""
PRIOR_RIGHT, LEAST_RIGHT = 0.5, 0.2
"""The probability that a bank is right as mapped where none is found nearby, and where all that are found are wrong."""
NOTICEABLE = (0.5, 0.9)
"""Metres by which a displacement must move the banks towards their shores, on average, to begin to be worth it."""
PIN_AGREES, PIN_REACH = 3.0, 60.0
"""An operator's pin within the first of these metres of an edge says which edge is meant, for the second along it."""
SHALLOW = (7.0, 10.0)
"""Metres between which a departure from the mapped shape becomes too deep for a boat or an overhanging tree."""
BOAT_SHARE = 0.7
"""The share of such shallow departures at a void that are taken to say nothing against the mapped shape."""
STEEP_FOOT = 2.5
"""Metres from its foot to its edge below which a shore counts as steep."""
IMPRECISION = (0.05, 0.01, 0.02)
"""Small losses that settle between equally right courses: for staying when a displacement is noticeable, and for the
two courses that change something."""


@dataclass(frozen=True)
class Measurement:
    """Where the twin snakes have put an outline, and the water's edges there."""

    outline: Outline
    displacement: np.ndarray
    """(n, 2)"""
    edges: WaterEdges
    point: np.ndarray
    """(n,) the point of the edges on which each node has settled, or -1."""
    surveyed: np.ndarray
    """(n,) it is a bank, and there is lidar."""

    def of_edge(self, values: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
        """(n,) the value of each node's point."""
        return np.r_[values, otherwise][self.point]

    def off_shore(self, displacement: np.ndarray) -> np.ndarray:
        """(n,) metres between the shore and the outline, so displaced: the larger of the two ways round.

        A line straight past a groyne lies on the shore for the most part, but the groyne lies far from the line.
        """
        outline, on = self.outline, np.flatnonzero(self.point >= 0)
        if not len(on):
            return np.full(len(displacement), np.inf)
        shore, xy = outline.graph.xy + self.displacement, outline.graph.xy + displacement
        facing, landward = outline.landward(xy, 2), outline.landward(shore)
        nearest = on[KDTree(shore[on]).query(xy)[1]]
        # The nearest shore counts only if it faces the same way. Otherwise the node's own does.
        same_way = dot(facing, landward[nearest]) > 0
        gap = np.where(same_way[:, None], xy - shore[nearest], xy - shore)
        inland = dot(gap, landward[nearest])
        from_snake = np.where(same_way & (norm(gap) < SHORE_BAND), inland, np.copysign(norm(gap), inland))
        point, from_edge = self.edges.nearest(xy, facing, WIDEST_SHORE + 2)
        from_edge[np.r_[self.edges.probability, 0][point] < FAINT] = np.nan
        in_band = (from_edge * from_snake < 0) & (np.abs(from_edge - from_snake) < SHORE_BAND)
        off_band = np.maximum(from_edge, -from_edge - FOOT_MARGIN * np.r_[self.edges.foot, 0][point]).clip(0)
        metres = np.fmin(off_band, np.abs(from_snake)) * ~in_band
        distance, back = KDTree(xy).query(shore[on])
        beside = np.sqrt(np.maximum(distance**2 - (outline.graph.spacing / 2) ** 2, 0))
        excused = (np.abs(from_snake) - metres)[back]
        metres[on] = np.maximum(metres[on], beside - excused)
        return metres


@dataclass(frozen=True)
class Courses:
    candidates: list[Candidate]
    """The outline as it stands, displaced, and along the water's edge."""
    base: np.ndarray
    """(n, 2) the displacement of the mapped shape where that fits, and none elsewhere."""
    off_shore: np.ndarray
    """(n, 2) metres between the shore and the first two candidates."""
    found: np.ndarray
    """(n,) the probability that the twin snakes have settled on the bank that the map means."""
    cues: water_models.Cues
    """What that probability follows from."""


def weigh_courses(measured: Measurement, tick: Tick) -> Courses:
    outline, graph, on = measured.outline, measured.outline.graph, measured.point >= 0
    landward, around = outline.landward(graph.xy + measured.displacement, 2), Neighbourhoods(graph.xy)
    clear = measured.of_edge(measured.edges.probability)
    field = fit_field(outline, measured.displacement, landward, clear * ~outline.on_ends, tick)
    off_stay, off_field = (measured.off_shore(move) for move in (np.zeros_like(field), field))
    tick()

    def mean_nearby(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return around.total(values * weight * graph.share) / (around.total(weight * graph.share) + PRIOR_LENGTH)

    intrusion = _intrusion(measured, field, off_field)
    shape_fits = mean_nearby(_is_right(off_field, 1.0), clear * (1 - BOAT_SHARE * intrusion))
    cues = _cues(measured, field, off_field, intrusion, shape_fits, mean_nearby(clear, 1.0 * measured.surveyed))
    found = expit(water_models.log_odds("bank", cues)) * on
    confirmed = on & outline.aimed & (norm(measured.displacement - outline.target) < PIN_AGREES)
    found = np.where(np.isfinite(graph.distance_to(confirmed, PIN_REACH)), np.maximum(found, clear), found)
    tick()

    stay_right, field_right = _is_right(off_stay, shape_fits), _is_right(off_field, shape_fits)
    # Where the lidar shows nothing, a course is as likely as it has proved nearby, if what showed there was a bank.
    proven = mean_nearby(found, found)
    stay_prior = np.maximum(mean_nearby(stay_right * found, found) + (1 - proven) * PRIOR_RIGHT, LEAST_RIGHT)
    field_prior = mean_nearby(field_right * found, found)
    # On a steep shore the snakes are exact enough to tell a shift that is smaller than the tolerance.
    before, after = (np.abs(dot(measured.displacement - move, landward)).clip(max=2) for move in (0, field))
    steep = measured.of_edge(measured.edges.foot) < STEEP_FOOT
    closer = mean_nearby((before - after + np.abs(dot(field, landward)).clip(max=2)) / 2 * steep, found)
    base = field * np.interp(graph.smooth(field_prior, graph.share, 15.0), (0.3, 0.6), (0, 1))[:, None]
    free = outline.bridged(base, on, measured.displacement)
    free_prior = np.maximum(
        stay_prior * _is_right(dot(free, landward), 1.0), field_prior * _is_right(dot(free - field, landward), 1.0)
    )
    courses = (
        (np.zeros_like(field), found * stay_right + (1 - found) * stay_prior, np.interp(closer, NOTICEABLE, (0, 1))),
        (field, found * field_right + (1 - found) * field_prior, 1.0),
        (free, found + (1 - found) * free_prior, 1.0),
    )
    candidates = [
        Candidate(move, probability * outline.on_shore, imprecision * share * outline.on_shore)
        for (move, probability, share), imprecision in zip(courses, IMPRECISION, strict=True)
    ]
    return Courses(candidates, base, np.column_stack([off_stay, off_field]), found, cues)


def choose(outline: Outline, courses: Courses, on_edge: np.ndarray) -> Decision:
    """The solver's decision, as if nothing were fixed. A bank that follows the water's edge lies exactly on it, and
    the stretches beside it make up the difference unless they are known to be right.
    """
    chains = outline.graph.chains
    nothing_fixed = replace(chains, feature_fixed=np.zeros_like(chains.feature_fixed), settled=chains.settled[:0])
    graph = replace(outline.graph, chains=nothing_fixed)
    decision = decide(graph, courses.candidates)
    if not (decision.chosen == FREE).any():
        return decision
    shape, redrawn = decide(graph, courses.candidates[:FREE]), decision.chosen == FREE
    # A shore is not defined so finely that a few metres of it, a little off, would be worth new vertices.
    run, off = graph.runs(redrawn), courses.off_shore[np.arange(len(graph)), shape.chosen]
    gain = np.where(on_edge, off - TOLERANCE[0][1], 0).clip(0) * courses.found * graph.share
    slight = redrawn & (np.bincount(run, gain)[run] < LEAST_GAIN)
    decision = replace(
        decision,
        chosen=np.where(slight, shape.chosen, decision.chosen),
        confidence=np.where(
            slight, np.maximum(shape.confidence, decision.confidence * (off < APART[1])), decision.confidence
        ),
    )
    redrawn &= ~slight
    exact, right = redrawn & on_edge, ~redrawn & on_edge & (courses.found > 0.5) & (shape.confidence > 0.8)
    moves = np.where(exact[:, None], courses.candidates[FREE].displacement, shape.displacement)
    return replace(decision, displacement=outline.bridged(shape.displacement, exact | right, moves))


def _is_right(metres: np.ndarray, shape_fits: np.ndarray | float) -> np.ndarray:
    """From 1 to 0, whether a course that lies so far off the shore is right."""
    start, end = (np.interp(shape_fits, (0.5, 0.8), limits) for limits in zip(*TOLERANCE, strict=True))
    return np.clip((end - np.abs(metres)) / (end - start), 0, 1)


def _cues(
    measured: Measurement,
    field: np.ndarray,
    off_field: np.ndarray,
    intrusion: np.ndarray,
    shape_fits: np.ndarray,
    found_nearby: np.ndarray,
) -> water_models.Cues:
    """What tells the bank that the map means from a ditch, a terrace, a bridge or a moored boat."""
    outline, graph, edges, on = measured.outline, measured.outline.graph, measured.edges, measured.point >= 0
    (width, twin), clear = outline.across, measured.of_edge(edges.probability)
    level, has_twin = measured.of_edge(edges.level, np.nan), (twin >= 0) & measured.surveyed[twin]
    new_width = width + dot(measured.displacement - measured.displacement[twin], outline.landward(graph.xy, 2))
    water_between = (new_width > 1) & (2 * measured.of_edge(edges.water_width) > np.minimum(new_width, OFFSETS[-1]))
    twin_agrees = has_twin & water_between & ~(np.abs(level - level[twin]) > UNEVEN + width / 1000)
    run, lost = graph.runs(on), graph.distance_to(outline.on_shore & ~on, 100.0).clip(max=100.0)
    good_shape = np.interp(shape_fits, (0.5, 0.9), (0, 1))
    departure = saturated(np.minimum(off_field, 100) - 1, 2.0) * good_shape

    def along_bank(values: np.ndarray) -> np.ndarray:
        return graph.smooth(values, 1.0 * measured.surveyed, 20.0)

    return {
        "edge": measured.of_edge(edges.log_odds).clip(-4, 4) / 4,
        "found_nearby": found_nearby,
        "unbroken": saturated(np.bincount(run, graph.share * on)[run], 100.0),
        "far_from_break": saturated(lost, 10.0),
        "twin_agrees": along_bank(clear[twin] * twin_agrees),
        "edge_without_twin": along_bank(clear * ~has_twin),
        "twins_crossed": along_bank(1.0 * (has_twin & on & on[twin] & (new_width < 0))),
        "distance": saturated(norm(measured.displacement), 15.0),
        "departure_from_good_shape": departure,
        "departure_at_void": departure * np.isnan(level),
        "departure_on_faint_edge": departure * (1 - graph.smooth(clear, 1.0 * on, 6.0)),
        "intrusion": departure * intrusion,
        "collapse_of_good_shape": _collapse(measured, field) * good_shape,
    }


def _intrusion(measured: Measurement, field: np.ndarray, off_field: np.ndarray) -> np.ndarray:
    """(n,) from 0 to 1: a void ends a few metres short of the displaced shape, as it does at a boat or under a tree."""
    outline, graph = measured.outline, measured.outline.graph
    off = (measured.point >= 0) & (off_field > TOLERANCE[1][0])
    inland = dot(measured.displacement - field, outline.landward(graph.xy, 2))
    excursion, depth = graph.runs(off), np.zeros(len(graph))
    np.maximum.at(depth, excursion, np.abs(inland))
    at_void = np.isnan(measured.of_edge(measured.edges.level))
    return np.interp(depth[excursion], SHALLOW, (1, 0)) * (off & at_void & (inland < 0))


def _collapse(measured: Measurement, field: np.ndarray) -> np.ndarray:
    """(n,) from 0 to 1, how far a stretch has shrunk, as an arm does that is drawn back to the bridge across it."""
    graph, (behind, ahead) = measured.outline.graph, measured.outline.neighbours.T
    shore = graph.xy + measured.displacement
    growth = norm(shore[ahead] - shore[behind]) / np.maximum(norm(graph.xy[ahead] - graph.xy[behind]), 1e-9)
    return np.interp(growth, (0.3, 0.8), (1, 0)) * saturated(norm(measured.displacement - field) - 2, 3.0)
