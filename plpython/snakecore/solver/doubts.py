"""The doubts that any line may raise. `snakes.flag_kinds` gives each code's cause and action."""

import numpy as np

from snakecore.geometry import conflicts
from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.geometry.spikes import spikes, stray_vertices
from snakecore.solver.decision import RIVAL_SIGMA, Candidate, best_subset
from snakecore.solver.fit import Fit
from snakecore.solver.flags import LOOK, Doubts
from snakecore.solver.kind import Attributes
from snakecore.solver.placing import SHORTEST_FAR
from snakecore.solver.proposals import proposed

STAKES = (0.6, 1.0, 1.9)
"""What an error counts for where a line stays, where the field moves it, and where it makes a move of its own."""
CLOSE = 22.0
"""Metres of line beyond a found stretch that need no evidence of their own."""
SHOULD_SHOW = (3.0, 60.0)
"""A feature with these log odds elsewhere should show throughout, so a gap of these metres in it is flagged."""
RARE = 0.02
"""What happens to at most this share of a map is suspect: a line that does not show, or one that leaves its shape."""
FAR = 3.0
"""Metres of error that put a line beside its object."""
LARGE_MOVE = 8.0
"""Metres from which a move is flagged unless the lines around it explain it."""
WITNESSES = (40.0, 600.0)
"""Metres of found line that explain a move of the field: on other lines nearby, or else anywhere in the block."""
WIDTH_FACTOR = 2.5
"""A width this many times off the stated one is that of another object."""


def unsupported(fit: Fit, skipped: np.ndarray) -> np.ndarray:
    """(n,) nodes for which neither their own evidence nor that of their neighbours speaks.

    Evidence carries through the (n,) `skipped` nodes, as of a tunnel or a bridge, as if they had no length.
    """
    graph = fit.graph
    too_far = (graph.distance_to(fit.found, CLOSE, skip=skipped) > CLOSE) & ~graph.fixed
    run = graph.runs(~fit.found & (graph.degree <= 2) & ~graph.fixed)
    return np.bincount(run, too_far)[run] > 0


def line_doubts(
    fit: Fit,
    attributes: Attributes,
    prominence: np.ndarray,
    lacking: np.ndarray,
    explained: np.ndarray,
    covered: np.ndarray,
    width: np.ndarray,
) -> tuple[Doubts, Candidate]:
    """The doubts and the proposal. `lacking` is what `unsupported` gave for the `explained` nodes.

    `covered` (n,) is where there is lidar, and `width` (n,) is the object's. See `Kind` for the prominence.
    """
    graph, move, found = fit.graph, fit.displacement, fit.found
    crossing = graph.edges[conflicts.new_crossings(graph, move)]
    own = graph.feature[crossing[:, 0, 0]] == graph.feature[crossing[:, 1, 0]]
    shift, on_ground = norm(move), ~graph.on(attributes.off_ground)
    misfit = np.abs(graph.smooth(np.nan_to_num(np.log(width / attributes.width[graph.feature])), found * 1.0, 12.0))
    # Nothing shows a course inside a tunnel or a short dam.
    is_open = ~graph.fixed & on_ground & (~explained | np.isinf(graph.distance_to(~explained, CLOSE / 2)))
    own_move = np.minimum(shift, norm(move - fit.field) + 1)
    normal, unpinned = normals(graph.tangents(graph.xy)), _unpinned(graph)
    off_field = np.minimum(np.abs(dot(move - fit.field, normal)), shift) * unpinned
    wrong = np.minimum((1 - fit.confidence) * np.interp(own_move, (0, 1, FAR), STAKES), 1)
    # Where nearly all lines keep their shape, the lidar may well have misled one that does not.
    if np.average(off_field > FAR, weights=graph.share) < RARE:
        wrong = np.maximum(wrong, np.interp(off_field, (FAR - 1, FAR + 1.5), (0, 1)))
    doubtful = _worth_a_look(graph, wrong * is_open)
    is_asked = doubtful | (own_move > LARGE_MOVE)
    rival = proposed(graph, Candidate(move, fit.confidence), fit.rivals() if is_asked.any() else [], is_asked)
    gap = norm(rival.displacement - move)
    # On a wide object, a rival alongside is the same object.
    rivalled = (rival.probability > 0) & doubtful
    doubtful &= ~(rivalled & found & (gap < width / 2))
    rivalled &= doubtful
    beside_fixed = np.isfinite(graph.distance_to(graph.fixed, 6.0)) & ~graph.fixed
    held_back = np.abs(dot(fit.wanted - move, normal)) * beside_fixed
    is_detour = (
        (norm(rival.displacement - fit.field) > FAR) & (off_field < FAR) & _between_found(fit, rivalled | lacking)
    )
    is_lone = (np.minimum(shift, norm(fit.field) + FAR) > LARGE_MOVE) & _alone(fit) & unpinned & ~rivalled
    # On a line that is reshaped anyway, no field explains a move, so all its large moves are of one kind.
    is_reshaped = graph.on(graph.largest_by_feature(off_field) > LARGE_MOVE)
    spike = _spike_depths(fit) * ~explained
    is_district = not fit.is_placed and (graph.share * covered).sum() > SHORTEST_FAR
    doubts: Doubts = {
        "far_off": (np.full(len(graph), fit.far_off > 0), np.full(len(graph), fit.far_off)),
        "no_match": (doubtful & covered & is_district, None),
        "self_crossing": (graph.mask(crossing[own]), None),
        "new_crossing": (graph.mask(crossing[~own]), None),
        "collapsed": (
            graph.mask(
                conflicts.collapsed(graph, move, on_ground & np.isinf(graph.distance_to(graph.degree > 2, CLOSE)))
            ),
            None,
        ),
        "search_limit": (found & (fit.limit < np.minimum(2.0, shift / 9)), shift),
        "held_back": (held_back > FAR, held_back),
        "in_building": (fit.evidence.built_on(fit.xy) & on_ground & ~graph.fixed, None),
        "spike": (spike > 0, spike),
        "no_lidar": (lacking & ~covered, None),
        "width_mismatch": (found & (misfit > np.log(WIDTH_FACTOR)), width),
        "detour": (rivalled & is_detour, gap),
        "no_evidence": (lacking & covered & (doubtful | _should_show(fit, lacking & covered, prominence)), None),
        "ambiguous": (rivalled, gap),
        "lone_match": (is_lone & ~is_reshaped, shift),
        "reshaped": ((off_field > LARGE_MOVE) | (is_lone & is_reshaped), np.where(is_lone, shift, off_field)),
        "weak_evidence": (doubtful, None),
    }
    return doubts, rival


