"""The zero contours of a grid, by marching squares, in pieces that can be joined across windows of one grid."""

from dataclasses import dataclass

import numpy as np

_ROW_KEYS = 1 << 26
"""More columns than any survey has, so that a row and a column make one integer."""
_CORNERS = np.array([(0, 0), (0, 1), (1, 1), (1, 0)])
"""The row and column of a square's corners, clockwise from the north-west. Side k runs from corner k to the next."""
_SIDE_KEYS = np.array([0, 3, 2 * _ROW_KEYS, 1])
"""What each side adds to the key of its square, so that two squares give their common side the same key."""


@dataclass(frozen=True)
class Segments:
    """One for each passage of a contour through a square of four cells. Negative values lie to the left."""

    start: np.ndarray
    """(n, 2) the fractional row and column at which each starts."""
    keys: np.ndarray
    """(n, 2) integers that name the sides on which each starts and ends."""


def segments(values: np.ndarray, first_row: int = 0, first_column: int = 0) -> Segments:
    """Of a north-up array whose first cell has this place in the whole grid. A square with a NaN has none."""
    high, rows, columns = (values > 0).astype(np.int8), values.shape[0] - 1, values.shape[1] - 1
    count = sum(high[down : down + rows, right : right + columns] for down, right in _CORNERS)
    square = np.argwhere((count > 0) & (count < 4))
    corner = values[tuple((square[:, None] + _CORNERS).T)].T
    square, corner = (each[np.isfinite(corner).all(axis=1)] for each in (square, corner))
    above, next_above = corner > 0, np.roll(corner > 0, -1, axis=1)
    index, entry = np.nonzero(above & ~next_above)
    # Each segment leaves by the next side, clockwise, on which the values rise through zero.
    following = (entry[:, None] + np.arange(1, 4)) % 4
    exit_ = following[np.arange(len(index)), (next_above & ~above)[index[:, None], following].argmax(axis=1)]
    near, far = corner[index, entry], corner[index, (entry + 1) % 4]
    start = _CORNERS[entry] + (near / (near - far))[:, None] * (_CORNERS[(entry + 1) % 4] - _CORNERS[entry])
    key = 2 * ((square[index] + (first_row, first_column)) @ (_ROW_KEYS, 1))
    return Segments(square[index] + start, key[:, None] + _SIDE_KEYS[np.column_stack([entry, exit_])])


def successors(keys: np.ndarray) -> np.ndarray:
    """(n,) the segment that starts where each ends, or -1, from their (n, 2) keys."""
    if not len(keys):
        return np.empty(0, int)
    order = np.argsort(keys[:, 0])
    found = order[np.searchsorted(keys[:, 0], keys[:, 1], sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[found, 0] == keys[:, 1], found, -1)


def paths(successor: np.ndarray) -> list[np.ndarray]:
    """The items in order along each path that the (n,) successors form. A closed one ends with its first item again."""
    ahead, visited, found = successor.tolist(), bytearray(len(successor)), []
    is_head = np.bincount(successor[successor >= 0], minlength=len(successor)) == 0
    for item in np.argsort(~is_head, kind="stable").tolist():
        path = []
        while item >= 0 and not visited[item]:
            visited[item] = True
            path.append(item)
            item = ahead[item]
        if path:
            found.append(np.array([*path, item] if item == path[0] else path))
    return found
