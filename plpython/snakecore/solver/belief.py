"""Where across each station the object lies, given all the evidence along its stroke.

A hidden Markov chain is either on the mapped shape as the field displaces it, or beside it at some offset and slope.
How often lines leave their shape is estimated from the map itself, so a map that fits is believed where nothing shows.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from snakecore.evidence.map import EvidenceMap
from snakecore.geometry import nearby
from snakecore.geometry.chains import ramps
from snakecore.geometry.graph import dot, normals
from snakecore.geometry.regions import Neighbourhoods
from snakecore.geometry.strokes import Strokes
from snakecore.model import Tick
from snakecore.solver.fitted import Fitted
from snakecore.solver.stations import SHAPE_ERRORS, SPACING, Stations, blur

RIGHT = 4.0
"""Metres from its object within which a line is right."""
STEP = 2
"""Metres between the chain's offsets."""
SLOPES = np.array([-5.0, -2.8, -1.2, 0.0, 1.2, 2.8, 5.0])
"""Metres by which the offset may change from one station to the next."""
BEND = 0.08
"""Radians from one station to the next at which a line begins to count as bent."""
FAIR = 8.0
"""The odds from which an object under a line is a fair one."""
TOGETHER = 16.0
"""Metres within which parallel lines share their evidence."""
PULL = 0.08
"""The log likelihood that it costs to lie `Fitted.reach` off the shape, at each station."""
FIRST_SHARE = 0.1
"""The share of line that is taken to be off its shape, until that has been estimated."""
SHARE_PRIOR = 60.0
"""The stations that the share of the whole block counts for in each neighbourhood."""
_TINY = np.float32(1e-15)
"""Keeps what fades from becoming a denormal number, which is many times slower."""


