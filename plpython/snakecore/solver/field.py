"""The error field: one smooth displacement for all lines together, with its uncertainty.

Each piece of line has a likelihood for its move across itself, often with several peaks. Expectation propagation joins
them under a Gaussian prior, whose amplitude is estimated for each district. A piece that shows nothing has a flat
likelihood, so it follows the others and holds nothing back.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from snakecore.geometry.graph import dot
from snakecore.geometry.regions import Neighbourhoods, gaussian_weights
from snakecore.model import Tick
from snakecore.solver.lattice import Lattice, Observations

AMPLITUDES = (0.25, 5.0)
"""The sigma in metres of the field along one axis: in a map without such an error, and at the start of a supple fit."""
GAIN = 3.6
"""How many times larger the prior's innovations are than the field that they make."""
DISTRICT = 200.0
"""The sigma in metres of the surroundings that share an amplitude."""
DISTRICT_PRIOR = 3.0
"""The number of well-determined knots that the amplitude of the whole block counts for in each district."""
SHIFT_ERROR = 2.5
"""The sigma in metres by which the shift that all lines share may differ from the one that was sought beforehand."""
ASTRAY = 0.35
"""The share of pieces that do not follow the field."""
ROUNDS = (4, 12)
"""Of a stiff fit and of a supple one."""
SUPPLE_SHARE = (0.18, 0.3)
"""The share of the pieces that show, among which a supple field must fit clearly better, to begin to count and to count
fully. Fewer are local blunders, which a smooth field would only spread to their neighbours."""
SUPPLE_PRIOR = 40.0
"""The pieces that this share in the whole block counts for in each district."""
OUTLIERS = (np.inf, 3.0, 1.0, 0.5)
"""Metres off the field at which a measured move counts half, in each round of a fit to such moves."""
WORTH_BENDING = (0.3, 0.6)
"""Metres by which a supple field must fit such moves better, to begin to count and to count fully."""

Reader = Callable[[np.ndarray], np.ndarray]
"""From the (p, 2) displacement of the pieces, the (scales, p, offsets) log likelihood of further moves a metre apart.

Each scale allows for a larger error in the mapped shape.
"""


@dataclass(frozen=True)
class Field:
    """At each of the places that were asked for."""

    displacement: np.ndarray
    """(n, 2)"""
    sigma: np.ndarray
    """(n,) metres across the line."""
    amplitude: np.ndarray
    """(n,) metres, the field's sigma around its common shift where nothing fixes it."""
    shift: np.ndarray
    """(2,) that shift."""
    gains: np.ndarray
    """(scales, p) the log likelihood by which the other pieces predict each piece better than chance does."""

    @classmethod
    def none(cls, count: int) -> "Field":
        return cls(np.zeros((count, 2)), np.zeros(count), np.zeros(count), np.zeros(2), np.zeros((1, 1)))

    def at(self, places: np.ndarray) -> "Field":
        return Field(self.displacement[places], self.sigma[places], self.amplitude[places], self.shift, self.gains)

    @property
    def gain(self) -> float:
        return float(self.gains.mean(axis=1).max())


def fit_field(
    xy: np.ndarray, normal: np.ndarray, pieces: np.ndarray, read: Reader, shift: np.ndarray, tick: Tick
) -> Field:
    """At (n, 2) places with these unit normals. `pieces` (p,) are those that look, and `shift` (2,) is the start."""
    surface, first = (
        _Surface(xy, normal, pieces, (SHIFT_ERROR,) * 2),
        _likelihood(read(np.tile(shift, (len(pieces), 1)))),
    )
    stiff, supple = (
        _propagated(surface, read, first, shift, *each, tick) for each in zip(AMPLITUDES, ROUNDS, strict=True)
    )
    shows, around = np.maximum(supple.gains[0], stiff.gains[0]).clip(0, 1), Neighbourhoods(xy, 2 * DISTRICT)
    # A piece that fits one object well is no better off on another, however much clearer that is.
    is_other = np.abs(dot(supple.displacement - stiff.displacement, normal))[pieces] > AMPLITUDES[1]
    better = shows * np.tanh(
        np.minimum(supple.gains[0], np.where(is_other, np.maximum(stiff.gains[0], 1), np.inf)) - stiff.gains[0]
    )
    better, shows = (np.bincount(pieces, each, len(xy)) for each in (better, shows))
    overall = better.sum() / (shows.sum() + 2)
    share = (around.total(better) + SUPPLE_PRIOR * overall) / (around.total(shows) + SUPPLE_PRIOR)
    weight = np.interp(share, SUPPLE_SHARE, (0, 1))
    return Field(
        stiff.displacement + weight[:, None] * (supple.displacement - stiff.displacement),
        stiff.sigma + weight * (supple.sigma - stiff.sigma),
        stiff.amplitude + weight * (supple.amplitude - stiff.amplitude),
        stiff.shift + weight.mean() * (supple.shift - stiff.shift),
        stiff.gains + weight[pieces] * (supple.gains - stiff.gains),
    )


