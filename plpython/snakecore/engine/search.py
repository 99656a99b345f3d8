"""The search: where each region of the map truly lies, as a probability for every displacement within the radius.

The regions form a tree, along which the map's error changes as a Markov chain. How fast it changes is itself unknown: a
region is in one of a few *regimes*, from a right map to a warped one, and passes its regime on to its neighbours. So
the prior for the map's error is estimated from the layer, district by district, by the same exact sum-product pass that
finds the displacements. A map that fits almost everywhere is believed where it does not show, and a shift that a
district shares is carried along lines that cannot be seen.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm

from snakecore.engine.profiles import Profiles
from snakecore.geometry import regions, sparse
from snakecore.geometry.forest import Forest
from snakecore.model import Tick

LINK = 150.0
"""Metres beyond which regions owe each other nothing."""
DRIFTS = (0.3, 1.0, 2.3)
"""For each regime of a misplaced map, the sigma in metres by which an axis of the error changes from region to
region."""
USUAL_ERROR = 9.0
"""The sigma in metres of each axis of a misplaced map's error. A radius over 30 m raises it in proportion."""
RIGHT_SHARE = 0.4
"""The probability that a district is right, before the lidar is looked at."""
ABSENT_SHARE = 0.05
"""The probability that the objects of a district do not show at all, so that the best match there is chance."""
REGIME_CHANGE = 0.001
"""The probability that a neighbouring region is in another regime."""
JUMP = 5e-5
"""The probability that its error is unrelated, as across the edge of a map sheet."""
_BEARINGS = 48
"""Stations of one region whose normals round to the same of this many directions share their arithmetic."""
_LEAST_LIKELIHOOD = -40.0
"""As a logarithm, against the best displacement of a region. Products then stay within single precision."""


@dataclass(frozen=True)
class Posterior:
    """What the search has learnt."""

    region: np.ndarray
    """(s,) the region of each station."""
    axis: np.ndarray
    """(size,) the metres east, or north, of the displacements."""
    probability: np.ndarray
    """(regions, north, east)"""
    best: np.ndarray
    """(regions, 2) the likeliest displacements that agree with each other."""
    right: np.ndarray
    """(regions,) the probability that the map is right there."""
    absent: np.ndarray
    """(regions,) the probability that its objects do not show."""
    drift: np.ndarray
    """(regions,) the expected value of `DRIFTS`. A right map has the least."""

    def across(self, xy: np.ndarray, normal: np.ndarray) -> Profiles:
        """For stations mapped at `xy`, the probability that the displacement along the (s, 2) normals is less than each
        offset."""
        pair, region, direction = _pairs(self.region, normal)
        reach = int(self.axis[-1]) + 2
        cell = np.floor(_projected(self.axis, direction) + reach + 0.5).astype(np.intp).clip(0, 2 * reach - 1)
        cell += np.arange(len(region))[:, None, None] * 2 * reach
        mass = np.bincount(cell.ravel(), self.probability[region].ravel(), len(region) * 2 * reach)
        return Profiles(xy, normal, mass.reshape(len(region), -1).cumsum(axis=1).astype(np.float32)[pair])


