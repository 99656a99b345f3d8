"""Assigns pieces to a line, clips them to it, and tests what is left against the model (sections 3.4.1 to 3.4.3)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.chains import interpolate
from snakecore.geometry.graph import arc_length, dot, norm
from snakecore.geometry.stations import SPACING, Stations, spans
from snakecore.model import Tick
from snakecore.verbs.assess import geometry, topology
from snakecore.verbs.assess.model import ROAD, TREES, Criteria, Piece
from snakecore.verbs.assess.ridges import REACH
from snakecore.verbs.assess.uncertainty import ROAD_PIECE, TREE_ROW

USUAL_WIDTH = 5.0
"""Metres of width that a road is taken to have if the layer states none."""
TRUNK = 1.0
NEAREST_ROW, FARTHEST_ROW = 1.0, 10.0
"""Metres from the road's border within which a row of trees belongs to it."""
LONGEST_PART = 60.0
"""Metres of road that are tested at once, so that one bad bend does not condemn a kilometre."""
STEEPEST = 0.7
"""The sine of the angle above which a piece crosses the line and does not run along it."""


@dataclass(frozen=True)
class Part:
    """Some of a piece, projected onto a line."""

    piece: Piece
    xy: np.ndarray
    """(n, 2)"""
    station: np.ndarray
    """(n,) the nearest to each point."""
    foot: np.ndarray
    """(n, 2) on the line."""
    offset: np.ndarray
    """(n,) metres to the left of the line."""

    def __getitem__(self, points: slice | np.ndarray) -> "Part":
        return Part(self.piece, self.xy[points], self.station[points], self.foot[points], self.offset[points])

    @property
    def stations(self) -> np.ndarray:
        """All that it runs along."""
        own = self.station.tolist()
        return np.array(sorted({*own, *(min(a, b) + 1 for a, b in pairwise(own) if 1 < abs(a - b) < 4)}))

    def where(self, chosen: np.ndarray) -> Iterator["Part"]:
        """The unbroken runs of at least two chosen points."""
        return (self[start:end] for start, end in spans(chosen) if end - start > 1)


def distribute(pieces: Sequence[Piece], stations: Stations, tick: Tick) -> list[list[Piece]]:
    """For each line, the pieces that enter its corridor, with evenly spaced points."""
    by_line: list[list[Piece]] = [[] for _ in stations.lines.feature]
    tree = KDTree(stations.xy)
    for piece in pieces:
        tick()
        along = arc_length(piece.xy)
        xy = interpolate(np.linspace(0, along[-1], int(along[-1] / SPACING) + 2), along, piece.xy)
        near = np.concatenate(tree.query_ball_point(xy[::2], REACH + SPACING)).astype(int)
        for line in np.unique(stations.line[near]).tolist():
            by_line[line].append(replace(piece, xy=xy))
    return by_line


def project(pieces: Sequence[Piece], stations: Stations, line: int) -> Iterator[Part]:
    """The parts of the pieces that run along a line, within its corridor and between its ends."""
    if not pieces:
        return
    own, xy = stations.of_line(line), np.concatenate([piece.xy for piece in pieces])
    first = np.cumsum([0, *(len(piece.xy) for piece in pieces)])
    behind, ahead = np.arange(len(xy)) + np.array([[-1], [1]])
    behind[first[:-1]], ahead[first[1:] - 1] = first[:-1], first[1:] - 1
    station, heading = KDTree(stations.xy[own]).query(xy)[1] + own.start, xy[ahead] - xy[behind]
    away, tangent, normal = xy - stations.xy[station], stations.tangent[station], stations.normal[station]
    along, offset = dot(away, tangent), dot(away, normal)
    beyond = ((station == own.start) & (along < -SPACING)) | ((station == own.stop - 1) & (along > SPACING))
    alongside = ~beyond & (norm(away) <= REACH) & (np.abs(dot(heading, normal)) <= STEEPEST * norm(heading))
    foot = stations.xy[station] + tangent * along[:, None]
    for piece, start, stop in zip(pieces, first, first[1:], strict=False):
        yield from Part(piece, xy, station, foot, offset)[start:stop].where(alongside[start:stop])


def fitting(part: Part, width: float | None, criteria: Criteria) -> Iterator[Part]:
    """What of a part lies where the model allows its kind, in lengths that are tested one by one."""
    distance = np.abs(part.offset)
    if part.piece.kind == ROAD:
        chosen = distance <= criteria.tolerance
    else:
        half = (width or USUAL_WIDTH) / 2
        chosen = (distance >= half) & (distance <= half + FARTHEST_ROW)
    for run in part.where(chosen):
        count, parts = len(run.xy), math.ceil(len(run.xy) * SPACING / LONGEST_PART)
        yield from (run[count * n // parts : count * (n + 1) // parts] for n in range(parts))


def weigh(parts: Sequence[Part], widths: Sequence[float | None], criteria: Criteria) -> np.ndarray:
    """(parts, 2) Eq. 3.9 and 3.19, for parts of one kind and length. `widths` are those that the layer states."""
    foot, xy, offset = (np.array([getattr(part, name) for part in parts]) for name in ("foot", "xy", "offset"))
    nearest, farthest, mapped = np.abs(offset).min(axis=1), np.abs(offset).max(axis=1), criteria.uncertainty
    if parts[0].piece.kind == TREES:
        found, border = TREE_ROW, (np.array([width or USUAL_WIDTH for width in widths]) + TRUNK) / 2
        classes = topology.distance_classes(mapped, found, NEAREST_ROW, FARTHEST_ROW)
        placed = topology.disjoint(classes.posteriors(nearest - border), classes.posteriors(farthest - border))
    else:
        pairs = zip((part.piece.width for part in parts), widths, strict=True)
        found, wider = ROAD_PIECE, np.array([own - stated if own and stated else 0.0 for own, stated in pairs])
        classes = topology.distance_classes(mapped, found)
        placed = topology.contains(classes.posteriors(wider / 2 - farthest), classes.posteriors(wider / 2 + farthest))
        placed *= topology.same_width(wider, mapped, found)
    alike = geometry.same_shape(foot, xy, found.axis_sigma) * geometry.same_orientation(foot, xy, found.axis_sigma)
    return np.column_stack([alike, placed])
