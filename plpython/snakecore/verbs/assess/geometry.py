"""Whether a piece and the stretch of road beside it have the same shape and orientation (section 3.4.2).

Both are (..., n, 2) points that correspond one to one and are evenly spaced. Only the piece is uncertain.
"""

import numpy as np

from snakecore.verbs.assess.uncertainty import agreement

ORDERS = range(3, 9)
"""The orders of the line moments. Lower ones only place and turn a line, and higher ones are not significant."""
P, Q = np.array([(order - q, q) for order in ORDERS for q in range(order + 1)]).T
CORRELATION = 12.0
"""Metres along a piece over which its errors are alike, because the extraction averages."""
ANGLE_TOLERANCE = np.radians(15.0)


def same_shape(road: np.ndarray, piece: np.ndarray, sigma: float) -> np.ndarray:
    """Eq. 3.11 on the line moments that are invariant to translation and rotation.

    The moments are far from independent, so the least likely one stands for all; their product would not reach 0.7
    even for two equal lines.
    """
    mapped, found = _aligned(road @ [1, 1j], piece @ [1, 1j])
    independent = np.maximum(np.abs(np.diff(mapped)).sum(axis=-1, keepdims=True) / CORRELATION, 1)
    # These are raw moments of normal variables. Linear propagation would give a straight line no variance.
    x, y = (_powers(each, 2 * ORDERS[-1], sigma) for each in (mapped.real, mapped.imag))
    variance = (x @ y.swapaxes(-1, -2))[..., 2 * P, 2 * Q] - (x**2 @ y.swapaxes(-1, -2) ** 2)[..., P, Q]
    deviation = np.sqrt(variance / mapped.shape[-1] / independent)
    return agreement(line_moments(mapped) - line_moments(found), deviation).min(axis=-1)


def same_orientation(road: np.ndarray, piece: np.ndarray, sigma: float) -> np.ndarray:
    """Eq. 3.12, for the directions from end to end."""
    mapped, found = ((each[..., -1, :] - each[..., 0, :]) @ [1, 1j] for each in (road, piece))
    angle_sigma = np.sqrt(2) * sigma / np.maximum(np.abs(found), 1e-6)
    return agreement(np.angle(found * mapped.conjugate()), angle_sigma, ANGLE_TOLERANCE / 2)


def line_moments(points: np.ndarray) -> np.ndarray:
    """Eq. A.3 per metre of line, for each of P and Q. The points are complex."""
    x, y = (_powers(each, ORDERS[-1]) for each in (points.real, points.imag))
    return (x @ y.swapaxes(-1, -2))[..., P, Q] / points.shape[-1]


def _aligned(road: np.ndarray, piece: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both about their centres: the road on its principal axis (Eq. A.6), and the piece turned to fit it.

    The piece's own principal axis would be arbitrary on a ring or a hairpin.
    """
    road, piece = (each - each.mean(axis=-1, keepdims=True) for each in (road, piece))
    road = road * np.exp(-0.5j * np.angle((road**2).sum(axis=-1, keepdims=True)))
    return road, piece * np.exp(1j * np.angle((piece.conjugate() * road).sum(axis=-1, keepdims=True)))


def _powers(mean: np.ndarray, highest: int, sigma: float = 0.0) -> np.ndarray:
    """(..., highest + 1, n) the expected powers of normal variables with (..., n) means."""
    powers = [np.ones_like(mean), mean]
    for power in range(1, highest):
        powers.append(mean * powers[-1] + power * sigma**2 * powers[-2])
    return np.stack(powers, axis=-2)
