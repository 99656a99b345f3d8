"""The sections of each feature, summed up into figures and shapes."""

from dataclasses import dataclass

import numpy as np

from snakecore.geometry.stations import median, spans
from snakecore.verbs.measure.edges import KINDS, UNKNOWN
from snakecore.verbs.measure.sections import Measurements

LEAST_MEASURED = 0.25
"""The share of a road that must show a border, or both for a width. Less than that occurs by chance on rough ground."""
SHORTEST = 1.0
"""Metres of line below which a grade would be only noise."""
GRADE_REACH = 2
"""Stations behind and ahead between which a grade is taken."""


@dataclass(frozen=True)
class Road:
    """Lengths are metres and slopes per cent. NaN is unknown, and pairs are the right side, then the left."""

    stations: slice
    width: float
    measured_share: float
    border_kinds: tuple[str, ...]
    grade: float
    max_grade: float
    cross_slope: float
    curvature: float
    max_curvature: float
    length_3d: float
    centreline: list[np.ndarray]
    """(n, 3) pieces. They have every vertex of the mapped line."""
    borders: tuple[list[np.ndarray], ...]
    outline: list[np.ndarray]
    """Closed rings, which may cross themselves in a tight bend."""


def grades(sections: Measurements) -> np.ndarray:
    """(s,) per cent, rising in the direction of the line."""
    stations = sections.stations
    first, last = stations.measure[np.array(stations.ends)]
    return np.where(last - first >= SHORTEST, 100 * stations.slope(sections.height, GRADE_REACH), np.nan)


def road(sections: Measurements, grade: np.ndarray, feature: int) -> Road:
    """What the sections say of one feature. `grade` is from `grades`."""
    graph = sections.graph
    own = slice(*np.searchsorted(graph.stop_feature, [feature, feature + 1]))
    weight, line = graph.stop_share[own] / graph.stop_share[own].sum(), graph.stop_line[own]
    offset = sections.borders.offset[:, own]
    offset = np.where((np.isfinite(offset) @ weight >= LEAST_MEASURED)[:, None], offset, np.nan)
    width = offset[1] - offset[0]
    measured = float(np.isfinite(width) @ weight)
    if measured < LEAST_MEASURED:
        width = width * np.nan
    right, left = sections.axis[own] + sections.normal[own] * offset[..., None]

    centreline = _centreline(sections, own)
    steps = np.concatenate([np.diff(piece, axis=0) for piece in centreline] or [np.empty((0, 3))])
    length = np.hypot(steps[:, 0], steps[:, 1]).sum()
    is_whole = length > 0 and np.isfinite(sections.height[own]).all()
    curvature = np.abs(sections.curvature[own])
    return Road(
        stations=own,
        width=float(median(width)),
        measured_share=measured,
        border_kinds=tuple(
            KINDS[np.bincount(kinds[np.isfinite(side)], minlength=UNKNOWN + 1).argmax()]
            for kinds, side in zip(sections.borders.kind[:, own], offset, strict=True)
        ),
        grade=100 * steps[:, 2].sum() / length if length >= SHORTEST else np.nan,
        max_grade=np.fmax.reduce(np.abs(grade[own])),
        cross_slope=100 * float(median(np.abs(sections.fall[:, own]).mean(axis=0))),
        curvature=float(curvature @ weight),
        max_curvature=float(curvature.max()),
        length_3d=np.linalg.norm(steps, axis=1).sum() if is_whole else np.nan,
        centreline=centreline,
        borders=tuple([side[run] for run in _runs(np.isfinite(side[:, 0]), line)] for side in (right, left)),
        outline=[
            np.concatenate([right[run], left[run][::-1], right[run][:1]]) for run in _runs(np.isfinite(width), line)
        ],
    )


def _runs(known: np.ndarray, line: np.ndarray) -> list[slice]:
    """The stretches of at least two known stations that lie on one line."""
    return [slice(start, stop + 1) for start, stop in spans(known[:-1] & known[1:] & (line[:-1] == line[1:]))]


def _centreline(sections: Measurements, own: slice) -> list[np.ndarray]:
    graph = sections.graph
    lines, stop, height = graph.chains.lines, graph.stop[own], sections.height[own]
    pieces = []
    for run in _runs(np.isfinite(height), graph.stop_line[own]):
        vertices = lines.measure[slice(*np.searchsorted(lines.measure, stop[run][[0, -1]]))]
        measure = np.union1d(stop[run], vertices)
        pieces.append(np.column_stack([lines.at(measure), np.interp(measure, stop[run], height[run])]))
    return pieces
