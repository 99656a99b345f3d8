"""The thesis's template: a deck that joins two planes across a trapezoidal valley."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from snakecore.evidence.bridges.bridge import Bridge, Heights, grid, samples

FLANK = 3.0
"""Metres of valley on either side of the deck that the template takes in."""
ABUTMENT = 3.0
"""Metres of ground beyond either end of the deck that the template takes in."""
BANK = 0.25
"""The share of the length that each side of the template's valley takes."""
LEAST_CORRELATION = 0.6
SLIDE = 2.0
"""Metres that the template is moved in each direction."""
NEAR_BEST = 0.97
"""The centre is that of the places whose correlation is this share of the best."""


def correlate(heights: Heights, guess: Bridge, step: float) -> Bridge | None:
    """The guess moved to where the template fits best, if it fits."""
    slide = max(round(SLIDE / step), 1)
    along = samples(guess.length / 2 + ABUTMENT + slide * step, step)
    across = samples(guess.width / 2 + max(FLANK, 2 * step) + slide * step, step)
    image = grid(heights, guess, along, across)
    # Heights count from the deck, which may climb or arch, and whatever rises above it is no concern.
    image = np.clip(image - image[:, len(across) // 2, None], -1.2 * guess.clearance, 0.2 * guess.clearance)
    valley = np.clip(0.25 + (guess.length / 2 - np.abs(along[slide:-slide])) / max(BANK * guess.length, step), 0, 1)
    template = -valley[:, None] * np.clip(0.5 + (np.abs(across[slide:-slide]) - guess.width / 2) / step, 0, 1)
    template -= template.mean()

    windows = np.lib.stride_tricks.sliding_window_view(image, template.shape)
    energy = np.einsum("ijkl,ijkl->ij", windows, windows) - windows.sum(axis=(2, 3)) ** 2 / template.size
    correlation = np.einsum("ijkl,kl->ij", windows, template) / np.sqrt(np.maximum(energy * (template**2).sum(), 1e-9))
    best = float(correlation.max())
    if best < LEAST_CORRELATION:
        return None
    shift = (np.array(ndimage.center_of_mass(np.maximum(correlation - NEAR_BEST * best, 0))) - slide) * step
    return replace(guess, centre=guess.centre + shift @ [[1, 0], [guess.skew, 1]] @ guess.frame, correlation=best)
