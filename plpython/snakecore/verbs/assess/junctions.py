"""The check of junctions. No ribbon shows inside one, so the roads around it must say where it is."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import norm
from snakecore.geometry.stations import Stations
from snakecore.model import Tick
from snakecore.verbs.assess.assignment import Part
from snakecore.verbs.assess.objections import Objection
from snakecore.verbs.assess.ridges import REACH

AREA = 7.0
"""Metres along each road that belong to the junction."""
APPROACH = 24.0
"""Metres from the junction within which a road shows where it is heading."""
LEAST_STATIONS = 4
"""Stations with evidence that a road needs near a junction to show where it is heading."""
MARGIN = 1.0
"""Metres beyond the tolerance from which a junction is clearly elsewhere."""
SURROUNDINGS = (20.0, 80.0)
"""Metres around a junction from which roads vote on its place: for an error of its own, and of the whole map."""
VOTE_REACH = 3.0
"""Metres from a piece of road within which a shift must bring the line to get that piece's vote."""
UNDECIDED = (4.0, 10.0)
"""Metres of piece by which another place must win each vote. Along a straight road all places are equal."""
_AXIS = np.arange(-REACH, REACH + 0.1, 1.0, dtype=np.float32)
SHIFTS = np.stack(np.meshgrid(_AXIS, _AXIS), axis=-1).reshape(-1, 2)


def junction_areas(chains: Chains, stations: Stations) -> np.ndarray:
    """(stations,) whether each lies in one."""
    inside = np.zeros(len(stations), bool)
    for _, near in _around(chains, stations, AREA):
        inside[near] = True
    return inside


def missed_junctions(chains: Chains, stations: Stations, offset: np.ndarray, tolerance: float) -> Iterator[Objection]:
    """Arms whose road is lost before the junction, while heading past it.

    `offset` is that of the road from each station, and NaN where none lies within the tolerance.
    """
    for cut, near in _around(chains, stations, APPROACH):
        away, found = stations.measure[near] - cut, np.isfinite(offset[near])
        if found.all() or not found.any():
            continue
        for side in (away < 0, away > 0):
            known, arm = side & found, np.flatnonzero(side & (np.abs(away) <= AREA))
            if known.sum() >= LEAST_STATIONS and np.abs(away[known]).min() > AREA / 2:
                x, y = away[known], offset[near][known]
                slope = (x - x.mean()) @ y / ((x - x.mean()) ** 2).sum()
                if abs(y.mean() - slope * x.mean()) > tolerance + MARGIN:
                    run = slice(near.start + arm[0], near.start + arm[-1] + 1)
                    yield Objection("junction", run, float(stations.share[run].sum()))


def displaced(
    places: np.ndarray, parts: Sequence[Part], stations: Stations, tolerance: float, tick: Tick
) -> np.ndarray:
    """For (n, 2) places, whether the lines around would fit the road pieces better if all were shifted.

    A road that is displaced along itself still fits, and only the roads across it can tell.
    """
    result = np.zeros(len(places), bool)
    beyond, far = norm(SHIFTS) > tolerance, norm(SHIFTS) > tolerance + MARGIN
    if not parts:
        return result
    # Every other point votes for two.
    station, offset = (np.concatenate([getattr(part, name) for part in parts])[::2] for name in ("station", "offset"))
    # A vote is 1 less the square of (normal, -offset) times (shift, 1), which is linear in the products of their terms.
    lines, shifts = np.column_stack([stations.normal[station], -offset]) / VOTE_REACH, np.insert(SHIFTS, 2, 1, axis=1)
    lines, shifts = (np.einsum("ni,nj->nij", each, each).reshape(-1, 9).astype(np.float32) for each in (lines, shifts))
    lines, shifts = np.eye(9, dtype=np.float32)[-1] - lines, shifts.T.copy()
    xy, metres = stations.xy[station], 2 * stations.share[station].astype(np.float32)
    tree, nothing = KDTree(xy), np.zeros(len(SHIFTS), np.float32)
    # Places in the same square share most of their voters.
    square = np.unique(places // (2 * SURROUNDINGS[-1]), axis=0, return_inverse=True)[1].ravel()
    for group in (np.flatnonzero(square == number) for number in np.unique(square)):
        tick()
        middle = places[group].mean(axis=0)
        near = np.array(tree.query_ball_point(middle, SURROUNDINGS[-1] + norm(places[group] - middle).max()), int)
        distance = cdist(places[group], xy[near])
        near, distance = near[voting := (distance <= SURROUNDINGS[-1]).any(axis=0)], distance[:, voting]
        fit = lines[near] @ shifts
        weight = np.concatenate([(distance <= reach) * metres[near] for reach in SURROUNDINGS])
        votes = (weight @ np.maximum(fit, nothing, out=fit)).reshape(len(SURROUNDINGS), len(group), -1)
        lead = votes[..., far].max(axis=2) - votes[..., ~beyond].max(axis=2)
        result[group] = (lead.T > UNDECIDED).any(axis=1)
    return result


def _around(chains: Chains, stations: Stations, reach: float) -> Iterator[tuple[float, slice]]:
    """Each junction's measure on each of its lines, and that line's stations within reach."""
    cuts = chains.cut[np.bincount(chains.cut_knot)[chains.cut_knot] > 1]
    line = chains.lines.line_at(cuts)
    start = np.maximum(np.searchsorted(stations.measure, cuts - reach), stations.first[line])
    stop = np.minimum(np.searchsorted(stations.measure, cuts + reach), stations.first[line + 1])
    return zip(cuts.tolist(), map(slice, start.tolist(), stop.tolist()), strict=True)