@dataclass(frozen=True)
class Belief:
    """Arrays have a row for each station."""

    stations: Stations
    base: np.ndarray
    """(s, 2) the displacement from which offsets count."""
    probability: np.ndarray
    """(s, offsets) of offsets that lie `STEP` apart."""
    on_shape: np.ndarray
    """The probability that the line has its mapped shape."""
    seen: np.ndarray
    """From 0 to 1, how clearly the lidar shows the object where it probably is."""
    off_share: np.ndarray
    """The share of the lines around it that are off their shape."""

    @cached_property
    def offsets(self) -> np.ndarray:
        return self.stations.offsets[::STEP]

    def offset_of(self, displacement: np.ndarray) -> np.ndarray:
        return dot(displacement - self.base, self.stations.normal)

    def right(self, offset: np.ndarray) -> np.ndarray:
        """The probability that the object lies within `RIGHT` of these offsets."""
        return (self.probability * _within(self.offsets - offset.astype(np.float32)[:, None])).sum(axis=1)

    def likeliest(self) -> np.ndarray:
        """The offset of the likeliest course."""
        return self._peak(self.probability)[0]

    def beside(self, offset: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The offset and the probability of the likeliest other answer, on each side of these offsets."""
        gap = self.offsets - offset.astype(np.float32)[:, None]
        return [self._peak(self.probability * (side * gap > RIGHT)) for side in (-1, 1)]

    def _peak(self, probability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        peak = self.offsets[(probability @ blur(len(self.offsets), 1.0)).argmax(axis=1)]
        near = probability * _within(self.offsets - peak[:, None]) + np.float32(1e-20)
        return near @ self.offsets / near.sum(axis=1), near.sum(axis=1)


def believe(
    stations: Stations, evidence: EvidenceMap, fitted: Fitted, base: np.ndarray, sigma: np.ndarray, tick: Tick
) -> Belief:
    """`base` (s, 2) is the field's displacement, and `sigma` (s,) its uncertainty."""
    odds = stations.odds(evidence, fitted, base, np.arctan(SLOPES / SPACING))
    spread = np.hypot(sigma, SHAPE_ERRORS[0]).astype(np.float32)[:, None]
    prior = np.exp(-np.minimum(0.5 * (stations.offsets / spread) ** 2, 30))
    shape = prior / prior.sum(axis=1, keepdims=True) * odds[:, len(SLOPES) // 2]
    pooled = odds @ blur(odds.shape[2], 0.8)[:, ::STEP]
    power, offsets = (fitted.weight * stations.share).astype(np.float32), stations.offsets[::STEP]
    fits = shape.sum(axis=1)
    # Beside a line that lies on a fair object, a clearer one is no more likely to be the one meant.
    level = np.exp(stations.strokes.mean(np.log(fits), 4))
    pooled = np.minimum(pooled, (level * (1 + (FAIR / level) ** 3))[:, None, None])
    shape = shape @ _halving(odds.shape[2]) / fits[:, None]
    likelihood = np.log(pooled) * power[:, None, None]
    clarity, around = pooled.max(axis=1), Neighbourhoods(stations.xy)
    clarity = clarity / (clarity + 2)
    chain = _Chain(stations.strokes, stations.strokes.tangents(stations.xy + base), offsets, fitted)

    neighbours = _Neighbours(stations, base, offsets)
    fits, likelihood = neighbours.shared(np.log(fits) * power, likelihood)
    likelihood *= np.exp(np.abs(offsets) * np.float32(-PULL / fitted.reach))

    def posterior(share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tick()
        # Where the field is unsure, the lines may well lie beside it.
        on_shape, beside = chain.posterior(
            fits, likelihood, np.minimum(fitted.rarest + share + fitted.unsure * sigma**2, 1)
        )
        return on_shape, beside + on_shape[:, None] * shape

    held = posterior(np.full(len(base), FIRST_SHARE))[1] * clarity * stations.looks[:, None]
    off, seen = held @ (1 - _within(offsets)), held.sum(axis=1)
    overall = (off.sum() + FIRST_SHARE) / (seen.sum() + 1)
    share = (around.total(off) + SHARE_PRIOR * overall) / (around.total(seen) + SHARE_PRIOR)
    taken = neighbours.taken(held)
    likelihood *= ((1 - taken + taken * fitted.unseen / pooled.max(axis=1)) ** power[:, None])[:, None]
    on_shape, probability = posterior(share)
    return Belief(stations, base, probability, on_shape, (probability * clarity).sum(axis=1) * stations.looks, share)


class _Neighbours:
    """The pairs of stations that lie abreast on parallel lines."""

    def __init__(self, stations: Stations, base: np.ndarray, offsets: np.ndarray):
        xy, tangent, self._offsets = stations.xy + base, stations.tangent, offsets
        pairs = nearby.tree(xy).query_pairs(0.75 * offsets[-1], output_type="ndarray").T
        pairs = pairs[
            :, np.abs(dot(xy.take(pairs[0], 0) - xy.take(pairs[1], 0), tangent.take(pairs[0], 0))) < 0.6 * SPACING
        ]
        own, other = np.hstack([pairs, pairs[::-1]])
        aside, alike = dot(xy[other] - xy[own], stations.normal[own]), dot(tangent[own], tangent[other])
        counts = (np.abs(alike) > 0.9) & (np.abs(aside) > RIGHT)
        self._own, self._other, self._aside, self._sign = (each[counts] for each in (own, other, aside, np.sign(alike)))

    def shared(self, on_shape: np.ndarray, beside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The likelihoods from their (s,) and (s, slopes, offsets) logarithms, with those of the nearest neighbours.

        Lines side by side were mostly drawn from each other, so they are off alike, as two carriageways are.
        """
        sums, rank = (on_shape.copy(), beside.copy()), np.argsort(np.abs(self._aside))
        for side in (-1, 1):
            pairs = rank[(side * self._aside[rank] > 0) & (np.abs(self._aside[rank]) < TOGETHER)]
            pairs = pairs[np.unique(self._own[pairs], return_index=True)[1]]
            for sign in (-1, 1):
                own, other = (each[pairs[self._sign[pairs] == sign]] for each in (self._own, self._other))
                sums[0][own] += on_shape[other]
                sums[1][own] += beside[other][..., ::sign]
        return np.exp(sums[0]), np.exp(sums[1], out=sums[1])

    def taken(self, held: np.ndarray) -> np.ndarray:
        """(s, offsets) how surely a place is the object of a neighbour, which has it nearer to its own shape.

        `held` (s, offsets) is the probability that a station's object lies at each offset, and shows.
        """
        offsets, taken = self._offsets, np.zeros(held.shape, np.float32)
        peak = offsets[held.argmax(axis=1)]
        strength = np.minimum(1.25 * (held * _within(offsets - peak[:, None])).sum(axis=1), 1)
        place = self._aside + self._sign * peak[self._other]
        for step in range(-2, 3):
            column = (np.rint((place - offsets[0]) / STEP).astype(int) + step).clip(0, len(offsets) - 1)
            is_theirs = np.abs(offsets[column]) > np.abs(offsets[column] - self._aside)
            np.maximum.at(taken.ravel(), self._own * len(offsets) + column, strength[self._other] * is_theirs)
        return taken


def _single(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)


def _within(gap: np.ndarray) -> np.ndarray:
    """The share of a step around each offset that lies within `RIGHT`."""
    return ((np.float32(RIGHT) - np.abs(gap)) / STEP + np.float32(0.5)).clip(0, 1)


@cache
def _halving(count: int) -> np.ndarray:
    """(count, count / 2 + 1) shares out probabilities a metre apart among offsets `STEP` apart."""
    return _single(np.maximum(1 - np.abs(np.arange(count)[:, None] - np.arange(0, count, STEP)) / STEP, 0))


class _Chain:
    """The forward-backward algorithm, on all strokes at once."""

    def __init__(self, strokes: Strokes, tangent: np.ndarray, offsets: np.ndarray, fitted: Fitted):
        lengths = np.diff(strokes.first)
        stroke, rank = ramps(lengths)
        # Stations are taken by their rank, and the strokes of each rank from the longest, so every step is one slice.
        self._order = np.lexsort((stroke, -lengths[stroke], rank))
        self._steps = list(pairwise(np.r_[0, np.cumsum(np.bincount(rank))].tolist()))
        self._leaving, slopes, ahead = fitted.leaving, np.arange(len(SLOPES)), tangent[strokes.step(1)]
        turn = (fitted.turning * np.where(SLOPES, 1, 0.4))[:, None] ** np.abs(slopes[:, None] - slopes)
        # Real roads and streams are smooth, so a change of slope is likelier where it undoes a bend of the map.
        bend = _single(np.arctan2(dot(normals(tangent), ahead), dot(tangent, ahead))[self._order, None, None] / BEND)
        change = _single(np.arctan(SLOPES / SPACING) - np.arctan(SLOPES / SPACING)[:, None]) / BEND
        self._turn = ((1 + bend**2) / (1 + (bend + change) ** 2)) ** fitted.smoothness * _single(
            turn / turn.sum(1)[:, None]
        )
        gap = np.abs(offsets - offsets[:, None] - SLOPES[:, None, None]) / STEP
        glide = np.maximum(1 - gap, 0) + 0.04 * np.maximum(2 - gap, 0)
        close, gentle = np.exp(-0.5 * (offsets / STEP) ** 2), np.exp(-np.abs(SLOPES) / 1.5)[:, None]
        self._exit = _single(fitted.returning * gentle * close)
        self._glide = _single(glide / np.maximum(glide.sum(axis=2, keepdims=True), 1) * (1 - self._exit[..., None]))
        entry, first = (SLOPES == 0)[:, None] * close, gentle * np.exp(-np.abs(offsets) / fitted.reach)
        self._entry, self._first = _single(entry / entry.sum()), _single(first / first.sum())

    def posterior(self, on_shape: np.ndarray, beside: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(s,) and (s, offsets), from likelihoods (s,) and (s, slopes, offsets), and the (s,) share that is off."""
        on_shape, beside, rate = on_shape[self._order], beside[self._order], rate[self._order].astype(np.float32)
        leaves, turn, exit_, entry = rate * np.float32(self._leaving), self._turn, self._exit.ravel(), self._entry
        stays, ones, back = 1 - leaves, np.ones_like(exit_), self._glide.transpose(0, 2, 1).copy()
        kept, left = np.empty_like(on_shape), np.empty_like(beside)
        shape, off = np.ones_like(rate), rate[: self._steps[0][1], None, None] * self._first
        for start, end in self._steps:
            at, count = slice(start, end), end - start
            shape, off = shape[:count] * on_shape[at], np.multiply(off[:count], beside[at], out=left[at])
            scale = 1 / (shape + off.reshape(count, -1) @ ones)
            kept[at] = shape = shape * scale + _TINY
            off *= scale[:, None, None]
            off += _TINY
            moved = (turn[at].transpose(0, 2, 1) @ (off + (shape * leaves[at])[:, None, None] * entry)).swapaxes(0, 1)
            shape, off = shape * stays[at] + off.reshape(count, -1) @ exit_, (moved @ self._glide).swapaxes(0, 1)
        for (start, _), (after, end) in zip(self._steps[-2::-1], self._steps[:0:-1], strict=True):
            at, count = slice(start, start + end - after), end - after
            off = turn[at] @ (beside[after:end].swapaxes(0, 1) @ back).swapaxes(0, 1)
            shape = stays[at] * on_shape[after:end] + leaves[at] * (off.reshape(count, -1) @ entry.ravel())
            off += on_shape[after:end, None, None] * self._exit
            scale = 1 / (shape + off.reshape(count, -1) @ ones)
            shape = shape * scale + _TINY
            off *= scale[:, None, None]
            off += _TINY
            kept[at] *= shape
            on_shape[at] *= shape
            left[at] *= off
            beside[at] *= off
        unsorted, left = np.argsort(self._order), ones[: len(SLOPES)] @ left
        total = kept + left.sum(axis=1)
        return (kept / total)[unsorted], (left / total[:, None])[unsorted]
