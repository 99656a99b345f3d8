"""Which vertex of a moved line or ring stands for which vertex of the delivered one.

NAS cuts a border into curves, and each object on that border repeats them. A moved border has other vertices, but all
its objects must still cut it at the same ones. So the nodes of the map are matched first, by the objects that meet in
them. Between two nodes a cut depends only on that stretch, and not on the direction in which an object runs along it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import pairwise

import numpy as np
import shapely


@dataclass(frozen=True)
class Course:
    """A point, line or ring as it was loaded and as it is. Vertices are complex numbers."""

    old: np.ndarray
    new: np.ndarray
    nodes: list[tuple[int, int]]
    """The index of each node in both, from the first vertex to the last."""

    def cuts(self, old_cuts: Sequence[int]) -> list[int]:
        """The new index for each of some rising old ones. Two are equal only where too few vertices are left."""
        wanted, found = np.asarray(old_cuts), dict(self.nodes)
        for (a, c), (b, d) in pairwise(self.nodes):
            if len(inner := wanted[wanted.searchsorted(a, "right") : wanted.searchsorted(b)]):
                cuts = c + _cuts_of_stretch(self.old[a : b + 1], self.new[c : d + 1], inner - a)
                found.update(zip(inner.tolist(), cuts.tolist(), strict=True))
        return [found[index] for index in old_cuts]


@dataclass(frozen=True)
class Drawing:
    """A changed object. It has `courses` if it still has the parts and rings that it had."""

    start: complex
    """The first vertex as it was loaded."""
    dimension: int
    parts: list[list[np.ndarray]]
    courses: list[Course]


def drawings(
    old: Sequence[shapely.Geometry], new: Sequence[shapely.Geometry], chosen: Sequence[int]
) -> Iterator[Drawing]:
    """For the chosen objects of a whole map."""
    before, after = [_parts(shape) for shape in old], [_parts(shape) for shape in new]
    old_nodes, new_nodes = _nodes(before), _nodes(after)
    for index in chosen:
        courses, dimension = [], int(shapely.get_dimensions(new[index]))
        if dimension == shapely.get_dimensions(old[index]) and [*map(len, before[index])] == [*map(len, after[index])]:
            paths = _paths(before[index]), _paths(after[index]), old_nodes[index], new_nodes[index]
            courses = [Course(a, b, _matched(c, d, len(a), len(b))) for a, b, c, d in zip(*paths, strict=True)]
        yield Drawing(before[index][0][0][0], dimension, after[index], courses)


def _parts(shape: shapely.Geometry) -> list[list[np.ndarray]]:
    parts = (part for part in getattr(shape, "geoms", [shape]) if not part.is_empty)
    rings = ([part.exterior, *part.interiors] if isinstance(part, shapely.Polygon) else [part] for part in parts)
    return [[shapely.get_coordinates(ring).view(complex)[:, 0] for ring in part] for part in rings]


def _paths(parts: list[list[np.ndarray]]) -> list[np.ndarray]:
    return [path for part in parts for path in part]


def _nodes(objects: list[list[list[np.ndarray]]]) -> list[list[dict[int, int]]]:
    """For each path of each object, its inner vertices at which another object joins, leaves or ends.

    Each has a hash of the objects that meet there.
    """
    paths = [_paths(parts) for parts in objects]
    sizes = np.array([len(path) for own in paths for path in own])
    owner = np.repeat(np.repeat(np.arange(len(paths)), [len(own) for own in paths]), sizes)
    vertex = np.unique(np.concatenate([path for own in paths for path in own]), return_inverse=True)[1]
    passing, ending = np.random.default_rng(0).integers(2**40, size=(2, len(paths)))
    last = np.cumsum(sizes) - 1
    is_end = np.isin(np.arange(len(vertex)), [last, last - sizes + 1])

    def met(keys: np.ndarray, hashes: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(keys, return_inverse=True)
        np.add.at(sums := np.zeros(len(distinct), np.int64), which, hashes)
        return sums[which]

    at_vertex = met(vertex, passing[owner] + ending[owner] * is_end)
    following = np.roll(vertex, -1)
    edge = np.minimum(vertex, following) * len(vertex) + np.maximum(vertex, following)
    edge[last] = -1
    on_edge = met(edge, passing[owner])
    is_node = ((at_vertex != on_edge) | (at_vertex != np.roll(on_edge, 1))) & ~is_end
    marks = iter(np.split(np.where(is_node, at_vertex, 0), last[:-1] + 1))
    return [
        [{int(at): int(mark[at]) for at in np.flatnonzero(mark)} for _, mark in zip(own, marks, strict=False)]
        for own in paths
    ]


def _matched(old: dict[int, int], new: dict[int, int], old_size: int, new_size: int) -> list[tuple[int, int]]:
    old_at, new_at = list(old), list(new)
    blocks = SequenceMatcher(None, [*old.values()], [*new.values()], autojunk=False).get_matching_blocks()
    pairs = [(old_at[a + n], new_at[b + n]) for a, b, size in blocks for n in range(size)]
    return [(0, 0), *pairs, (old_size - 1, new_size - 1)]


def _cuts_of_stretch(old: np.ndarray, new: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The vertices at about the same shares of the length, each a different one while they last."""
    if len(old) == len(new):
        return cuts
    if [(z.real, z.imag) for z in old[:2]] > [(z.real, z.imag) for z in old[:-3:-1]]:
        return len(new) - 1 - _cuts_of_stretch(old[::-1], new[::-1], len(old) - 1 - cuts[::-1])[::-1]
    nearest = np.interp(shares(old)[cuts], shares(new), np.arange(len(new))).round().astype(int)
    if (spare := len(new) - 2 - len(cuts)) < 0:
        return nearest
    rank = np.arange(1, len(cuts) + 1)
    return rank + np.maximum.accumulate(np.clip(nearest - rank, 0, spare))


def shares(path: np.ndarray) -> np.ndarray:
    """How much of its length lies before each vertex, from 0 to 1."""
    lengths = np.concatenate([[0], np.cumsum(np.abs(np.diff(path)))])
    return lengths / (lengths[-1] or 1)