def field_through(
    xy: np.ndarray, normal: np.ndarray, pieces: np.ndarray, across: np.ndarray, variance: np.ndarray, tick: Tick
) -> np.ndarray:
    """(n, 2) by robust least squares, where each of the (p,) pieces has already measured its move across itself.

    A move that all make towards their normals is no part of the field: that is a river with another water level.
    """
    surface, fields = _Surface(xy, normal, pieces, (2 * AMPLITUDES[1], 2 * AMPLITUDES[1], 1.0)), []
    for amplitude in (AMPLITUDES[0] / 5, AMPLITUDES[1]):
        surface.begin(amplitude)
        miss = 0 * across
        for scale in OUTLIERS:
            tick()
            moves = surface.solve(1 / (variance * (1 + (miss / scale) ** 2)), across)
            miss = across - dot(moves, normal)[pieces] - surface.common[2]
            if amplitude > AMPLITUDES[0]:
                surface.learn_amplitudes()
        fields.append((moves, np.abs(miss).clip(max=OUTLIERS[1])))
    (stiff, before), (supple, after), around = *fields, Neighbourhoods(xy, DISTRICT)
    gain, count = (around.total(np.bincount(pieces, each / variance, len(xy))) for each in (before - after, 1))
    return stiff + np.interp(gain / (count + 1e-9), WORTH_BENDING, (0, 1))[:, None] * (supple - stiff)


class _Surface:
    """The Gaussian part: a lattice and a common shift, under a prior whose amplitude differs by district."""

    def __init__(self, xy: np.ndarray, normal: np.ndarray, pieces: np.ndarray, sigmas: tuple[float, ...]):
        """`sigmas` are those of the common shift in x and y, and perhaps of a common move along the normals."""
        self._lattice = lattice = Lattice(xy)
        self.pieces, self.normal, self._common_prior = pieces, normal[pieces], np.diag(np.power(sigmas, -2.0))
        self._knot, self._weights = lattice.basis(xy)
        knots = np.arange(len(lattice.knots))
        self._priors, self._at = 2 * len(knots), 2 * len(knots) + pieces
        self._observations = Observations(
            lattice,
            np.r_[knots.repeat(2), self._knot],
            np.concatenate([lattice.innovations().repeat(2, axis=0), self._weights]),
            np.concatenate([np.tile(np.eye(2), (len(knots), 1)), normal]),
        )
        self._districts = gaussian_weights(lattice.knots, lattice.knots, DISTRICT)
        self._precision = np.zeros(self._priors + len(xy))
        self._values = np.zeros((len(self._precision), 1 + len(sigmas)))
        self._values[self._at, 1:3], self._values[self._at, 3:] = self.normal, 1

    def begin(self, amplitude: float) -> None:
        self._precision[: self._priors] = 1 / (GAIN * amplitude) ** 2

    def solve(self, precision: np.ndarray, across: np.ndarray) -> np.ndarray:
        """The (n, 2) field, from the (p,) moves of the pieces. It sets `common` and `variance` (n,)."""
        self._precision[self._at], self._values[self._at, 0] = precision, across
        self._solved = solved = self._observations.solve(self._precision, self._values)
        misfit = (self._values[self._at, 1:] * precision[:, None]).T @ (self._values - solved.fitted)[self._at]
        self.common = np.linalg.solve(misfit[:, 1:] + self._common_prior, misfit[:, 0])
        self.variance, knots = solved.variance[self._priors :], solved.knots @ np.r_[1, -self.common]
        return np.einsum("nk,nkd->nd", self._weights, knots[self._lattice.windows[self._knot]]) + self.common[:2]

    def learn_amplitudes(self) -> None:
        """By MacKay's update, from how far the data and not the prior have determined each innovation."""
        priors = slice(self._priors)
        innovations = self._solved.fitted[priors] @ np.r_[1, -self.common]
        determined = 1 - self._precision[priors] * self._solved.variance[priors]
        energy, count = (each.reshape(-1, 2).sum(axis=1) for each in (innovations**2, determined))
        overall = energy.sum() / max(count.sum(), 1e-6)
        local = (self._districts @ energy + DISTRICT_PRIOR * overall) / (self._districts @ count + DISTRICT_PRIOR)
        self._precision[priors] = 1 / local.clip((GAIN * AMPLITUDES[0]) ** 2, (3 * GAIN * AMPLITUDES[1]) ** 2).repeat(2)

    @property
    def amplitudes(self) -> np.ndarray:
        return self._precision[2 * self._knot] ** -0.5 / GAIN


