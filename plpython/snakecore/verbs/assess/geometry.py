"""Whether a piece and the stretch of road beside it have the same shape and orientation (section 3.4.2).

Both are (n, 2) points that correspond one to one and are evenly spaced. Only the piece is uncertain.
"""

from functools import cache

import numpy as np

from snakecore.verbs.assess.uncertainty import agreement

ORDERS = range(3, 9)
"""The orders of the line moments. Lower ones only place and turn a line, and higher ones are not significant."""
P, Q = np.array([(order - q, q) for order in ORDERS for q in range(order + 1)]).T
CORRELATION = 12.0
"""Metres along a piece over which its errors are alike, because the extraction averages."""
ANGLE_TOLERANCE = np.radians(15.0)


def same_shape(road: np.ndarray, piece: np.ndarray, sigma: float) -> float:
    """Eq. 3.11 on the line moments that are invariant to translation and rotation.

    The moments are far from independent, so the least likely one stands for all; their product would not reach 0.7
    even for two equal lines.
    """
    length = np.hypot(*np.diff(road, axis=0).T).sum()
    mapped, found = _aligned(road @ [1, 1j], piece @ [1, 1j])
    difference = line_moments(mapped) - line_moments(found)
    x, y = _expected_powers(np.array([mapped.real, mapped.imag]), sigma)
    variance = (x[2 * P] * y[2 * Q] - (x[P] * y[Q]) ** 2).mean(axis=1) / max(length / CORRELATION, 1)
    return float(agreement(difference, np.sqrt(variance)).min())


def same_orientation(road: np.ndarray, piece: np.ndarray, sigma: float) -> float:
    """Eq. 3.12, for the directions from end to end."""
    mapped, found = complex(*(road[-1] - road[0])), complex(*(piece[-1] - piece[0]))
    angle_sigma = np.sqrt(2) * sigma / max(abs(found), 1e-6)
    return float(agreement(np.angle(found * mapped.conjugate()), angle_sigma, ANGLE_TOLERANCE / 2))


def line_moments(points: np.ndarray) -> np.ndarray:
    """Eq. A.3 per metre of line, for each of P and Q. The points are complex."""
    x, y = (np.vander(each, ORDERS[-1] + 1, increasing=True) for each in (points.real, points.imag))
    return (x.T @ y)[P, Q] / len(points)


def _aligned(road: np.ndarray, piece: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both about their centres: the road on its principal axis (Eq. A.6), and the piece turned to fit it.

    The piece's own principal axis would be arbitrary on a ring or a hairpin.
    """
    road, piece = road - road.mean(), piece - piece.mean()
    road = road * np.exp(-0.5j * np.angle((road**2).sum()))
    return road, piece * np.exp(1j * np.angle(np.vdot(piece, road)))


def _expected_powers(mean: np.ndarray, sigma: float) -> np.ndarray:
    """(2, powers, n) raw moments of (2, n) normal variables. Linear propagation would give a straight line 0."""
    coefficients = _moment_coefficients(sigma)
    return coefficients @ np.vander(mean.ravel(), len(coefficients), increasing=True).reshape(
        2, -1, len(coefficients)
    ).swapaxes(1, 2)


@cache
def _moment_coefficients(sigma: float) -> np.ndarray:
    """Each raw moment of a normal variable as a polynomial in its mean."""
    rows = np.eye(2 * ORDERS[-1] + 1)
    for power in range(2, len(rows)):
        rows[power] = np.roll(rows[power - 1], 1) + (power - 1) * sigma**2 * rows[power - 2]
    return rows
