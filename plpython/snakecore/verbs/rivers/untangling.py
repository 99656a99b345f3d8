"""What keeps outlines from crossing, and polygons valid.

The remedies come in the order of what they give up. A small loop is drawn together. Other crossings fall back, little
by little, from the decided course to the mapped shape. Where even that folds, the move becomes a plain translation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry import conflicts
from snakecore.geometry.chains import interpolate, ramps
from snakecore.geometry.contacts import signed_area
from snakecore.geometry.graph import norm
from snakecore.geometry.rebuild import rebuild
from snakecore.geometry.unfolding import Unfolding
from snakecore.model import Line, Tick
from snakecore.verbs.rivers.cuts import Holds
from snakecore.verbs.rivers.islets import afloat, find_islets

Rings = dict[int, tuple[Line, ...]]
"""The new rings of some polygons, by index."""
Faults = Callable[[Rings], np.ndarray]
"""Gives the (n, 2) places at which those polygons are not valid."""

ROUNDS = 40
"""How often the remedies are applied before the polygons are left as mapped."""
LARGEST_LOOP = 8.0
"""Metres from a crossing within which a loop must lie to be drawn together."""
FALLBACK_STEP = 0.25
"""The share of the way to the mapped shape by which a crossing falls back in each round."""
FALLBACK_LENGTH = 9.0
"""Metres along the outline over which that fades, besides as many as lie between the two courses."""
NEAR_PIN = 20.0
"""Metres along the outline from a node that stays, within which a fold is undone by staying too."""
_PIECE = 5.0
"""Metres of segment that one entry of the index of segments stands for."""


@dataclass(frozen=True)
class Untangling:
    holds: Holds
    faults: Faults
    tolerance: float
    """Metres below which a bend gets no vertex."""
    tick: Tick

    def run(self, wanted: np.ndarray, safe: np.ndarray, redrawn: np.ndarray) -> tuple[np.ndarray, list[Line]]:
        """An (n, 2) displacement near the wanted one that leaves all valid, and all lines as it leaves them.

        `safe` (n, 2) keeps the mapped shape, and the `redrawn` (n,) nodes have left it.
        """
        outline, graph = self.holds.outline, self.holds.outline.graph
        islets, unfolding = find_islets(outline, redrawn | self.holds.pinned), Unfolding()
        near_pin = np.isfinite(graph.distance_to(self.holds.pinned, NEAR_PIN))
        first = np.searchsorted(graph.chains.lines.feature, np.arange(len(graph.chains.feature_fixed) + 1))
        wanted, redrawn = wanted.copy(), redrawn.copy()
        kept, tried = np.ones(len(graph)), np.zeros(len(graph), bool)
        for _ in range(ROUNDS):
            self.tick()
            blend = safe + kept[:, None] * (wanted - safe)
            displacement = afloat(self.holds, islets, self.holds.enforced(unfolding.apply(graph.xy, blend)))
            lines = rebuild(graph, displacement, self.tolerance, redrawn * np.minimum(2 * kept, 1))
            stops = self._new_crossings(lines)
            loops = self._loops(stops, displacement, tried)
            for nodes in loops:
                start, end = (graph.xy + displacement)[nodes[[0, -1]]]
                wanted[nodes] = np.linspace(start, end, len(nodes)) - graph.xy[nodes]
                kept[nodes], tried[nodes], redrawn[nodes] = 1, True, True
            if loops:
                continue
            folds = np.r_[graph.stop_node[stops.ravel()], self._turned(lines)]
            if not len(folds):
                moving = np.flatnonzero(graph.largest_by_feature(norm(displacement)) > 0).tolist()
                rings = {index: tuple(lines[first[index] : first[index + 1]]) for index in moving}
                folds = self._around(self.faults(rings), displacement)
                if not len(folds):
                    return displacement, lines
            departure = kept * norm(wanted - safe)
            spent = np.unique(folds[self._largest_nearby(folds, departure) < 0.01])
            unfolding.add(graph.xy[spent], displacement[spent] * ~near_pin[spent, None])
            length = FALLBACK_LENGTH + norm(wanted - safe)
            distance = graph.distance_to(np.bincount(folds, minlength=len(graph)) > 0, length.max())
            kept = (kept - FALLBACK_STEP * (1.3 - 1.3 * distance / length).clip(0, 1)).clip(0)
        return np.zeros_like(wanted), self._mapped

    def _largest_nearby(self, folds: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each fold, the largest of the (n,) values at the folds within `NEAR_PIN` metres of it."""
        xy = self.holds.outline.graph.xy[folds]
        return np.array([values[folds[near]].max() for near in KDTree(xy).query_ball_point(xy, NEAR_PIN)])

    def _around(self, faults: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        """The nodes at fault for these (k, 2) places: the nearest, and those that have moved past it."""
        graph = self.holds.outline.graph
        if not len(faults):
            return np.empty(0, int)
        nearest = KDTree(graph.xy + displacement).query(faults)[1]
        passed = [
            norm(graph.xy + displacement / 2 - graph.xy[node] - displacement[node] / 2)
            < norm(displacement - displacement[node]) / 2
            for node in nearest
        ]
        return np.r_[nearest, np.flatnonzero(np.any(passed, axis=0))]

    def _loops(self, stops: np.ndarray, displacement: np.ndarray, tried: np.ndarray) -> list[np.ndarray]:
        """The nodes of each small loop among the (k, 2) stops that cross, with one more node at either end."""
        graph, loops = self.holds.outline.graph, []
        busy = np.zeros(len(graph), bool)
        for low, high in sorted(np.sort(stops, axis=1).tolist(), key=lambda pair: pair[0] - pair[1]):
            span = slice(max(low - 1, 0), high + 2)
            nodes, line = graph.stop_node[span], graph.stop_line[span]
            if line[0] != line[-1] or tried[nodes].all() or busy[nodes[1:-1]].any():
                continue
            xy = graph.xy[nodes] + displacement[nodes]
            movable = self.holds.outline.searching[nodes] & ~self.holds.pinned[nodes] & (graph.degree[nodes] == 2)
            reachable = norm(np.linspace(xy[0], xy[-1], len(nodes)) - graph.xy[nodes]).max() <= self.holds.radius
            if movable[1:-1].all() and reachable and norm(xy - xy[1]).max() < LARGEST_LOOP:
                loops.append(nodes)
                busy[nodes] = True
        return loops

    def _turned(self, lines: list[Line]) -> np.ndarray:
        """The nodes of the rings that have turned inside out."""
        graph = self.holds.outline.graph
        turned = [
            index
            for index, (new, old) in enumerate(zip(lines, self._mapped, strict=True))
            if (old.xy[0] == old.xy[-1]).all() and signed_area(new.xy) * signed_area(old.xy) < 0
        ]
        return graph.stop_node[np.isin(graph.stop_line, turned)]

    def _new_crossings(self, lines: list[Line]) -> np.ndarray:
        """(k, 2) the stops nearest to each crossing that the map does not have."""
        graph, measure = self.holds.outline.graph, self._crossings(lines)
        if len(measure) and len(self._mapped_crossings):
            middle = graph.chains.lines.at(measure.ravel()).reshape(-1, 2, 2).mean(axis=1)
            distance, same = KDTree(middle).query(self._mapped_crossings)
            measure = np.delete(measure, same[distance <= conflicts.SAME_CROSSING], axis=0)
        return np.searchsorted((graph.stop[1:] + graph.stop[:-1]) / 2, measure)

    @cached_property
    def _mapped(self) -> list[Line]:
        lines = self.holds.outline.graph.chains.lines
        return [Line(np.arange(len(xy), dtype=float), xy) for xy in np.split(lines.xy, lines.first[1:-1])]

    @cached_property
    def _mapped_crossings(self) -> np.ndarray:
        """(k, 2) their coordinates."""
        graph = self.holds.outline.graph
        still = rebuild(graph, np.zeros_like(graph.xy), self.tolerance)
        return graph.chains.lines.at(self._crossings(still)[:, 0])

    def _crossings(self, lines: list[Line]) -> np.ndarray:
        """(k, 2) the measures on the mapped lines at which these lines cross. A shared segment counts once."""
        mapped = self.holds.outline.graph.chains.lines
        line = np.repeat(np.arange(len(lines)), [len(each.xy) for each in lines])
        position = np.concatenate([each.position for each in lines]) + mapped.first[line]
        measure = np.interp(position, np.arange(len(mapped.xy)), mapped.measure)
        xy = np.concatenate([each.xy for each in lines])
        name = np.unique(xy @ [1, 1j], return_inverse=True)[1]
        start = np.flatnonzero((line[1:] == line[:-1]) & (name[1:] != name[:-1]))
        ends = np.column_stack([name[start], name[start + 1]])
        start = start[np.unique(np.sort(ends, axis=1) @ [len(xy), 1], return_index=True)[1]]
        pieces = np.ceil(norm(xy[start + 1] - xy[start]) / _PIECE).astype(int)
        segment, rank = ramps(pieces + 1)
        values = interpolate(
            start[segment] + rank / pieces[segment], np.arange(len(xy)), np.column_stack([xy, measure])
        )
        # The pieces of two segments that meet must share that point, or they would seem to cross there.
        point = np.unique(values[:, :2] @ [1, 1j], return_index=True, return_inverse=True)
        piece = np.flatnonzero(rank < pieces[segment])
        pairs = conflicts.crossings(np.column_stack([point[2][piece], point[2][piece + 1]]), values[point[1], :2])
        pairs = piece[pairs]
        return (values[pairs, 2] + values[pairs + 1, 2]) / 2
