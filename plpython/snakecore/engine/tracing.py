"""From the evidence along the mapped lines to their likely courses."""

import numpy as np

from snakecore.engine import courses, field
from snakecore.engine.belief import RIGHT, Belief
from snakecore.engine.candidates import Courses
from snakecore.engine.detours import find_detours
from snakecore.engine.profiles import Profiles
from snakecore.engine.reading import Reader
from snakecore.engine.search import Posterior, search
from snakecore.evidence.road_model import BROAD
from snakecore.geometry.graph import Graph, dot, limited, normals

ACCURACY_SIGMAS = 3.0
"""A line is looked for within this many times the accuracy that is stated for it."""
BEYOND_LIMIT = 6.0
"""Metres beyond that within which the evidence is still read, to see the whole of a road that lies at the limit."""
RULED_OUT = -12.0
"""The log likelihood of an offset that a pin or a stated accuracy rules out."""
PIN_TOLERANCE = 2.5
"""Metres from a pin within which the middle of its object is expected."""
CLAIMED = -1.0
"""The most log odds that a line gets from a road on which another one lies."""
LEVEL_REACH = 10
"""Stations to either side over which the clearness of a road is judged."""
STATED_WRONG_SHARE = ((3.0, 10.0), (0.0, 0.2))
"""Over these metres of stated accuracy, the least share of line that is expected off its shape rises so."""
REREADINGS, WORTH_FOLLOWING = 2, 3.0
"""How often the evidence is read anew along the free courses, as long as that raises it by so many log odds in all."""
MISPLACED_TRUST = 1.0
"""How much more the evidence counts against the field's stiffness once a misplaced map has been brought near it."""
PIN_REACH = 250.0
"""Metres along a line over which a pin beside it says that the road under it is the wrong one."""


def find_courses(graph: Graph, reader: Reader, accuracy: np.ndarray, radius: float) -> Courses:
    """`accuracy` (s,) is the RMS error in metres that is stated for each station, or NaN."""
    node, mapped = reader.strokes.node, graph.xy[reader.strokes.node]
    limit = np.maximum(ACCURACY_SIGMAS * accuracy, 1.0)
    if np.isnan(graph.pinned_to).all():  # A pin overrules a stated accuracy.
        radius = float(np.fmin(radius, limit.max() + BEYOND_LIMIT))
    posterior, displaced, evidence = _displaced(graph, reader, limit, radius)
    shape = mapped + displaced[node]
    evidence, found = _followed(graph, reader, evidence, shape, np.fmin(limit, radius), accuracy)
    free = limited(displaced + courses.joined(graph, reader.strokes, evidence.normal, found.offset), radius)
    belief = Belief(reader.strokes, mapped, shape, evidence, posterior, found, reader.fitted.calibration)
    detours = find_detours(graph, reader, belief, mapped + free[node], radius) if reader.fitted.model else []
    for detour in detours:
        free[detour.nodes] = limited(detour.xy - graph.xy[detour.nodes], radius)
    return Courses(graph, displaced, free, belief, detours, reader.fitted.parameters.harm)


def _displaced(
    graph: Graph, reader: Reader, limit: np.ndarray, radius: float
) -> tuple[Posterior, np.ndarray, Profiles]:
    """The search's answer, the (n, 2) smooth field that refines it, and the evidence about the shape so displaced."""
    strokes, parameters, mapped = reader.strokes, reader.fitted.parameters, graph.xy[reader.strokes.node]
    first = reader.along(mapped, max(2 * int(np.ceil(radius / 2)), 8))
    first = _unclaimed(first, _taken(graph, reader, first, mapped, among_own=False))
    likelihood = _levelled(reader, first, mapped).log_likelihood(parameters.shape_sigma + 0.3, parameters.unseen_share)
    weighted = likelihood.with_values(likelihood.values * np.float32(parameters.search_weight))
    posterior = search(mapped, weighted, radius, reader.tick, _constraint(graph, first, strokes.node, limit))

    smooth = field.Field(graph.xy, strokes.node, parameters.suppleness * posterior.drift[posterior.region] ** 1.25)
    displaced = field.refined(smooth, strokes, first, mapped, posterior.best[posterior.region], 2.0)
    reader.tick()
    evidence = reader.again(first, mapped + displaced[strokes.node])
    trust = 1 + MISPLACED_TRUST * (1 - posterior.right[posterior.region])
    displaced = field.refined(smooth, strokes, evidence, mapped, displaced[strokes.node], 1.5, trust)
    return posterior, limited(displaced, radius), evidence


