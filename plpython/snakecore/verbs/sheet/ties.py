"""Where points lay on tracks, and where that takes them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snakecore.geometry import nearby
from snakecore.geometry.chains import SAME_PLACE
from snakecore.geometry.contacts import TOUCHING, contacts, crossings
from snakecore.geometry.graph import norm
from snakecore.geometry.lines import at_positions
from snakecore.verbs.sheet.tracks import LINE, OUTLINE, REROUTED, WAITING, Track

PARALLEL = 0.05
"""The sine of the angle below which two lines run side by side."""


@dataclass(frozen=True)
class Ties:
    """One entry for each point and each place at which a track passed it. A point follows its first entry."""

    point: np.ndarray
    track: np.ndarray
    was_vertex: np.ndarray
    along: np.ndarray
    """Metres along the track as it was."""
    position: np.ndarray
    """On the track as it is."""
    target: np.ndarray
    """(k, 2) the coordinates there, or those of the point itself if the place has not moved."""

    @property
    def is_torn(self) -> np.ndarray:
        """The point goes with another track, which this one no longer meets."""
        return norm(self.target - self.target[np.searchsorted(self.point, self.point)]) > TOUCHING

    @classmethod
    def of(cls, points: np.ndarray, tracks: Sequence[Track]) -> "Ties":
        """A point on several lines stays on all, as the corner of a field does where a road crosses a brook."""
        met = contacts(points, [track.before for track in tracks])
        rank = np.array([2 * track.rank + (not track.has_moved) for track in tracks], int)[met.line]
        # Lines know better where they meet than an outline does, which may have no vertex there.
        is_node = np.bincount(met.point, rank // 2 == LINE)[met.point] > 1
        rank[is_node & (rank // 2 == OUTLINE)] = 2 * WAITING
        # Of two lines that run side by side within the tolerance, a point on the very one belongs to that alone.
        best = np.lexsort((met.gap, met.point))[np.searchsorted(met.point, met.point)]
        is_beside = (met.gap[best] < SAME_PLACE) & (met.gap >= SAME_PLACE) & (rank // 2 == rank[best] // 2)
        order = np.lexsort((rank, met.point))
        order = order[~(is_beside & (np.abs(np.sin(met.heading - met.heading[best])) < PARALLEL))[order]]
        point, number, rank, position = met.point[order], met.line[order], rank[order] // 2, met.position[order]
        along, image, target = np.zeros(len(point)), np.zeros(len(point)), points[point]
        entries = groups(number)

        def place(track: Track, own: np.ndarray) -> None:
            along[own] = track.along(position[own])
            image[own] = track.image(along[own])
            was, now = at_positions(track.before, position[own]), at_positions(track.after, image[own])
            target[own] = np.where((norm(now - was) > SAME_PLACE)[:, None], now, points[point[own]])

        for index, own in entries.items():
            place(tracks[index], own)
        first = np.searchsorted(point, point)
        parted = np.unique(point[(rank[first] == LINE) & (rank == LINE) & (target != target[first]).any(axis=1)])
        nodes = np.flatnonzero(np.isin(point, parted) & (rank == LINE))
        anchored, is_shared = list(tracks), np.bincount(point)[point] > 1
        meetings = _meetings(tracks, point[nodes], number[nodes], target[nodes])
        for node, (_, metres) in meetings.items():
            index, own = number[nodes[node]], entries[number[nodes[node]]]
            anchored[index] = anchored[index].anchored(along[nodes[node]], metres, along[own[is_shared[own]]])
        for index in np.unique(number[nodes[list(meetings)]]).tolist():
            place(anchored[index], entries[index])
        for node, (xy, metres) in meetings.items():
            new = tracks[number[nodes[node]]].new
            target[nodes[node]], image[nodes[node]] = xy, np.interp(metres, new, np.arange(len(new)))
        has_met = np.isin(np.arange(len(point)), nodes[list(meetings)])
        order = np.lexsort((~has_met, point))
        return cls(*(each[order] for each in (point, number, position % 1 == 0, along, image, target)))


def groups(labels: np.ndarray) -> dict[int, np.ndarray]:
    """The indices that have each label."""
    order = np.argsort(labels, kind="stable")
    values, first = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, first[1:]), strict=False))


def _meetings(
    tracks: Sequence[Track], point: np.ndarray, number: np.ndarray, image: np.ndarray
) -> dict[int, tuple[np.ndarray, float]]:
    """For ties whose (k, 2) images disagree: the place that most of their tracks share, and its metres along each."""
    involved, local = np.unique(number, return_inverse=True)
    lines = [tracks[index].after for index in involved]
    places = np.r_[image, crossings(lines).xy]
    met, tree, result = contacts(places, lines, 10 * SAME_PLACE), nearby.tree(places), {}
    bounds = np.searchsorted(met.point, np.arange(len(places) + 1))
    for own in groups(point).values():
        middle = image[own].mean(axis=0)
        near = tree.query_ball_point(middle, max(REROUTED, norm(image[own] - middle).max() + TOUCHING))
        passing = [own[np.isin(local[own], met.line[bounds[each] : bounds[each + 1]])] for each in near]
        # Where a junction of roads has parted from one of brooks, a road's crossing with a brook goes before either.
        shared = [(-len(set(local[ties])), -len(set(map(tuple, image[ties])))) for ties in passing]
        # An image is the very coordinates of a vertex, so it goes before a crossing that was computed there.
        away = norm(places[near] - middle) + TOUCHING * (np.array(near) >= len(image))
        best = near[np.lexsort((*places[near].T, away, *np.transpose(shared)))[0]]
        for tie in own.tolist():
            on = np.arange(bounds[best], bounds[best + 1])
            on = met.position[on[met.line[on] == local[tie]]]
            if len(on) == 1:
                new = tracks[number[tie]].new
                result[tie] = places[best], float(np.interp(on[0], np.arange(len(new)), new))
    return result
