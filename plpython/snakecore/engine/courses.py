"""Free courses: where a line leaves the shape that it was mapped with.

Along each stroke a hidden Markov chain is either *on* the displaced shape, or *off* it at some offset, which wanders.
How often lines leave their shape is estimated from the layer, by neighbourhood and by size of road.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from snakecore.engine.parameters import Parameters
from snakecore.engine.profiles import Profiles, blur_matrix
from snakecore.geometry.chains import ramps
from snakecore.geometry.graph import Graph, dot
from snakecore.geometry.regions import Neighbourhoods
from snakecore.geometry.strokes import Strokes
from snakecore.model import Tick

RETURN = 0.25
"""The probability that a course which passes right over the shape goes on along it."""
WANDERING = ((0.8, 0.7), (2.2, 0.3))
"""The sigmas in metres by which an offset changes from one station to the next, and the share of each."""
BOLDNESS = 2.0
"""How many times the evidence is counted for the candidate itself. It only has to be a good guess, which the decision
weighs."""
PRIOR_STATIONS = 60.0
"""How many stations' worth of belief the usual share of wrong shape is, against what a neighbourhood shows."""
JUNCTION_FADE = 5
"""Stations over which a line takes up the move of a junction along itself."""
_PIECE, _OVERLAP = 64, 16
"""Long strokes are cut into overlapping pieces of stations, so that all pieces take their steps together."""


@dataclass(frozen=True)
class FreeCourses:
    """For each station."""

    below: Profiles
    """The probability that the object lies to the right of each offset."""
    offset: np.ndarray
    """(s,) metres to the left of the shape at which the free course runs."""
    wrong_share: np.ndarray
    """(s,) the estimated share of the lines nearby that leave their shape."""


def follow(
    strokes: Strokes,
    evidence: Profiles,
    xy: np.ndarray,
    constraint: np.ndarray,
    size: np.ndarray,
    least_share: np.ndarray,
    parameters: Parameters,
    tick: Tick,
) -> FreeCourses:
    """The courses about a shape that runs through the (s, 2) places.

    `constraint` (s, k) is added to the log likelihood as it is. Lines of one (s,) `size` are expected to be alike, and
    at least the (s,) `least_share` of each to be off its shape.
    """
    own, unseen = evidence.offset_of(xy), parameters.unseen_share
    held = evidence.with_values(constraint)
    on = evidence.log_likelihood(parameters.shape_sigma, parameters.hidden_share).at(
        own
    ) * parameters.course_weight + held.at(own)
    off = evidence.log_likelihood(0.8, unseen).values * np.float32(parameters.course_weight)
    off -= np.abs(evidence.offsets - own[:, None].astype(np.float32)) * np.float32(parameters.straying)
    off += constraint
    entry = np.exp(-0.5 * np.minimum(((evidence.offsets - own[:, None].astype(np.float32)) / np.float32(1.5)) ** 2, 40))
    chain = _Chain(strokes, entry)

    share, around = np.maximum(parameters.wrong_share, least_share), Neighbourhoods(xy)
    _, first = chain.posterior(on, off, share, tick)
    clear = np.clip(evidence.values.max(axis=1) / 2, 0, 1)
    left = (first * (1 - entry)).sum(axis=1) * clear
    nearby = (around.total(left) + PRIOR_STATIONS * share) / (around.total(clear) + PRIOR_STATIONS)
    by_size = (np.bincount(size, left) + 3 * PRIOR_STATIONS * nearby.mean()) / (
        np.bincount(size, clear) + 3 * PRIOR_STATIONS
    )
    share = np.clip(nearby * by_size[size] / max(nearby.mean(), 1e-9), np.maximum(least_share, 1e-3), 0.5)

    stays, elsewhere = chain.posterior(on, off, share, tick)
    mass = elsewhere + stays[:, None] * entry / np.maximum(entry.sum(axis=1, keepdims=True), 1e-9)
    _, bold = chain.posterior(on * BOLDNESS, off * np.float32(BOLDNESS), share, tick)
    leaving = bold.sum(axis=1)
    peak = bold**2
    offset = (peak @ evidence.offsets / np.maximum(peak.sum(axis=1), 1e-20) - own) * np.clip(2 * leaving - 0.4, 0, 1)
    return FreeCourses(evidence.with_values(mass.cumsum(axis=1)), offset, share)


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
    near = KDTree(xy, balanced_tree=False).sparse_distance_matrix(
        KDTree(places, balanced_tree=False), reach, output_type="ndarray"
    )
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


