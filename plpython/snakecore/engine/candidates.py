"""From the evidence along the mapped lines to the courses among which the decision chooses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snakecore.engine import courses, field
from snakecore.engine.belief import RIGHT, Belief
from snakecore.engine.decision import RIVAL_SIGMA, Candidate, apartness
from snakecore.engine.detours import Detour, find_detours
from snakecore.engine.profiles import Profiles
from snakecore.engine.reading import Reader
from snakecore.engine.search import Posterior, search
from snakecore.geometry.graph import Graph, dot, norm, normals

ACCURACY_SIGMAS = 3.0
"""A line is looked for within this many times the accuracy that is stated for it."""
RULED_OUT = -12.0
"""The log likelihood of an offset that a pin or a stated accuracy rules out."""
PIN_TOLERANCE = 2.5
"""Metres from a pin within which the middle of its object is expected."""
CLAIMED = -1.0
"""The most log odds that a line gets from a road on which another one lies."""
LEVEL_REACH = 10
"""Stations to either side over which the clearness of a road is judged."""
STATED_WRONG_SHARE = ((3.0, 10.0), (0.0, 0.2))
"""Over these metres of stated accuracy, the least share of line that is expected off its shape rises so."""
REREADINGS, WORTH_FOLLOWING = 2, 3.0
"""How often the evidence is read anew along the free courses, as long as that raises it by so many log odds in all."""
MISPLACED_TRUST = 4.0
"""How much more the evidence counts against the field's stiffness once a misplaced map has been brought near it."""
PIN_REACH = 250.0
"""Metres along a line over which a pin beside it says that the road under it is the wrong one."""
SURE = 0.95
"""The confidence from which no rival is looked for."""
IMPRECISION = 0.02
"""The loss of a line for each square metre by which it misses the middle of its object."""
MOST_IMPRECISE = 3.0
"""Metres. A larger miss is a matter of probability and not of precision."""
WORTH_MOVING = (0.0, 0.35, 1.0)
"""Metres RMS by which a line must come nearer to the middle to stay, to be displaced, and to take a free course."""
CLEARLY_BETTER = 0.3
"""The loss of moving a line from one wrong place to another, which only misleads."""


@dataclass(frozen=True)
class Courses:
    """The displacements (n, 2) that a network may take besides staying, and what is believed of any."""

    graph: Graph
    displaced: np.ndarray
    """The mapped shape, moved by a smooth field."""
    free: np.ndarray
    """That, except where the lidar shows another shape."""
    belief: Belief
    detours: Sequence[Detour]
    """They are part of `free`, and lie beyond what the belief knows."""

    def probability(self, displacement: np.ndarray) -> np.ndarray:
        """(n,) that the object runs within 4 m of each displaced node. Nodes that take no part are believed if they
        stay."""
        unjudged = np.where(displacement.any(axis=1), 0.0, 1.0)
        result = self.belief.strokes.at_nodes(self.belief.probability(self._places(displacement)), unjudged)
        for detour in self.detours:
            passes = detour.passes((self.graph.xy + displacement)[detour.nodes])
            result[detour.nodes] += detour.probability * (passes - result[detour.nodes])
        return result

    def log_odds(self, displacement: np.ndarray) -> np.ndarray:
        """(n,) the evidence at the displaced nodes, averaged over some 25 m of line."""
        strokes, values = self.belief.strokes, self.belief.log_odds(self._places(displacement))
        result = strokes.at_nodes(strokes.mean(values.clip(-1.5, 3), 3), np.zeros(len(self.graph)))
        for detour in self.detours:
            result[detour.nodes[detour.passes((self.graph.xy + displacement)[detour.nodes])]] = detour.log_odds
        return result

    @property
    def in_detour(self) -> np.ndarray:
        """(n,)"""
        chosen = np.zeros(len(self.graph), bool)
        for detour in self.detours:
            chosen[detour.nodes] = True
        return chosen

    def candidates(self) -> list[Candidate]:
        """Stay, the displaced shape, and the free course."""
        graph, strokes, evidence = self.graph, self.belief.strokes, self.belief.evidence
        middle, weight = field.nearest_peaks(strokes, evidence, self._places(self.free), 1.5)
        middle += evidence.offset_of(self._places(self.free))
        weight *= ~self.in_detour[strokes.node]
        result: list[Candidate] = []
        for move, worth in zip((0 * self.free, self.displaced, self.free), WORTH_MOVING, strict=True):
            miss = weight * np.minimum((middle - evidence.offset_of(self._places(move))) ** 2, MOST_IMPRECISE**2)
            loss = IMPRECISION * (strokes.at_nodes(miss, np.zeros(len(graph))) + worth**2)
            probability = self.probability(move)
            loss += CLEARLY_BETTER * np.minimum(norm(move), 1) * np.clip(1 - 2 * probability, 0, 1)
            result.append(Candidate(move, probability, loss))
        return result

    def runner_up(self, among_candidates: Candidate, displacement: np.ndarray, confidence: np.ndarray) -> Candidate:
        """The likeliest other answer than the (n, 2) displacement: a candidate, or a rival road alongside."""
        if confidence.min() > SURE:
            return among_candidates
        graph, belief = self.graph, self.belief
        offset = belief.rival_offset(self._places(displacement))
        rival = displacement + courses.joined(graph, belief.strokes, belief.evidence.normal, offset)
        probability = np.minimum(self.probability(rival), 1 - confidence) * ~graph.fixed
        probability *= apartness(graph, rival[None], displacement)[0] > 0.5
        better = graph.smooth(probability - among_candidates.probability, graph.share, RIVAL_SIGMA) > 0.02
        return Candidate(
            np.where(better[:, None], rival, among_candidates.displacement),
            np.where(better, probability, among_candidates.probability),
        )

    def _places(self, displacement: np.ndarray) -> np.ndarray:
        return self.belief.mapped + displacement[self.belief.strokes.node]


