"""Sums and extremes over a sliding window, in a time that grows only with the logarithm of its length."""

import numpy as np


def running(values: np.ndarray, count: int, combine: np.ufunc = np.add, step: int = 1) -> np.ndarray:
    """`combine` over each `count` values that lie `step` apart on the first axis, as far as there are that many."""
    if count == 1:
        return values
    half = running(values, count // 2, combine, step)
    result = combine(half[: -(count // 2) * step], half[count // 2 * step :])
    return combine(result[:-step], values[(count - 1) * step :]) if count % 2 else result
