"""Finding out what a doubtful LAS class is from the heights around its points."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pgsnakes._files.lidar.classes import DECK_OR_FILL, MAYBE_DECK, MAYBE_GROUND, RAIL
from pgsnakes._files.lidar.grid import Window
from pgsnakes._files.lidar.points import SQUARE, Echo, Kind, PointStore, Square, cell_index, position
from pgsnakes._gridding.terrain.filters import closed
from pgsnakes._gridding.terrain.surface import REACH, Samples, fit_surface, sample

CELL = 1.0
"""Metres: the grid on which points are compared."""

SAMPLE_SQUARES = 24
"""A class is judged on at most so many squares, spread over those that have it."""

LEVEL = 0.3
"""Metres from the ground within which a point lies on it: twice the height accuracy that agencies state."""

CLEARANCE = 1.0
"""Metres. A point that has ground echoes this far beneath it is not the ground."""

HIGHEST_EMBANKMENT = 15.0
"""Metres above the ground on either side."""

ABOVE_TREES, UNDERGROUND = 40.0, -2.0
"""Metres above the ground beyond which lone points are noise."""

FOLIAGE_SHARE = 0.25
"""A class in which more of the pulses went on to a later echo is no solid deck."""

COVERED_SHARE = 0.2
"""A class with more of its points under a known deck is not itself a deck."""


class Surroundings(NamedTuple):
    """One value for each of some points."""

    height: np.ndarray
    """Metres above the surface through the sure ground; NaN far from any."""
    over_ground: np.ndarray
    """Ground echoes lie all round the point, so the laser got past it."""
    under_deck: np.ndarray
    lone: np.ndarray
    """At most one other point of its class lies in the 3 x 3 cells around it."""
    passed: np.ndarray
    """Its pulse went on to a later echo."""

    @property
    def raised(self) -> np.ndarray:
        return self.over_ground & (self.height > CLEARANCE)


def settle_classes(store: PointStore, has_decks: bool) -> dict[int, Kind]:
    """Give the points of each doubtful class a `Kind` in the store, and return the kind of each such class."""
    squares: dict[int, list[Square]] = defaultdict(list)
    for square in sorted(store.squares):
        for code in np.flatnonzero(np.bincount(store.read(square)["kind"])).tolist():
            if code > max(Kind):
                squares[code].append(square)
    verdicts = {code: _verdict(code, _sampled(store, code, held), has_decks) for code, held in squares.items()}
    # A class that is ground on the whole may still have points in the air, as rails have their wires.
    raised = {
        (square, code): np.flatnonzero(_surroundings(store, square, code).raised)
        for code, held in squares.items()
        for square in held
        if verdicts[code] is Kind.GROUND
    }
    for square in set().union(*squares.values()):
        points = store.read(square)
        for code, kind in verdicts.items():
            own = np.flatnonzero(points["kind"] == code)
            points["kind"][own] = kind
            points["kind"][own[raised.get((square, code), [])]] = Kind.OTHER
        store.replace(square, points.compress(points["kind"] != Kind.NOISE.value))
    return verdicts


def _verdict(code: int, points: Surroundings, has_decks: bool) -> Kind:
    height = points.height
    if code in MAYBE_GROUND:
        return Kind.GROUND if _mostly(np.abs(height) <= LEVEL) else Kind.OTHER
    if code == RAIL:
        bed = ~points.raised & ~points.lone & (np.abs(height) < HIGHEST_EMBANKMENT)
        return Kind.GROUND if _mostly(bed | (np.abs(height) <= LEVEL)) else Kind.OTHER
    if code == DECK_OR_FILL:
        # A deck may be level with the streets beside it, but a supplier with a class for decks needs no second one.
        is_low = _mostly(height < (LEVEL if has_decks else -CLEARANCE))
        if is_low or points.under_deck.mean() > COVERED_SHARE:
            return Kind.GROUND
    if code in (MAYBE_DECK, DECK_OR_FILL):
        return Kind.OTHER if _mostly(points.lone) or points.passed.mean() > FOLIAGE_SHARE else Kind.DECK
    return Kind.NOISE if _mostly(points.lone & ((height > ABOVE_TREES) | (height < UNDERGROUND))) else Kind.OTHER


def _mostly(mask: np.ndarray) -> bool:
    return bool(mask.mean() > 0.5)


def _sampled(store: PointStore, code: int, squares: Sequence[Square]) -> Surroundings:
    parts = [_surroundings(store, square, code) for square in squares[:: len(squares) // SAMPLE_SQUARES + 1]]
    return Surroundings(*map(np.concatenate, zip(*parts, strict=True)))


def _surroundings(store: PointStore, square: Square, code: int) -> Surroundings:
    """Of the points of one class in one square, in their stored order."""
    window = Window.around(Window(*square, 1, 1).bounds(SQUARE), CELL).grown(int(REACH / CELL))
    ground = Samples.empty(window.shape)
    deck, own_count = np.full(window.shape, -np.inf, np.float32), np.zeros(window.shape, np.float32)
    for points, rows, columns in store.in_window(window, CELL):
        index, kinds = cell_index(rows, columns, window), points["kind"].copy()
        on_ground = np.flatnonzero(kinds == Kind.GROUND.value)
        on_deck = np.flatnonzero((kinds == Kind.DECK.value) | (kinds == MAYBE_DECK))
        ground.add(rows[on_ground], columns[on_ground], points["z"][on_ground])
        np.maximum.at(deck.ravel(), index[on_deck], points["z"][on_deck])
        own_count += np.bincount(index[kinds == code], minlength=own_count.size).reshape(window.shape)
    own = store.read(square)
    own = own.compress(own["kind"] == code)
    at = position(square, own, window, CELL)
    index = cell_index(*at, window)
    return Surroundings(
        height=own["z"] - sample(fit_surface(ground, CELL), *at),
        over_ground=closed(ground.count > 0, 2).ravel()[index],
        under_deck=ndimage.maximum_filter(deck, 3).ravel()[index] > own["z"] + CLEARANCE,
        lone=ndimage.convolve(own_count, np.ones((3, 3))).ravel()[index] <= 2,
        passed=own["echo"] == Echo.EARLIER.value,
    )