class _Chain:
    """The forward-backward algorithm on all strokes at once."""

    def __init__(self, strokes: Strokes, entry: np.ndarray):
        """`entry` (s, k) is 1 at the offset of the shape, and falls to 0 beside it."""
        length = np.diff(strokes.first)
        stroke, rank = ramps(-(-length // _PIECE))
        start, end = strokes.first[stroke], strokes.first[stroke + 1]
        low, high = (
            np.maximum(start + rank * _PIECE - _OVERLAP, start),
            np.minimum(start + (rank + 1) * _PIECE + _OVERLAP, end),
        )
        order = np.argsort(low - high, kind="stable")
        low, high, kept = low[order], high[order], (start + rank * _PIECE)[order]
        counts = np.searchsorted(low - high, -np.arange((high - low).max()))
        step, piece = ramps(counts)
        self._bounds = np.r_[0, np.cumsum(counts)].tolist()
        self._forward, self._backward = low[piece] + step, high[piece] - 1 - step
        self._kept = [np.empty(len(strokes), np.intp), np.empty(len(strokes), np.intp)]
        for slots, station in zip(self._kept, (self._forward, self._backward), strict=True):
            own = np.flatnonzero((station >= kept[piece]) & (station < kept[piece] + _PIECE))
            slots[station[own]] = own
        self._entry, count = entry, entry.shape[1]
        self._wander = sum(np.float32(share) * blur_matrix(count, sigma).T for sigma, share in WANDERING)

    def posterior(
        self, on: np.ndarray, off: np.ndarray, share: np.ndarray, tick: Tick
    ) -> tuple[np.ndarray, np.ndarray]:
        """The probability of being (s,) on the shape and (s, k) at each offset, from those log likelihoods.

        The chain is reversible, so the backward pass is the forward one in the other direction.
        """
        top = np.maximum(on, off.max(axis=1))
        likelihood = np.exp(np.maximum(np.column_stack([off, on]) - top[:, None], -25)).astype(np.float32)
        leaving = (share / (1 - share) * 0.1).astype(np.float32)
        entering = np.float32(RETURN) * self._entry
        stationary = np.column_stack(
            [np.repeat(leaving[:, None], off.shape[1], 1) / (RETURN * 3.76), np.ones(len(on))]
        ).astype(np.float32)
        passes = []
        for station, kept in zip((self._forward, self._backward), self._kept, strict=True):
            tick()
            passes.append(self._predicted(likelihood[station], entering[station], stationary[station])[kept])
        belief = passes[0] * likelihood * (passes[1] / stationary)
        belief /= belief.sum(axis=1, keepdims=True)
        return belief[:, -1], belief[:, :-1]

    def _predicted(self, likelihood: np.ndarray, entering: np.ndarray, stationary: np.ndarray) -> np.ndarray:
        """The distribution at each slot, given the slots before it."""
        result, bounds = stationary.copy(), self._bounds
        leaving = entering * stationary[:, :-1]
        staying, remaining = 1 - leaving.sum(axis=1), 1 - entering
        for start, end, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
            before, now = slice(start, start + stop - end), slice(end, stop)
            state = result[before] * likelihood[before]
            state /= state.sum(axis=1, keepdims=True)
            state += np.float32(1e-12)
            off = state[:, :-1] @ self._wander
            result[now, :-1] = off * remaining[now] + state[:, -1:] * leaving[now]
            result[now, -1] = state[:, -1] * staying[now] + np.einsum("ij,ij->i", off, entering[now])
        return result
