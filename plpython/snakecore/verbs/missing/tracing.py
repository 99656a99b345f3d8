"""Every line that the evidence map suggests, with no map to go by.

Dynamic programming gives each cell and heading the evidence on the best way ahead. Lines are then followed from the
best cells, each until it fades or runs into an earlier one.
"""

from collections.abc import Iterator

import numpy as np

from snakecore.evidence.map import UNIT, EvidenceMap, blend
from snakecore.model import Tick
from snakecore.solver.router import CELL

AHEAD = 8
"""Steps of about 4.5 m that a way looks ahead."""
TURNING = round(1.5 / UNIT)
"""The log odds that it costs to turn by one heading. A turn by two costs three times as much."""
LEVELS = (2.0, 0.75)
"""The mean log odds from which a line is begun, and below which it ends."""

_STEPS = np.array([(x, y) for x in range(-2, 3) for y in range(-2, 3) if 2 in (abs(x), abs(y))])
_STEPS = _STEPS[np.argsort(np.arctan2(*_STEPS.T[::-1]) % (2 * np.pi))]
"""The 16 headings in cells, counterclockwise from the east."""


def trace(evidence: EvidenceMap, box: np.ndarray, tick: Tick) -> Iterator[np.ndarray]:
    """The (n, 2) vertices of each line in a box of left, bottom, right and top. They are good to about 2 m."""
    axes = (np.arange(low // CELL - 4, high // CELL + 5) * CELL for low, high in box.reshape(2, 2).T)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=2)
    shown = (evidence.at(grid).reshape(-1, 8) @ (blend(_STEPS[:8])[..., 0].T / UNIT)).T.astype(np.int16, order="C")
    strides = np.array([grid.shape[1], 1])
    steps, around = _STEPS @ strides, (np.argwhere(np.hypot(*np.ogrid[-2:3, -2:3]) < 2.5) - 2) @ strides
    ahead = _ways_ahead(shown.clip(round(-2 / UNIT), round(6 / UNIT)), steps, tick)
    through = (ahead[:8] + ahead[8:]) * (shown > LEVELS[0] / UNIT)
    # For each cell, one bit for each of the eight directions in which a line passes nearby. The rim has them all.
    taken = np.pad(np.zeros(np.subtract(grid.shape[:2], 8), np.uint8), 4, constant_values=255).ravel()

    def take(cell: int, heading: int) -> None:
        taken[cell + around] |= sum(1 << (heading + turn) % 8 for turn in (-1, 0, 1))

    def follow(cell: int, heading: int) -> list[tuple[int, int]]:
        way, level = [(cell, heading)], np.inf
        while level > AHEAD * LEVELS[1] / UNIT:
            cell += steps.item(heading)
            turns = zip(range(heading - 2, heading + 3), (3, 1, 0, 1, 3), strict=True)
            level, heading = max((ahead.item(to % 16, cell) - cost * TURNING, to % 16) for to, cost in turns)
            if taken.item(cell) >> heading % 8 & 1:
                break
            way.append((cell, heading))
            if len(way) > 6:  # A ring ends where it meets itself.
                take(*way[-4])
        return way

    best = through.max(axis=0)
    seeds = np.flatnonzero(best > 2 * AHEAD * LEVELS[0] / UNIT)
    for seed in seeds[np.argsort(-best[seeds], kind="stable")].tolist():
        if not taken[seed]:
            tick()
            heading = int(through[:, seed].argmax())
            behind, onward = follow(seed, heading + 8), follow(seed, heading)
            for each in (*behind[:3], *behind[-3:], *onward[:3], *onward[-3:]):
                take(*each)
            if len(behind) + len(onward) > AHEAD:
                yield grid.reshape(-1, 2)[[cell for cell, _ in behind[:0:-1] + onward]]


def _ways_ahead(shown: np.ndarray, steps: np.ndarray, tick: Tick) -> np.ndarray:
    """(16, cells) the sum of the (8, cells) evidence on the best way that leaves each cell with each heading."""
    ahead = np.zeros((16, shown.shape[1]), np.int16)
    for _ in range(AHEAD):
        tick()
        before, ahead = ahead, np.empty_like(ahead)
        for heading, step in enumerate(steps):
            gentle, sharp = (np.maximum(before[heading - n], before[(heading + n) % 16]) for n in (1, 2))
            best = np.maximum(before[heading], np.maximum(gentle, sharp - 2 * TURNING) - TURNING)
            np.add(np.roll(best, -step), shown[heading % 8], out=ahead[heading])
    return ahead
