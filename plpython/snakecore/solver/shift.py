"""The shift that all lines of a block share, as a wrong datum gives. It counts only if chance cannot explain it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from snakecore.evidence.map import UNIT, EvidenceMap
from snakecore.evidence.model import DIRECTIONS
from snakecore.model import Tick
from snakecore.solver.fitted import Fitted
from snakecore.solver.stations import blur

STEP = 2.0
"""Metres between the shifts that are tried."""
BLURS = (1.0, 4.0)
"""The sigmas in metres under which a peak is sought: that of a plain shift, and that of one with a warp on top."""
OTHER_ANSWER = 6.0
"""Metres RMS across the lines from which two shifts are different answers."""
PRIOR = (2.5, 0.12, 20.0)
"""A map is right, to a sigma of the first metres. With the second as its share of that density, it has a Cauchy
distribution whose scale is the last."""
SHARPNESS = 14.0
"""The log likelihood that lies between the best shift and an ordinary one."""


@dataclass(frozen=True)
class Peak:
    shift: np.ndarray
    """(2,)"""
    sigmas: float
    """Of chance, by which it fits better than the other shifts."""
    rival: np.ndarray
    """(2,) the likeliest shift that is another answer."""
    doubt: float
    """The probability that the rival is meant."""


def shifts(radius: float) -> np.ndarray:
    """(side, side, 2) those to try."""
    steps = np.arange(-(radius // STEP), radius // STEP + 1) * STEP
    return np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=2)


def scores(
    evidence: EvidenceMap,
    fitted: Fitted,
    xy: np.ndarray,
    tangent: np.ndarray,
    output: np.ndarray,
    radius: float,
    tick: Tick,
) -> np.ndarray:
    """(side, side) the log likelihood of each of the `shifts`, from stations at (n, 2) places."""
    steps = shifts(radius)[:, 0, 0]
    direction = np.rint(np.arctan2(tangent[:, 1], tangent[:, 0]) / np.pi * DIRECTIONS).astype(int) % DIRECTIONS
    table = np.log(fitted.odds(np.arange(256, dtype=np.uint8).view(np.int8) * np.float32(UNIT)))
    total, size = np.zeros((len(steps), len(steps))), max(100_000 // len(steps) ** 2, 1)
    for start in range(0, len(xy), size):
        tick()
        batch = slice(start, start + size)
        total += table.take(
            evidence.around_places(xy[batch], steps, output[batch], direction[batch]).view(np.uint8)
        ).sum(axis=0)
    return total


def best_peak(score: np.ndarray, radius: float, normal: np.ndarray, prior: np.ndarray | float = 0.0) -> Peak:
    """Of the (side, side) scores of the `shifts`, from stations with (n, 2) normals. `prior` adds to the log prior."""
    tried, across = shifts(radius), normal.T @ normal / max(len(normal), 1)
    length = np.linalg.norm(tried, axis=2)
    prior = prior + np.log(np.exp(-0.5 * (length / PRIOR[0]) ** 2) + PRIOR[1] / (1 + (length / PRIOR[2]) ** 2))
    inside, peaks = length <= radius, []
    for sigma in BLURS:
        smooth = blur(len(score), sigma / STEP).T @ score @ blur(len(score), sigma / STEP)
        low, level, high = np.percentile(smooth[inside], [16, 50, 84])
        fit = (smooth - level) / max(smooth[inside].max() - level, 1e-9)
        posterior = np.where(inside, SHARPNESS * fit + prior, -np.inf)
        best = np.unravel_index(posterior.argmax(), fit.shape)
        gap = tried - tried[best]
        others = np.where(((gap @ across) * gap).sum(axis=2) > (OTHER_ANSWER + sigma) ** 2, posterior, -np.inf)
        rival = np.unravel_index(others.argmax(), fit.shape)
        sigmas = (smooth[best] - level) / ((high - low) / 2 + 0.5)
        peaks.append(Peak(tried[best], sigmas, tried[rival], float(expit(others[rival] - posterior[best]))))
    return peaks[int(peaks[1].sigmas > 1.25 * peaks[0].sigmas)]
