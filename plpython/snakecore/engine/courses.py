"""Free courses: where a line leaves the shape that it was mapped with.

Along each stroke a hidden Markov chain is either *on* the displaced shape, or *off* it at some offset, which wanders.
How often lines leave their shape is estimated from the layer, by neighbourhood and by size of road.
"""

from dataclasses import dataclass

import numpy as np

from snakecore.engine.markov import Chain
from snakecore.engine.parameters import Parameters
from snakecore.engine.profiles import Profiles
from snakecore.geometry import nearby
from snakecore.geometry.graph import Graph, dot
from snakecore.geometry.regions import Neighbourhoods
from snakecore.geometry.strokes import Strokes

BOLDNESS = 2.0
"""How many times the evidence is counted for the candidate itself. It only has to be a good guess, which the decision
weighs."""
PRIOR_STATIONS = 60.0
"""How many stations' worth of belief the usual share of wrong shape is, against what a neighbourhood shows."""
JUNCTION_FADE = 5
"""Stations over which a line takes up the move of a junction along itself."""


@dataclass(frozen=True)
class FreeCourses:
    """For each station."""

    below: Profiles
    """The probability that the object lies to the right of each offset."""
    offset: np.ndarray
    """(s,) metres to the left of the shape at which the free course runs."""
    wrong_share: np.ndarray
    """(s,) the estimated share of the lines nearby that leave their shape."""


class Follower:
    """Finds the courses about one shape, from one reading of the evidence after another."""

    def __init__(
        self, strokes: Strokes, frame: Profiles, xy: np.ndarray, constraint: np.ndarray, parameters: Parameters
    ):
        """The shape runs through the (s, 2) places. `constraint` (s, k) is added to every log likelihood as it is."""
        self._xy, self._own, self._parameters = xy, frame.offset_of(xy), parameters
        from_shape = frame.offsets - self._own[:, None].astype(np.float32)
        self._chain = Chain(strokes, from_shape)
        off = constraint - np.abs(from_shape) * np.float32(parameters.straying)
        self._prior = np.column_stack([off, frame.with_values(constraint).at(self._own)])

    def wrong_share(self, evidence: Profiles, size: np.ndarray, least: np.ndarray) -> np.ndarray:
        """(s,) the share of line that leaves its shape, from a first pass at the usual share, and at `least` that much.

        Lines that are near each other, or of one (s,) `size`, are expected to be alike. Only clear stretches count.
        """
        usual, around = np.maximum(self._parameters.wrong_share, least), Neighbourhoods(self._xy)
        (first,) = self._chain.posteriors(self._log_likelihood(evidence), [1], usual)
        clear = np.clip(evidence.values.max(axis=1) / 2, 0, 1)
        left = (first[:, :-1] * (1 - self._chain.near)).sum(axis=1) * clear
        local = (around.total(left) + PRIOR_STATIONS * usual) / (around.total(clear) + PRIOR_STATIONS)
        prior = 3 * PRIOR_STATIONS
        by_size = (np.bincount(size, left) / local.mean() + prior) / (np.bincount(size, clear) + prior)
        return np.clip(local * by_size[size], np.maximum(least, 1e-3), 0.5)

    def follow(self, evidence: Profiles, wrong_share: np.ndarray) -> FreeCourses:
        belief, bold = self._chain.posteriors(self._log_likelihood(evidence), [1, BOLDNESS], wrong_share)
        near, peak = self._chain.near, bold[:, :-1] ** 2
        mass = belief[:, :-1] + belief[:, -1:] * near / np.maximum(near.sum(axis=1, keepdims=True), 1e-9)
        offset = peak @ evidence.offsets / np.maximum(peak.sum(axis=1), 1e-20) - self._own
        leaving = np.clip(1.6 - 2 * bold[:, -1], 0, 1)
        return FreeCourses(evidence.with_values(mass.cumsum(axis=1)), offset * leaving, wrong_share)

    def _log_likelihood(self, evidence: Profiles) -> np.ndarray:
        parameters = self._parameters
        off = evidence.log_likelihood(0.8, parameters.unseen_share).values
        on = evidence.log_likelihood(parameters.shape_sigma, parameters.hidden_share).at(self._own)
        return np.column_stack([off, on]) * np.float32(parameters.course_weight) + self._prior


def claimed(
    evidence: Profiles, xy: np.ndarray, others: np.ndarray, other_normal: np.ndarray, among_own: bool
) -> np.ndarray:
    """(s, k) offsets that are nearer to another line alongside than to the station's own place `xy`.

    `others` (m, 2) and their normals are places on lines that have no stations. The stations themselves claim ground
    too if `among_own`.
    """
    own = slice(0, len(xy) * among_own, 2)
    places, normal = np.concatenate([xy[own], others]), np.concatenate([evidence.normal[own], other_normal])
    reach = float(evidence.offsets[-1])
    near = nearby.tree(xy).sparse_distance_matrix(nearby.tree(places), reach, output_type="ndarray")
    station, other = near["i"], near["j"]
    step = places[other] - xy[station]
    across = dot(step, evidence.normal[station])
    beside = (
        (near["v"] ** 2 - across**2 < 36)
        & (np.abs(across) > 4)
        & (np.abs(dot(normal[other], evidence.normal[station])) > 0.85)
    )
    station, across = station[beside], across[beside]
    result = np.zeros(evidence.values.shape, bool)
    reach_of = np.minimum(np.abs(across) / 2, 4.0)[:, None]
    hit, offset = np.nonzero(np.abs(evidence.offsets - (evidence.offset_of(xy)[station] + across)[:, None]) < reach_of)
    result[station[hit], offset] = True
    return result


def joined(graph: Graph, strokes: Strokes, normal: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The (n, 2) move that gives each station its (s,) offset, and each junction the place that best suits all its
    strokes."""
    count = len(graph)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [np.bincount(strokes.node, column, count) for column in values.reshape(len(strokes), -1).T]
        )

    junction = np.bincount(strokes.node, minlength=count) > 1
    system = summed(normal[:, :, None] * normal[:, None])[junction].reshape(-1, 2, 2) + 0.05 * np.eye(2)
    meeting = np.zeros((count, 2))
    meeting[junction] = np.linalg.solve(system, summed(normal * offset[:, None])[junction, :, None])[..., 0]
    at_junction = junction[strokes.node]
    correction = (meeting[strokes.node] - normal * offset[:, None]) * at_junction[:, None]
    total, weights = np.zeros((len(strokes), 2)), np.zeros(len(strokes))
    for step in range(-JUNCTION_FADE, JUNCTION_FADE + 1):
        other = strokes.step(step)
        weight = (1 - abs(step) / (JUNCTION_FADE + 1)) * at_junction[other] * (other - np.arange(len(strokes)) == step)
        total, weights = total + weight[:, None] * correction[other], weights + weight
    move = summed(normal * offset[:, None] + total / np.maximum(weights, 1)[:, None])
    return np.where(junction[:, None], meeting, move)