def _propagated(
    surface: _Surface, read: Reader, first: np.ndarray, shift: np.ndarray, amplitude: float, rounds: int, tick: Tick
) -> Field:
    """`first` is the likelihood of the pieces at the (2,) shift."""
    normal, pieces, likelihood, centre = surface.normal, surface.pieces, first, np.zeros((len(surface.pieces), 2))
    offsets = np.arange(likelihood.shape[2], dtype=np.float32) - likelihood.shape[2] // 2
    powers, (own, pull, mean) = np.array([offsets**0, offsets, offsets**2]), np.zeros((3, len(pieces)))
    variance = np.full(len(pieces), amplitude**2 + SHIFT_ERROR**2)
    surface.begin(amplitude)
    for turn in range(rounds):
        tick()
        # What all other pieces say of each, from the middle of its profile.
        others, middle = (1 / variance - own).clip(1e-3, 4), dot(centre, normal)
        expected = (mean - (pull - own * mean) / others - middle).clip(offsets[0], offsets[-1])
        gap = offsets - expected[:, None].astype(np.float32)
        prior = np.exp((-0.5 * others[:, None].astype(np.float32) * gap**2).clip(-40, 0))
        by_scale = (likelihood * prior) @ powers.T / prior.sum(axis=1)[:, None]
        moved, spread = _moments(by_scale[np.log(by_scale[..., 0]).sum(axis=1).argmax()])
        before, plain = _moments(prior @ powers.T)
        wanted, step = (1 / spread - 1 / plain).clip(1e-4, 1), 0.7 if turn else 1.0
        own += step * (wanted - own)
        pull += step * ((moved - before) * (others + wanted) + wanted * (expected + middle) - pull)

        moves = surface.solve(own, pull / own)
        mean, variance = dot(moves[pieces], normal), surface.variance[pieces]
        if amplitude > AMPLITUDES[0] and turn > 1:
            surface.learn_amplitudes()
        if turn % 3 == 2 and turn < rounds - 1 and np.abs(moves[pieces] - centre).max() > 4:
            centre = moves[pieces]
            likelihood = _likelihood(read(centre + shift))
    sigma, gains = np.sqrt(surface.variance), np.log(by_scale[..., 0])
    return Field(moves + shift, sigma, surface.amplitudes, surface.common + shift, gains)


def _moments(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (p,) mean and variance, from the (p, 3) sums of the first powers."""
    total, first, second = sums.T.astype(float)
    return first / total, np.maximum(second / total - (first / total) ** 2, 0.05)


def _likelihood(log_likelihood: np.ndarray) -> np.ndarray:
    """Scaled so that a chance offset has 1."""
    odds = np.exp(log_likelihood - log_likelihood.max(axis=2, keepdims=True))
    return odds * (np.float32(1 - ASTRAY) / odds.mean(axis=2, keepdims=True)) + np.float32(ASTRAY)