def _worth_a_look(graph: Graph, wrong: np.ndarray) -> np.ndarray:
    """(n,) the stretches on which a look is expected to remove more than it costs. `wrong` (n,) is a probability."""
    gain = (graph.smooth(wrong, graph.share, RIVAL_SIGMA / 2) - LOOK[1]) * graph.share
    return best_subset(graph, gain, np.full(len(graph.edges), LOOK[0] / 2)) & (wrong > 0)


def _unpinned(graph: Graph) -> np.ndarray:
    """(n,) whether a node is on no feature with a pin, which explains any move."""
    return ~graph.on(graph.largest_by_feature(np.isfinite(graph.pinned_to[:, 0])))


def _alone(fit: Fit) -> np.ndarray:
    """(n,) whether too little else shows the move that the field makes."""
    graph = fit.graph
    agrees = fit.found & (norm(fit.displacement - fit.field) < FAR)
    tangent, length = graph.tangents(graph.xy), agrees * graph.share
    own = graph.length_by_feature(1.0 * agrees)[graph.feature]
    # Lines that all run one way fit any object that does, so those of the block must also run across each other.
    across = np.linalg.eigvalsh((tangent * length[:, None]).T @ tangent)[0]
    is_broad = length.sum() > WITNESSES[1] and across > WITNESSES[0]
    return (length.sum() - own < WITNESSES[0]) & (not is_broad)


def _should_show(fit: Fit, lacking: np.ndarray, prominence: np.ndarray) -> np.ndarray:
    graph = fit.graph
    clear, run = graph.length_by_feature(1.0 * (fit.log_odds > SHOULD_SHOW[0])), graph.runs(lacking)
    is_clear = clear > 0.8 * graph.length_by_feature(1.0 * ~lacking) + SHOULD_SHOW[1] / 4
    has_gap = (is_clear | (prominence > 0))[graph.feature] & (np.bincount(run, graph.share)[run] > SHOULD_SHOW[1])
    own, found = graph.length_by_feature(1.0 * lacking), graph.length_by_feature(1.0 * fit.found)
    is_rare = clear.sum() > 0.8 * found.sum() and own[own < found].sum() < RARE * found.sum()
    return has_gap | ((own > found) & is_rare & (prominence >= 0))[graph.feature]


def _between_found(fit: Fit, unsure: np.ndarray) -> np.ndarray:
    """(n,) whether a node is on a run of unsure ones that is short and has no free end."""
    run = fit.graph.runs(unsure)
    return ((np.bincount(run, fit.graph.share) < 100) & (np.bincount(run, fit.graph.degree < 2) == 0))[run]


def _spike_depths(fit: Fit) -> np.ndarray:
    """(n,) the metres that are left of each stray vertex, unless the object shows better there than straight on."""
    graph = fit.graph
    depth, (node, tip, foot) = norm(spikes(graph, fit.displacement)), stray_vertices(graph, fit.displacement)
    is_stray = fit.evidence.at(tip).max(axis=1) < np.maximum(fit.evidence.at(foot).max(axis=1), 12)
    depth[node] = np.maximum(depth[node], norm(tip - foot) * (is_stray & (norm(tip - foot) > FAR - 0.5)))
    return depth * (depth > 0.5) * ~graph.fixed