def _followed(
    graph: Graph, reader: Reader, evidence: Profiles, shape: np.ndarray, limit: np.ndarray, accuracy: np.ndarray
) -> tuple[Profiles, courses.FreeCourses]:
    """The free courses about the (s, 2) shape, and the evidence once it has been read along them too."""
    taken = _taken(graph, reader, evidence, shape, among_own=True)
    constraint = _constraint(graph, evidence, reader.strokes.node, limit)
    follower = courses.Follower(reader.strokes, evidence, shape, constraint, reader.fitted.parameters)
    evidence = _unclaimed(evidence, taken)
    levelled = _levelled(reader, evidence, shape)
    share = follower.wrong_share(levelled, reader.size, np.interp(np.nan_to_num(accuracy), *STATED_WRONG_SHARE))
    found = follower.follow(levelled, share)
    for _ in range(REREADINGS):
        reader.tick()
        turned = _unclaimed(reader.with_turned(evidence, shape + evidence.normal * found.offset[:, None]), taken)
        if (turned.values - evidence.values).max(axis=1).sum() < WORTH_FOLLOWING:
            break
        evidence, found = turned, follower.follow(_levelled(reader, turned, shape), share)
    return evidence, found


def _unclaimed(evidence: Profiles, taken: np.ndarray) -> Profiles:
    return evidence.with_values(np.where(taken, np.minimum(evidence.values, CLAIMED), evidence.values))


def _levelled(reader: Reader, evidence: Profiles, xy: np.ndarray) -> Profiles:
    """Where the (s, 2) course lies on a fair road, a clearer one alongside is lowered to about its level.

    Being clearer does not make a road likelier to be the one that is meant, and summed along a line it would always
    win. What lies alongside a line on a broad road is that same road.
    """
    parameters, own = reader.fitted.parameters, evidence.offset_of(xy)
    along = reader.strokes.mean(evidence.widened(1).values.clip(-1.5), LEVEL_REACH)
    level = evidence.with_values(along).widened(3)
    mine = level.at(own)[:, None]
    lead = np.maximum(level.values - mine, 0) * (parameters.levelling * np.clip(mine - parameters.fair + 0.5, 0, 1))
    return evidence.with_values(evidence.values - lead * (reader.size != BROAD)[:, None])


def _taken(graph: Graph, reader: Reader, evidence: Profiles, xy: np.ndarray, among_own: bool) -> np.ndarray:
    """(s, k) the offsets from the (s, 2) course at which a road is not the station's own.

    That is where a fixed line lies, or `among_own` any other line, and under a line that has been pinned elsewhere.
    """
    strokes, fixed = reader.strokes, np.flatnonzero(graph.fixed & (graph.degree == 2))
    taken = courses.claimed(evidence, xy, graph.xy[fixed], normals(graph.tangents(graph.xy))[fixed], among_own)
    repinned = np.abs(dot(np.nan_to_num(graph.pinned_to[strokes.node]), evidence.normal)) > RIGHT + 1
    if repinned.any():
        near = strokes.mean(1.0 * repinned, round(PIN_REACH / graph.spacing)) > 0
        near &= np.isin(strokes.feature(graph), strokes.feature(graph)[repinned])
        taken[near] |= (np.abs(evidence.offsets - evidence.offset_of(graph.xy[strokes.node])[:, None]) < RIGHT)[near]
    return taken


def _constraint(graph: Graph, profiles: Profiles, node: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """(s, k) the log likelihood of each offset by what people have said: pins, and a (s,) `limit` in metres, or NaN."""
    moves = profiles.offsets - profiles.offset_of(graph.xy[node]).astype(np.float32)[:, None]
    ruled_out = np.abs(moves) > limit[:, None] + 1
    pinned = np.flatnonzero(np.isfinite(graph.pinned_to[node, 0]))
    wanted = dot(graph.pinned_to[node[pinned]], profiles.normal[pinned]).clip(*moves[pinned][:, [0, -1]].T)
    result = ruled_out * np.float32(RULED_OUT / 6)
    result[pinned] = (np.abs(moves[pinned] - wanted[:, None]) > PIN_TOLERANCE) * np.float32(2 * RULED_OUT)
    return result
