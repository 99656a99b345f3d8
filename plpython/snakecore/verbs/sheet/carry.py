"""Carries the moves of a run to the points, lines and polygons of one block."""

from collections.abc import Callable, Sequence

import numpy as np

from snakecore.geometry.contacts import contacts, signed_area
from snakecore.geometry.graph import norm
from snakecore.geometry.lines import at_positions
from snakecore.geometry.unfolding import Unfolding
from snakecore.model import Feature, Flag, Line, Outcome, Tick
from snakecore.verbs.sheet.field import Field
from snakecore.verbs.sheet.moves import Move
from snakecore.verbs.sheet.warp import warp

_OFF_SEGMENT = 0.005
"""Metres. A vertex that was added where a neighbour has one may lie this far off its segment without having moved."""


def carry(
    paths: Sequence[list[np.ndarray]],
    features: Sequence[Feature],
    is_polygon: Sequence[bool],
    moves: list[Move],
    earlier_folds: Sequence[np.ndarray],
    *,
    min_trust: float,
    reach: float,
    faults: Callable[[dict[int, tuple[Line, ...]]], dict[int, np.ndarray]],
    tick: Tick,
) -> tuple[dict[int, Outcome], np.ndarray]:
    """The outcome of each own feature that moves, by its index, and (n, 4) the place and move of each fold.

    `paths` has the (m, 2) points, lines or rings of each feature. `earlier_folds` are those of each earlier attempt,
    and `faults` gives one place on each feature that new lines would make invalid.
    """
    unfolding = Unfolding()
    for found in earlier_folds:
        unfolding.add(found[:, :2], found[:, 2:])
    own = [index for index, feature in enumerate(features) if not (feature.fixed or feature.context)]
    held = [path for feature, group in zip(features, paths, strict=True) if feature.fixed for path in group]
    field = Field(moves, held, min_trust, reach, unfolding, tick)
    vertices = np.concatenate([path for group in paths for path in group])
    warped = iter(warp([path for index in own for path in paths[index]], vertices, field))

    outcomes, moved, folds = {}, {}, []
    for index in own:
        tick()
        lines = tuple(next(warped) for _ in paths[index])
        pairs = list(zip(paths[index], lines, strict=True))
        before = np.concatenate([at_positions(path, line.position) for path, line in pairs])
        after = np.concatenate([line.xy for line in lines])
        is_vertex, shift = np.concatenate([line.position % 1 == 0 for line in lines]), norm(after - before)
        if (shift > np.where(is_vertex, 0, _OFF_SEGMENT)).any():
            flags = tuple(Flag("sheet_folded", after[[vertex]]) for vertex in unfolding.nearest(before))
            outcomes[index], moved[index] = Outcome(lines, "ok", shift=float(shift.max()), flags=flags), lines
            if is_polygon[index]:
                folds += [_fold(old, line, 0.0) for old, line in pairs if signed_area(old) * signed_area(line.xy) < 0]
    for index, place in faults(moved).items():
        met = contacts(place[None], [line.xy for line in moved[index]], 0.01)
        part, position = (met.line[0], met.position[0]) if len(met.line) else (0, 0.0)
        folds.append(_fold(paths[index][part], moved[index][part], position))
    return outcomes, np.reshape(folds, (-1, 4))


def _fold(old: np.ndarray, line: Line, position: float) -> np.ndarray:
    """(1, 4) where the place at a position on the new line came from, and its move."""
    after = at_positions(np.column_stack([line.xy, line.position]), np.array([position]))
    before = at_positions(old, after[:, 2])
    return np.hstack([before, after[:, :2] - before])