def find_courses(graph: Graph, reader: Reader, accuracy: np.ndarray, radius: float) -> Courses:
    """`accuracy` (s,) is the RMS error in metres that is stated for each station, or NaN."""
    node, mapped = reader.strokes.node, graph.xy[reader.strokes.node]
    limit = np.maximum(ACCURACY_SIGMAS * accuracy, 1.0)
    posterior, displaced, evidence = _displaced(graph, reader, limit, radius)
    shape = mapped + displaced[node]
    evidence, found = _followed(graph, reader, evidence, shape, np.fmin(limit, radius), accuracy)
    free = limited(displaced + courses.joined(graph, reader.strokes, evidence.normal, found.offset), radius)
    belief = Belief(reader.strokes, mapped, shape, evidence, posterior, found, reader.fitted.calibration)
    detours = find_detours(graph, reader, belief, mapped + free[node], radius) if reader.fitted.model else []
    for detour in detours:
        free[detour.nodes] = limited(detour.xy - graph.xy[detour.nodes], radius)
    return Courses(graph, displaced, free, belief, detours)


def _displaced(
    graph: Graph, reader: Reader, limit: np.ndarray, radius: float
) -> tuple[Posterior, np.ndarray, Profiles]:
    """The search's answer, the (n, 2) smooth field that refines it, and the evidence about the shape so displaced."""
    strokes, parameters, mapped = reader.strokes, reader.fitted.parameters, graph.xy[reader.strokes.node]
    first = reader.along(mapped, max(2 * int(np.ceil(radius / 2)), 8))
    first = _unclaimed(first, _taken(graph, reader, first, mapped, among_own=False))
    likelihood = _levelled(reader, first, mapped).log_likelihood(parameters.shape_sigma + 0.3, parameters.unseen_share)
    weighted = likelihood.with_values(likelihood.values * np.float32(parameters.search_weight))
    posterior = search(mapped, weighted, radius, reader.tick, _constraint(graph, first, strokes.node, limit))

    smooth = field.Field(graph.xy, strokes.node, parameters.suppleness * posterior.drift[posterior.region] ** 1.25)
    displaced = field.refined(smooth, strokes, first, mapped, posterior.best[posterior.region], 2.0)
    reader.tick()
    evidence = reader.again(first, mapped + displaced[strokes.node])
    trust = 1 + MISPLACED_TRUST * (1 - posterior.right[posterior.region])
    displaced = field.refined(smooth, strokes, evidence, mapped, displaced[strokes.node], 1.5, trust)
    return posterior, limited(displaced, radius), evidence


