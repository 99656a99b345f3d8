"""Small image filters written as array slices, which is several times faster than scipy's general ones."""

import numpy as np


def blur(image: np.ndarray, passes: int = 1) -> np.ndarray:
    """Binomial smoothing with zeros beyond the edge. It reaches `passes` cells and has a variance of `passes` / 2."""
    for _ in range(passes):
        down = image + image
        down[1:] += image[:-1]
        down[:-1] += image[1:]
        image = down + down
        image[:, 1:] += down[:, :-1]
        image[:, :-1] += down[:, 1:]
        image *= 1 / 16
    return image


def local_mean(sums: np.ndarray, weights: np.ndarray, passes: int) -> np.ndarray:
    """Weighted mean of the cells within `passes`; NaN where they have no weight."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return blur(sums, passes) / blur(weights, passes)


def dilate(mask: np.ndarray, radius: int, within: np.ndarray | None = None) -> np.ndarray:
    """Grow a mask by an octagon, optionally only along the cells of `within`."""
    for step in range(radius):
        tall = mask.copy()
        tall[1:] |= mask[:-1]
        tall[:-1] |= mask[1:]
        source = mask if step % 2 else tall.copy()  # crosses and squares take turns
        tall[:, 1:] |= source[:, :-1]
        tall[:, :-1] |= source[:, 1:]
        mask = tall if within is None else tall & within
    return mask


def erode(mask: np.ndarray, radius: int) -> np.ndarray:
    return ~dilate(~mask, radius)


def opened(mask: np.ndarray, radius: int) -> np.ndarray:
    """The mask without its parts narrower than 2 * radius + 1 cells."""
    return dilate(erode(mask, radius), radius)


def closed(mask: np.ndarray, radius: int) -> np.ndarray:
    """The mask without its gaps narrower than 2 * radius + 1 cells."""
    return erode(dilate(mask, radius), radius)


def median3(image: np.ndarray) -> np.ndarray:
    """Median of 3 x 3 cells. A cell beside a NaN keeps its value."""
    padded = np.pad(image, 1, mode="edge")
    above, here, below = padded[:-2], padded[1:-1], padded[2:]
    low = np.minimum(np.minimum(above, here), below)
    high = np.maximum(np.maximum(above, here), below)
    middle = _median_of(above, here, below)
    median = _median_of(
        np.maximum(np.maximum(low[:, :-2], low[:, 1:-1]), low[:, 2:]),
        _median_of(middle[:, :-2], middle[:, 1:-1], middle[:, 2:]),
        np.minimum(np.minimum(high[:, :-2], high[:, 1:-1]), high[:, 2:]),
    )
    return np.where(np.isnan(median), image, median)


def _median_of(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
