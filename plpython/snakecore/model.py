"""What goes into an adaptation and what comes out. Coordinates and lengths are metres.

A *position* names a place on an input line as a vertex index plus the fraction of the segment that follows it:
2.25 lies a quarter of the way from the third vertex to the fourth.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Row = Mapping[str, Any]
"""One row of a query, by column name."""
Tick = Callable[[], None]
"""Called many times a second during long work. It raises when the work is cancelled."""


@dataclass(frozen=True)
class Feature:
    """One row of a layer."""

    parts: tuple[np.ndarray, ...]
    """The (n, 2) vertices of each line, n >= 2. Vertices may repeat, and a line may have no length."""
    fixed: bool = False
    """It must not move, and holds the junctions that lie on it."""
    context: bool = False
    """It moves, but another block of work decides where: here it only steadies its neighbours."""
    width: float | None = None
    """The full width that the layer states."""
    underground: bool = False
    """In a tunnel or culvert, where the lidar cannot see it."""
    on_bridge: bool = False
    road_class: str | None = None
    """As the layer spells it: a value of OSM's `highway`, or a class of ATKIS."""
    lanes: int | None = None
    accuracy: float | None = None
    """The RMS error of its position that the layer or the call states."""
    newer: bool = False
    """It dates from after the flight, so the lidar cannot show it as it is now."""
    pins: tuple[tuple[float, float], ...] = ()
    """Points that an operator has said it passes through."""
    feet: tuple[tuple[float, ...], ...] = ()
    """For each pin, once that is known: the x and y that it stands for, and the metres of line that it tells of."""
    settled: tuple[np.ndarray, ...] = ()
    """Stretches of it, as (n, 2) vertices, on which an operator has decided. They stay, and get no flag."""


@dataclass(frozen=True)
class Ties:
    """Where lines are joined, one entry for each time that a line passes through or ends on a junction.

    Every junction has at least two entries. The two ends of a ring are a junction too.
    """

    junction: np.ndarray
    """(k,) int: equal for the entries of one junction."""
    feature: np.ndarray
    """(k,) int: index into the features."""
    part: np.ndarray
    """(k,) int: index into that feature's parts."""
    position: np.ndarray
    """(k,) float: fractional where another line ends on the middle of a segment."""


@dataclass(frozen=True)
class Guide:
    """A line of the same map that has another kind. It shares the error field, and is not adapted."""

    feature: Feature
    kind: str
    """`road`, `stream` or `river`."""
    found: np.ndarray | None = None
    """For a stretch of bank, (n, 2) where the lidar has shown its vertices."""


@dataclass(frozen=True)
class Line:
    """An adapted line. It has every vertex of the input, and one at every tie."""

    position: np.ndarray
    """(m,) float, increasing: where on the input line each vertex comes from. Z and M are interpolated there."""
    xy: np.ndarray
    """(m, 2): identical for all entries of a junction, and equal to the input where a vertex stayed."""
    z: np.ndarray | None = None
    """(m,) heights to take the place of the interpolated ones, except where they are NaN."""


@dataclass(frozen=True)
class Flag:
    """One place for an operator to check."""

    code: str
    xy: np.ndarray
    """(n, 2), n >= 1: the place, or the stretch of the adapted line."""
    value: float | None = None
    """The figure that raised it, in the unit that the code's description gives."""
    proposal: np.ndarray | None = None
    """(m, 2), m >= 2: the course that the run held back, to stand in place of the stretch `xy`, in the same direction.

    Its ends are those of the stretch, except where that ends at a junction or a free end which would move too.
    """
    gain: float | None = None
    """The metres of wrong line that a look at its place is expected to remove."""


@dataclass(frozen=True)
class Outcome:
    """The result for one feature."""

    lines: tuple[Line, ...] | None
    """One for each part, or None when the geometry stays exactly as it is."""
    status: str
    """`ok`, `review`, `not_found` or `no_data`."""
    confidence: float = 0.0
    shift: float = 0.0
    """The largest move of any place on the feature."""
    width: float | None = None
    """The median full width of the ribbon, where the object was found."""
    flags: tuple[Flag, ...] = ()
    vectors: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))
    """(n, 5) shift vectors at intervals along the feature: x, y, dx, dy, and a trust from 0 to 1."""
    found: float | None = None
    """The share of its length that the lidar shows."""