def _followed(
    graph: Graph, reader: Reader, evidence: Profiles, shape: np.ndarray, limit: np.ndarray, accuracy: np.ndarray
) -> tuple[Profiles, courses.FreeCourses]:
    """The free courses about the (s, 2) shape, and the evidence once it has been read along them too."""
    taken = _taken(graph, reader, evidence, shape, among_own=True)
    constraint = _constraint(graph, evidence, reader.strokes.node, limit)
    follower = courses.Follower(reader.strokes, evidence, shape, constraint, reader.fitted.parameters)
    evidence = _unclaimed(evidence, taken)
    levelled = _levelled(reader, evidence, shape)
    share = follower.wrong_share(levelled, reader.size, np.interp(np.nan_to_num(accuracy), *STATED_WRONG_SHARE))
    found = follower.follow(levelled, share)
    for _ in range(REREADINGS):
        reader.tick()
        turned = _unclaimed(reader.with_turned(evidence, shape + evidence.normal * found.offset[:, None]), taken)
        if (turned.values - evidence.values).max(axis=1).sum() < WORTH_FOLLOWING:
            break
        evidence, found = turned, follower.follow(_levelled(reader, turned, shape), share)
    return evidence, found


def _unclaimed(evidence: Profiles, taken: np.ndarray) -> Profiles:
    return evidence.with_values(np.where(taken, np.minimum(evidence.values, CLAIMED), evidence.values))


def limited(displacement: np.ndarray, radius: float) -> np.ndarray:
    """Each of (n, 2) displacements, shortened to the radius if it is longer."""
    return displacement * np.minimum(radius / np.maximum(norm(displacement), 1e-9), 1)[:, None]


def _levelled(reader: Reader, evidence: Profiles, xy: np.ndarray) -> Profiles:
    """Where the (s, 2) course lies on a fair road, a clearer one alongside is lowered to about its level.

    Being clearer does not make a road likelier to be the one that is meant, and summed along a line it would always
    win.
    """
    parameters, own = reader.fitted.parameters, evidence.offset_of(xy)
    along = reader.strokes.mean(evidence.widened(1).values.clip(-1.5), LEVEL_REACH)
    level = evidence.with_values(along).widened(3)
    mine = level.at(own)[:, None]
    lead = np.maximum(level.values - mine, 0) * (parameters.levelling * np.clip(mine - parameters.fair + 0.5, 0, 1))
    return evidence.with_values(evidence.values - lead)


def _taken(graph: Graph, reader: Reader, evidence: Profiles, xy: np.ndarray, among_own: bool) -> np.ndarray:
    """(s, k) the offsets from the (s, 2) course at which a road is not the station's own.

    That is where a fixed line lies, or `among_own` any other line, and under a line that has been pinned elsewhere.
    """
    strokes, fixed = reader.strokes, np.flatnonzero(graph.fixed & (graph.degree == 2))
    taken = courses.claimed(evidence, xy, graph.xy[fixed], normals(graph.tangents(graph.xy))[fixed], among_own)
    repinned = np.abs(dot(np.nan_to_num(graph.pinned_to[strokes.node]), evidence.normal)) > RIGHT + 1
    if repinned.any():
        near = strokes.mean(1.0 * repinned, round(PIN_REACH / graph.spacing)) > 0
        near &= np.isin(strokes.feature(graph), strokes.feature(graph)[repinned])
        taken[near] |= (np.abs(evidence.offsets - evidence.offset_of(graph.xy[strokes.node])[:, None]) < RIGHT)[near]
    return taken


def _constraint(graph: Graph, profiles: Profiles, node: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """(s, k) the log likelihood of each offset by what people have said: pins, and a (s,) `limit` in metres, or NaN."""
    moves = profiles.offsets - profiles.offset_of(graph.xy[node]).astype(np.float32)[:, None]
    ruled_out = np.abs(moves) > limit[:, None] + 1
    pinned = np.flatnonzero(np.isfinite(graph.pinned_to[node, 0]))
    wanted = dot(graph.pinned_to[node[pinned]], profiles.normal[pinned]).clip(*moves[pinned][:, [0, -1]].T)
    result = ruled_out * np.float32(RULED_OUT / 6)
    result[pinned] = (np.abs(moves[pinned] - wanted[:, None]) > PIN_TOLERANCE) * np.float32(2 * RULED_OUT)
    return result
