"""Mends the places at which a move would fold a polygon over, or make a line cross itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from snakecore.geometry.contacts import crossings, signed_area
from snakecore.geometry.graph import dot, norm
from snakecore.geometry.lines import at_positions
from snakecore.geometry.unfolding import Unfolding
from snakecore.model import Line, Tick
from snakecore.verbs.sheet.warp import Mesh

WIDEST = 32.0
"""Metres. If it does not help to move so much of the land with its line, the border leaves the line at the fold."""
ATTEMPTS = 30

Faults = Callable[[dict[int, Line]], dict[int, np.ndarray]]
"""From the new form of some paths, by their number: for each feature that they make invalid, one (2,) place where."""


@dataclass(frozen=True)
class Remedies:
    """The places that move as one piece."""

    beside: Unfolding
    """Only for what lies on no track."""
    across: Unfolding
    """For everything, where two lines that border a polygon have come to cross."""

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]]) -> "Remedies":
        places = [
            [(np.array(row[2:4]), row[1], np.array(row[4:])) for row in rows if row[0] == kind] for kind in (0, 1)
        ]
        return cls(*map(Unfolding, places))

    def rows(self) -> list[list[float]]:
        """Whether it is `across`, the radius, x, y, dx and dy of each, in the order in which all blocks apply them."""
        kinds = enumerate((self.beside, self.across))
        return sorted(
            [kind, size, *xy.tolist(), *move.tolist()] for kind, each in kinds for xy, size, move in each.places
        )

    def applied(self, mesh: Mesh) -> Mesh:
        for unfolding, reaches_tracks in ((self.beside, False), (self.across, True)):
            if unfolding.places:
                mesh = _refined(mesh, unfolding, reaches_tracks)
                move = mesh.after - mesh.before
                mended = unfolding.apply(mesh.before, move)
                gives_way = (mended != move).any(axis=1) & (reaches_tracks & mesh.may_leave | ~mesh.is_tied)
                mesh = replace(mesh, after=np.where(gives_way[:, None], mesh.before + mended, mesh.after))
                is_bent = gives_way | np.r_[False, gives_way[:-1]] | np.r_[gives_way[1:], False]
                mesh = replace(mesh, is_spare=mesh.is_spare & ~is_bent)
        return mesh.rigid()


def unfolded(
    mesh: Mesh, feature: np.ndarray, remedies: Remedies, faults: Faults, tick: Tick
) -> tuple[dict[int, Line], Remedies, np.ndarray]:
    """The paths that move, the remedies with those that were added, and (n, 2) the folds that none has mended.

    `feature` (paths,) is the feature of each path, or -1 where another block answers for it.
    """
    checked: dict[int, Line] = {}
    for _ in range(ATTEMPTS):
        tick()
        mended = remedies.applied(mesh)
        lines = {path: line for path, line in mended.lines().items() if feature[path] >= 0}
        changed = [
            path for path, line in lines.items() if path not in checked or not np.array_equal(line.xy, checked[path].xy)
        ]
        is_changed = np.isin(feature, feature[changed])
        invalid = faults({path: line for path, line in lines.items() if is_changed[path]})
        checked = {path: line for path, line in lines.items() if feature[path] not in invalid}
        if not invalid:
            return lines, remedies, np.empty((0, 2))
        folds = np.concatenate([_folds(mended.take(feature[mended.path] == each), xy) for each, xy in invalid.items()])
        for xy, radius, _ in remedies.beside.places:
            folds[norm(folds[:, :2] - xy) < 3 * radius, 4] += radius >= WIDEST
        for unfolding, chosen in ((remedies.beside, folds[:, 4] == 0), (remedies.across, folds[:, 4] > 0)):
            unfolding.add(folds[chosen, :2], folds[chosen, 2:4])
        remedies = Remedies.of(remedies.rows())
        if max(row[1] for row in remedies.rows()) > 4 * WIDEST:
            break
    return lines, remedies, folds[:, :2]


def is_turned_over(path: np.ndarray, line: Line) -> bool:
    """Whether a ring has collapsed, or changed its direction. It is then valid, but lies on its neighbours."""
    return bool(signed_area(path)) and (len(line.xy) < 4 or signed_area(path) * signed_area(line.xy) <= 0)


def _folds(own: Mesh, place: np.ndarray) -> np.ndarray:
    """(n, 5) for each fold of a feature: where it was, the move that mends it, and whether both sides are tied."""
    first = np.unique(own.path, return_index=True)[1]
    met = crossings(np.split(own.after, first[1:]))
    position = (first[met.line] + met.position)[(met.position % 1 > 0).any(axis=1)]
    if len(position):
        is_tied = own.runs_along[position.astype(int)]
    else:
        tied = np.flatnonzero(own.is_tied) if own.is_tied.any() else np.arange(len(own.path))
        distance = norm(own.after - place)
        position = np.array([[distance.argmin(), tied[distance[tied].argmin()]]], float)
        is_tied = own.is_tied[position.astype(int)]
    loose, leading = np.where(is_tied[:, :1], position[:, ::-1], position).T
    move = at_positions(own.after - own.before, leading)
    return np.column_stack([at_positions(own.before, loose), move, is_tied.all(axis=1)])


def _refined(mesh: Mesh, unfolding: Unfolding, reaches_tracks: bool) -> Mesh:
    """With vertices at which the edges near each place can bend."""
    is_open = (mesh.path[1:] == mesh.path[:-1]) & (reaches_tracks | ~mesh.runs_along[:-1])
    edge = np.flatnonzero(is_open & ((mesh.piece[1:] < 0) | (mesh.piece[1:] != mesh.piece[:-1])))
    # An edge is worked on in one direction, whichever way the rings that share it run.
    step = mesh.before[edge + 1] - mesh.before[edge]
    backwards = (step[:, 0] < 0) | ((step[:, 0] == 0) & (step[:, 1] < 0))
    start, end = edge + backwards, edge + ~backwards
    origin, step = mesh.before[start], mesh.before[end] - mesh.before[start]
    length, found = np.maximum(norm(step), 1e-9), []
    for centre, radius, _ in unfolding.places:
        foot = dot(centre - origin, step) / length**2
        near = np.flatnonzero(norm(origin + step * foot.clip(0, 1)[:, None] - centre) < 3 * radius)
        shares = foot[near, None] + np.array([-3, -1, 1, 3]) * radius / length[near, None]
        inside = np.minimum(shares, 1 - shares) * length[near, None] > radius / 4
        found.append(np.column_stack([near[np.nonzero(inside)[0]], shares[inside]]))
    which, share = np.unique(np.concatenate(found), axis=0).T
    which = which.astype(int)
    a, b = start[which], end[which]
    before, after = (xy[a] + share[:, None] * (xy[b] - xy[a]) for xy in (mesh.before, mesh.after))
    return mesh.split(edge[which], np.where(backwards[which], 1 - share, share), before, after)
