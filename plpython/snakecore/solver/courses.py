"""The courses that a network may take, each with the probability that it is right."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from snakecore.evidence.map import UNIT, blend
from snakecore.geometry.graph import Graph, dot, limited, norm, normals
from snakecore.geometry.spikes import spikes
from snakecore.model import Tick
from snakecore.solver import pins
from snakecore.solver.belief import RIGHT, Belief
from snakecore.solver.decision import Candidate
from snakecore.solver.fitted import Fitted
from snakecore.solver.kind import Attributes, Kind
from snakecore.solver.membrane import spread
from snakecore.solver.placing import Placing
from snakecore.solver.routes import CLEAR, Routes, Routing, distance

STAY, FIELD, FREE, ROUTED = range(4)
"""The order of the candidates."""
IMPRECISION = (0.03, 0.0, 0.025, 0.02)
"""Small losses that settle between candidates that are the same answer."""
SUREST = 0.95
"""The most probability for a route. It may be a side channel or a drive, so a good map only gets it as a proposal."""
SPIKE = 10.0
"""How many times its length it counts to take out a spike of the map."""
PLAIN = 0.8
"""How clearly the lines must show on average to be moved although their mapped shape fits nothing."""


@dataclass(frozen=True)
class Courses:
    """Displacements and probabilities are at the nodes of `graph`, which is finer than that of the stations."""

    graph: Graph
    placing: Placing
    belief: Belief
    attributes: Attributes
    kind: Kind
    fitted: Fitted
    tick: Tick

    def at_nodes(self, values: np.ndarray, default: float = 0.0) -> np.ndarray:
        """(n,) from the (s,) values of the stations."""
        stations = self.placing.stations
        return stations.graph.carry(
            stations.strokes.at_nodes(values, np.full(len(stations.graph), default)), self.graph
        )

    @cached_property
    def field(self) -> np.ndarray:
        """(n, 2)"""
        return np.column_stack([self.at_nodes(each) for each in self.placing.field.displacement.T])

    @cached_property
    def looks(self) -> np.ndarray:
        return (self.at_nodes(1.0 * self.placing.stations.looks) > 0.5) & ~self.graph.fixed

    @cached_property
    def could_show(self) -> np.ndarray:
        return self.looks & (self.at_nodes(1.0 * self.placing.could_show) > 0.5)

    @cached_property
    def output(self) -> np.ndarray:
        return self.attributes.output[self.graph.feature]

    @cached_property
    def limit(self) -> np.ndarray:
        """(n,) metres that a node may move, from the shift that the stations start at."""
        limit = self.placing.stations.limit
        return self.at_nodes(limit, limit.max())

    @cached_property
    def seen(self) -> np.ndarray:
        """(n,) from 0 to 1, how clearly the object shows where it probably is."""
        seen = self.at_nodes(self.placing.stations.strokes.mean(self.belief.seen, 3))
        if not self.routes.changed.any():
            return seen
        routed = self.graph.smooth(expit(self.log_odds(self.routes.displacement)), self.graph.share, 12.0)
        return np.where(
            self.routes.changed, np.maximum(seen, routed * np.minimum(2 * self.route_probability + 0.5, 1)), seen
        )

    @cached_property
    def is_placed(self) -> bool:
        """Whether anything may move. Without a field that fits, the object must show nearly everywhere."""
        placing, could_show = self.placing, self.could_show
        return not placing.is_lost or (not placing.far_off and self.seen[could_show].sum() > PLAIN * could_show.sum())

    def log_odds(self, displacement: np.ndarray) -> np.ndarray:
        """(n,) the evidence on a course, in its direction. A junction has the best of any direction."""
        graph, xy = self.graph, self.graph.xy + displacement
        cells = self.placing.evidence.at(xy, self.output)
        along = blend(graph.tangents(xy))[:, :, 0]
        return np.where(graph.degree > 2, cells.max(axis=1) * along.sum(axis=1), (cells * along).sum(axis=1))

    def beside_field(self, offset: np.ndarray) -> np.ndarray:
        """The displacement that takes each station so far across. A junction does what suits all its strokes best."""
        stations, coarse = self.placing.stations, self.placing.stations.graph
        node, normal, knots = stations.strokes.node, stations.normal, len(coarse.chains.knot_xy)
        system, pull = np.tile(0.05 * np.eye(2), (len(coarse), 1, 1)), np.zeros((len(coarse), 2))
        np.add.at(system, node, normal[:, :, None] * normal[:, None])
        np.add.at(pull, node, normal * offset[:, None])
        joint = 1.05 * np.linalg.solve(system[:knots], pull[:knots, :, None])[..., 0]
        # A line slides along itself between its junctions, which leaves it on its object.
        slide, tangent = np.zeros_like(pull), coarse.tangents(coarse.xy)
        slide[:knots] = joint
        slide += spread(coarse, slide, np.arange(len(coarse)) < knots)
        pull += tangent * (slide * tangent).sum(axis=1, keepdims=True)
        pull[:knots] = joint
        return self.field + coarse.carry(pull, self.graph)

    @cached_property
    def free(self) -> np.ndarray:
        return pins.through(self.graph, self.beside_field(self.belief.likeliest() * (self.belief.on_shape < 0.9)))

    @cached_property
    def routes(self) -> Routes:
        graph, placing, start = self.graph, self.placing, self.placing.stations.start
        # Routes begin at a pin. From one that shows nothing, they would only lead back to the object that it rules out.
        is_pin = np.isfinite(graph.pinned_to[:, 0])
        is_blind = is_pin.copy()
        is_blind[is_pin] = (
            placing.evidence.at((graph.xy + graph.pinned_to)[is_pin], self.output[is_pin]).max(axis=1) < CLEAR / UNIT
        )
        is_open = (
            self.looks
            & ~graph.on(self.attributes.on_bridge)
            & ~is_pin
            & np.isinf(graph.distance_to(is_blind, pins.REACH / 2))
        )
        routing = Routing(
            graph, placing.evidence, self.output, self.field, self.free, is_open, self.limit, self.log_odds, self.tick
        )
        off_share = self.at_nodes(self.belief.off_share + placing.field.amplitude / 20)
        return routing.routes(self.kind.longest_gap, lambda move: start + limited(move - start, self.limit), off_share)

    @cached_property
    def route_probability(self) -> np.ndarray:
        """(n,) that the route is right, and 0 where it departs from no other course."""
        return np.r_[expit(self.routes.cues @ self.fitted.routes).clip(max=SUREST), 0][self.routes.number]

    @cached_property
    def is_spike(self) -> np.ndarray:
        return norm(spikes(self.graph, 0 * self.field)) > RIGHT

    @cached_property
    def candidates(self) -> list[Candidate]:
        graph, moves = self.graph, [0 * self.field, pins.through(self.graph, self.field), self.free]
        losses = [np.full(len(graph), each) for each in IMPRECISION]
        if (self.route_probability > 0.1).any():
            # A loop is longer than the nodes that stand for it, and so more is missed without it.
            behind, ahead = (graph.xy + self.routes.displacement)[graph.neighbours.T]
            growth = (norm(ahead - behind) / (2 * graph.share) - 1).clip(max=3)
            # Far from a junction, a shorter route is likely a side channel of water whose mapped bend is hidden.
            aside = np.abs(dot(self.routes.displacement - self.field, normals(graph.tangents(graph.xy))))
            may_shorten = self.is_spike | np.isfinite(graph.distance_to(graph.degree > 2, 2 * self.limit.max()))
            growth *= np.where(growth < 0, aside / (RIGHT / 2) * ~may_shorten * (self.kind.hidden > 0), 1)
            moves.append(self.routes.displacement)
            losses[FREE] += 0.1 * (self.route_probability > 0.5)
            losses[-1] -= (growth + SPIKE * self.is_spike) * (2 * self.route_probability - 1).clip(0)
        return [Candidate(move, self.probability(move), loss) for move, loss in zip(moves, losses, strict=False)]

    def rivals(self, displacement: np.ndarray) -> list[Candidate]:
        """The mapped shape, the likeliest courses to either side of this one, and all others that there are."""
        strokes, moves = self.placing.stations.strokes, []
        for offset, weight in self.belief.beside(self._offsets(displacement)):
            moves.append(self.beside_field(strokes.mean(offset * weight, 2) / strokes.mean(weight, 2)))
        moves.append(self.free)
        moves += [self.field + self.placing.rival] if self.placing.doubt > 0.1 else []
        # Beside every line there is some chance, but only what the lidar shows is an alternative.
        shows = (self.graph.smooth(self.log_odds(move).clip(-2, 4), self.graph.share, 8.0) > 0 for move in moves)
        others = [Candidate(move, self.probability(move) * each) for move, each in zip(moves, shows, strict=True)]
        # The router finds a way through any gap, and only one in three of those that lose the decision is better.
        routed = [replace(each, probability=each.probability / 2) for each in self.candidates[ROUTED:]]
        return [self.candidates[FIELD], *others, *routed]

    def probability(self, displacement: np.ndarray) -> np.ndarray:
        """(n,) that the object runs within `RIGHT` of a course."""
        graph, placing, routes, on = self.graph, self.placing, self.routes, self.routes.changed
        # A node that has only slid along the free course is as right as that.
        same = np.zeros(len(on), bool)
        same[on] = distance(graph, displacement, self.free, on) < RIGHT - 1
        right = expit(self.cues(np.where(same[:, None], self.free, displacement)) @ self.fitted.calibration)
        on_route = np.interp(distance(graph, displacement, routes.displacement, on), (RIGHT - 1, RIGHT + 1), (1, 0))
        chance = self.route_probability[on]
        right[on] = on_route * np.maximum(chance, right[on]) + (1 - on_route) * right[on] * (1 - chance)
        if placing.doubt < 0.01:
            return right
        miss = dot(displacement - self.field - placing.rival, normals(graph.tangents(graph.xy)))
        return right + placing.doubt * ((np.abs(miss) < RIGHT) - right)

    def cues(self, displacement: np.ndarray) -> np.ndarray:
        """(n, cues) for the logistic correction of the belief, which takes more as independent than is."""
        offsets = self._offsets(displacement)
        odds = logit(self.at_nodes(self.belief.right(offsets), 1.0).clip(1e-3, 1 - 1e-3))
        beside = np.minimum(self.at_nodes(np.abs(offsets)) / 10, 2)
        return np.hstack([self._setting, self._setting * odds[:, None], self._setting * beside[:, None]])

    @cached_property
    def _setting(self) -> np.ndarray:
        """(n, 4): 1, how clearly the object shows, the share of lines off their shape, and the field's uncertainty."""
        share, sigma = np.sqrt(self.at_nodes(self.belief.off_share)), np.log1p(self.at_nodes(self.placing.field.sigma))
        return np.column_stack([np.ones(len(share)), self.seen, share, sigma])

    def _offsets(self, displacement: np.ndarray) -> np.ndarray:
        stations = self.placing.stations
        return self.belief.offset_of(self.graph.carry(displacement, stations.graph)[stations.strokes.node])
