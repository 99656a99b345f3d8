"""The places on adapted streams at which an operator has something to decide or to map."""

import numpy as np

from snakecore.engine import flow
from snakecore.engine.diagnosis import FAR, WIDTH_FACTOR
from snakecore.engine.fit import Attributes, Fit
from snakecore.engine.flags import Doubt
from snakecore.geometry.conflicts import added_crossings
from snakecore.geometry.graph import Graph, arc_length, norm
from snakecore.geometry.spikes import stray_vertices
from snakecore.verbs.network.channels import obstacles
from snakecore.verbs.network.channels.conflicts import sharing_a_channel
from snakecore.verbs.network.channels.course import Smoother
from snakecore.verbs.network.channels.ground import DAM, Ground, Profile

DOUBTFUL = 0.6
"""The confidence below which an operator is asked."""
SURE = 0.8
"""The confidence from which no other course is worth a look."""
RIVAL = 0.22
"""The probability from which another course is worth a look."""
SPIKE_LEFT = 2.5
"""Metres of a stray vertex's depth that may remain without a flag."""
VOUCHED = 35.0
"""Metres of line beyond a channel that need no evidence of their own."""
VOUCHED_IN_PLACE = 60.0
"""The same for a line that stays where it was and is believed there, which leaves an operator less to decide."""


def diagnose(graph: Graph, fit: Fit, attributes: Attributes, ground: Ground) -> tuple[list[Doubt], np.ndarray]:
    """The doubts, gravest first, and (n,) the nodes for which no evidence speaks."""
    profile, smooth = Profile.of(graph.xy + fit.displacement, ground), Smoother(graph)
    free, off_ground = ~graph.fixed, graph.on(attributes.off_ground)
    dammed, culvert, weir = np.zeros(len(graph), bool), np.zeros(len(graph)), np.zeros(len(graph))
    for corridor in ground.corridors:
        for span in obstacles.culverts(profile, corridor.nodes):
            nodes = corridor.nodes[span]
            dammed[nodes] = True
            culvert[nodes[len(nodes) // 2]] = arc_length(profile.xy[nodes])[-1] * ~off_ground[nodes].any()
        for node, drop in obstacles.weirs(profile, corridor.nodes):
            weir[node] = drop

    in_place = (norm(fit.displacement) < FAR) & (fit.confidence > DOUBTFUL) & fit.seen
    distance = graph.distance_to(fit.found, VOUCHED_IN_PLACE, skip=off_ground | dammed)
    too_far = (distance > np.where(in_place, VOUCHED_IN_PLACE, VOUCHED)) & free
    run = graph.runs(~fit.found & (graph.degree <= 2) & free)
    lacking = np.bincount(run, too_far)[run] > 0

    def at(code: str, raised: np.ndarray, value: np.ndarray | None = None, least: float = 0.0) -> Doubt:
        stop = graph.stop_node
        return Doubt(code, (raised & free)[stop], None if value is None else value[stop], least)

    crossing = graph.edges[added_crossings(graph, fit.displacement)]
    own = graph.feature[crossing[:, 0, 0]] == graph.feature[crossing[:, 1, 0]]
    shift, gap = norm(fit.displacement), norm(fit.runner_up.displacement - fit.displacement)
    # Nothing shows a course inside a dam. Only a rival that does not climb, such as a bend round a spur, matters there.
    at_dam = np.isfinite(graph.distance_to(dammed, obstacles.APPROACH / 2))
    doubtful = (fit.confidence < DOUBTFUL) & ~off_ground & ~at_dam
    rivalled = (fit.confidence < SURE) & (fit.runner_up.probability > RIVAL) & ~off_ground
    rivalled &= ~at_dam | (
        dammed & (ground.terrain.at(graph.xy + fit.runner_up.displacement) < profile.height - profile.climb + DAM)
    )
    # A line that is left in place, and is likelier than its rival, gives an operator no cause to look.
    rivalled &= (shift > FAR) | (fit.runner_up.probability > fit.confidence)
    stated = attributes.half_width[graph.feature]
    comparable = fit.found & np.isfinite(fit.half_width * stated)
    misfit = smooth.weighted(np.where(comparable, np.log(fit.half_width / stated), 0), comparable * 1.0, 12.0)
    bed = np.where(fit.found & ~off_ground & ~dammed, fit.height, np.nan)
    reversed_by, uphill_by = flow.against_the_flow(graph, bed)
    spike = _spike_depths(graph, fit, ground)
    doubts = [
        at("self_crossing", graph.mask(crossing[own])),
        at("new_crossing", graph.mask(crossing[~own])),
        at("collapsed", sharing_a_channel(graph, profile.xy), least=20.0),
        at("search_limit", fit.found & (shift > ground.radius - min(2.0, ground.radius / 10)), shift, least=4.0),
        at("in_building", (fit.blocked > 0.75) & ~off_ground, least=8.0),
        at("held_back", fit.held_back > FAR, fit.held_back),
        at("spike", (spike > SPIKE_LEFT) & ~off_ground, spike),
        at("no_lidar", lacking & np.isnan(fit.height)),
        at("no_evidence", lacking & np.isfinite(fit.height)),
        at("ambiguous", rivalled, gap, least=16.0),
        at("uphill", doubtful & (profile.climb > DAM) & ~dammed, profile.climb, least=4.0),
        Doubt("uphill", uphill_by > 0, uphill_by, least=12.0),
        at("culvert", culvert > 0, culvert),
        at("weir", weir > 0, weir),
        at("width_mismatch", comparable & (np.abs(misfit) > np.log(WIDTH_FACTOR)), 2 * fit.half_width, least=24.0),
        at("weak_evidence", doubtful, least=12.0),
        Doubt("against_flow", reversed_by > 0, reversed_by),
    ]
    return doubts, lacking


def _spike_depths(graph: Graph, fit: Fit, ground: Ground) -> np.ndarray:
    """(n,) the metres that are left of each stray vertex, unless the channel shows better there than straight on."""
    depth, (node, tip, foot) = np.zeros(len(graph)), stray_vertices(graph, fit.displacement)
    if len(node):
        depth[node] = norm(tip - foot) * (ground.log_odds(tip) < ground.log_odds(foot) + 0.5)
    return depth