def search(
    xy: np.ndarray, likelihood: Profiles, radius: float, tick: Tick, constraint: np.ndarray | None = None
) -> Posterior:
    """`xy` (s, 2) are the mapped stations.

    `likelihood` holds their log likelihoods against there being no object, weighted to count as independent.
    `constraint` (s, k) is a further one that holds even where nothing shows.
    """
    step = max(2.0, radius / 20)
    axis = (np.arange(-int(radius / step), int(radius / step) + 1) * step).astype(np.float32)
    squares = regions.Regions.of(xy)
    forest = Forest.spanning(squares.centre, LINK)
    chain = _Chain(
        *_kernels(tuple(axis.tolist()), radius), np.round(forest.length / regions.SIZE).astype(int).clip(1, 3) - 1
    )
    below, sent = np.zeros((len(squares.centre), *chain.prior.shape), np.float32), []
    below[:, :-1] = _tables(squares, xy, likelihood, axis, tick)[:, None]
    if constraint is not None and constraint.any():
        below += _tables(squares, xy, likelihood.with_values(constraint), axis, tick)[:, None]
    below -= np.where((np.hypot(axis[:, None], axis) > radius) | (chain.prior == 0), np.float32(1e3), np.float32(0))
    below -= below.max(axis=(1, 2, 3), keepdims=True)
    np.exp(below.clip(_LEAST_LIKELIHOOD, 0, out=below), out=below)
    for nodes in reversed(forest.levels):
        tick()
        message = chain.send(below[nodes], nodes, upward=True)
        sent.append(message)
        for part in forest.without_siblings(nodes):
            below[forest.parent[nodes[part]]] = _normalised(below[forest.parent[nodes[part]]] * message[part])

    belief, chosen, roots = below.copy(), np.zeros(len(below), int), np.flatnonzero(forest.parent < 0)
    belief[roots] = _normalised(below[roots] * chain.prior)
    chosen[roots] = belief[roots].sum(axis=1).reshape(len(roots), -1).argmax(axis=1)
    for nodes, message in zip(forest.levels, reversed(sent), strict=True):
        tick()
        above = _normalised(belief[forest.parent[nodes]] / message)
        belief[nodes] = _normalised(below[nodes] * chain.send(above, nodes, upward=False))
        near = chain.near(chosen[forest.parent[nodes]], nodes)
        chosen[nodes] = (belief[nodes].sum(axis=1) * near).reshape(len(nodes), -1).argmax(axis=1)
    belief /= belief.sum(axis=(1, 2, 3), keepdims=True)
    regimes, best = belief.sum(axis=(2, 3)), np.column_stack([axis[chosen % len(axis)], axis[chosen // len(axis)]])
    return Posterior(
        squares.region,
        axis,
        belief.sum(axis=1),
        best.astype(float),
        regimes[:, 0],
        regimes[:, -1],
        regimes @ (DRIFTS[0], *DRIFTS, DRIFTS[0]),
    )


@dataclass(frozen=True)
class _Chain:
    """How a region's state, its regime and displacement, passes to a neighbour.

    The first regime is the right map, and in the last the objects are absent.
    """

    kernels: np.ndarray
    """(3, regimes, size, size) along one axis, from row to column, over links of one, two and three regions."""
    prior: np.ndarray
    """(regimes, size, size)"""
    link: np.ndarray
    """(regions,) which kernel leads to the parent."""

    def send(self, state: np.ndarray, nodes: np.ndarray, upward: bool) -> np.ndarray:
        """(n, regimes, size, size) over the links of these nodes: a likelihood to the parent, or a distribution from
        it."""
        kernel = self.kernels[self.link[nodes]]
        turned = kernel.swapaxes(2, 3)
        if upward:
            drifted, unrelated = kernel @ state @ turned, (state * self.prior).sum(axis=(1, 2, 3), keepdims=True)
            return (
                drifted + np.float32(REGIME_CHANGE) * drifted.sum(axis=1, keepdims=True) + np.float32(JUMP) * unrelated
            )
        drifted = turned @ (state + np.float32(REGIME_CHANGE) * state.sum(axis=1, keepdims=True)) @ kernel
        return drifted + np.float32(JUMP) * state.sum(axis=(1, 2, 3), keepdims=True) * self.prior

    def near(self, chosen: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """(n, size, size) a weight that keeps a node's choice in the same mode as its parent's flat `chosen` cell."""
        kernel, size = self.kernels[2, len(DRIFTS)], self.prior.shape[-1]
        return kernel[chosen // size][:, :, None] * kernel[chosen % size][:, None] + np.float32(JUMP)


@cache
def _kernels(axis: tuple[float, ...], radius: float) -> tuple[np.ndarray, np.ndarray]:
    """A random walk on the grid of displacements whose stationary distribution is the usual error."""
    metres, step = np.array(axis), axis[1] - axis[0] if len(axis) > 1 else 1.0
    usual = np.exp(-0.5 * (metres / (USUAL_ERROR * max(radius / 30, 1))) ** 2)
    rates = (
        np.sqrt(usual / usual[:, None])
        * (np.abs(np.subtract.outer(metres, metres)).round(3) == round(step, 3))
        / (2 * step**2)
    )
    rates -= np.diag(rates.sum(axis=1))
    stays = np.diag(1.0 * (metres == 0))
    kernels = np.array(
        [[stays, *(expm(rates * drift**2 * length**1.5) for drift in (*DRIFTS, DRIFTS[1]))] for length in (1, 2, 3)]
    )
    misplaced = np.outer(usual, usual) / usual.sum() ** 2 * (1 - RIGHT_SHARE)
    prior = np.array(
        [
            stays * RIGHT_SHARE,
            *[misplaced / len(DRIFTS)] * len(DRIFTS),
            (stays * RIGHT_SHARE + misplaced) * ABSENT_SHARE,
        ]
    )
    return (kernels * (kernels > 1e-7)).astype(np.float32), prior.astype(np.float32)


def _tables(squares: regions.Regions, xy: np.ndarray, likelihood: Profiles, axis: np.ndarray, tick: Tick) -> np.ndarray:
    """(regions, north, east) the log likelihood of each displacement."""
    pair, region, direction = _pairs(squares.region, likelihood.normal)
    centred = likelihood.run(likelihood.offsets[0] + likelihood.offset_of(xy), len(likelihood.offsets))
    summed = (
        sparse.matrix(np.ones(len(pair), np.float32), pair, np.arange(len(pair)), (len(region), len(pair))) @ centred
    )
    tables = np.zeros((len(squares.centre), len(axis), len(axis)), np.float32)
    for start in range(0, len(region), 256):
        tick()
        own = slice(start, start + 256)
        pooled = Profiles(direction[own], direction[own], np.ascontiguousarray(summed[own]))
        values = pooled.at(_projected(axis, direction[own]).reshape(len(direction[own]), -1))
        first = np.flatnonzero(np.diff(region[own], prepend=-1))
        tables[region[own][first]] += np.add.reduceat(values, first).reshape(-1, len(axis), len(axis))
    return tables


def _pairs(region: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Groups stations by region and bearing: the group of each, and the region and mean (g, 2) normal of each group."""
    bearing = np.round(np.arctan2(normal[:, 1], normal[:, 0]) * (_BEARINGS / 2 / np.pi)).astype(int) % _BEARINGS
    keys, pair = np.unique(region * _BEARINGS + bearing, return_inverse=True)
    mean = np.column_stack([np.bincount(pair, part) for part in normal.T]) / np.bincount(pair)[:, None]
    return pair, keys // _BEARINGS, mean.astype(np.float32)


def _projected(axis: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """(g, north, east) each displacement along each of (g, 2) directions."""
    return direction[:, 0, None, None] * axis + direction[:, 1, None, None] * axis[:, None]


def _normalised(state: np.ndarray) -> np.ndarray:
    """In place, to a largest value of 1. The floor keeps denormal numbers, which are slow, out of the products."""
    state *= 1 / np.maximum(state.max(axis=(1, 2, 3), keepdims=True), np.float32(1e-37))
    return state.clip(np.float32(1e-20), np.float32(1), out=state)
