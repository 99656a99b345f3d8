"""From the candidates to one course that crosses neither itself nor its neighbours."""

from dataclasses import replace

import numpy as np

from snakecore.engine.decision import Candidate, Decision, apartness, decide
from snakecore.engine.diagnosis import FAR
from snakecore.geometry.conflicts import added_crossings
from snakecore.geometry.graph import limited, norm
from snakecore.verbs.network.channels import free, weighing
from snakecore.verbs.network.channels.centring import centred
from snakecore.verbs.network.channels.ground import CLEAR_CHANNEL, NO_CHANNEL
from snakecore.verbs.network.channels.weighing import BOLD, CAUTIOUS, SHAPED, STAY

REDRAWING = 0.015
"""The loss of giving up the mapped shape, which keeps a right line from following every wobble of the lidar."""
CLEARLY_BETTER = 0.3
"""The loss of moving a line from one wrong place to another, which only misleads."""
UNTANGLE = (6.0, 15.0, 40.0)
"""Metres of line about a new crossing within which free courses are barred, on each further try."""
SPIKE = 1.5
"""Metres from its smoothed line at which a node outside the channel is a stray vertex."""
SHORTEST_NETWORK = 30.0
"""Metres. A shorter line that is joined to nothing fits any scrap of channel, so it keeps its shape."""
BARRED = 100.0
"""A loss that no probability makes up for."""


def courses(router: free.Router) -> list[np.ndarray]:
    """The (n, 2) displacements of the candidates, in the order that `weighing` names."""
    graph, ground, held = router.graph, router.ground, router.held
    routed = [centred(graph, ground, router.course(costs), held) for costs in (free.BOLD, free.CAUTIOUS)]
    return [np.zeros_like(router.shaped), router.shaped, *routed]


def choose(router: free.Router, moves: list[np.ndarray], probability: np.ndarray, limit: np.ndarray) -> Decision:
    """Among the `courses`, given their (4, n) probabilities. No free course may move farther than the (n,) limit."""
    graph, shaped, held = router.graph, router.shaped, router.held
    apart = apartness(graph, np.array(moves), moves[STAY])
    loss = CLEARLY_BETTER * apart * (1 - probability)
    # The shared search has already weighed small moves against staying.
    same = router.smooth(apart[SHAPED], weighing.NEAR) < 0.2
    loss[STAY] += same * (np.maximum(probability[STAY] - probability[SHAPED], 0) * 3 + REDRAWING) + BARRED * held
    # The probabilities are averages, in which a single stray vertex drowns.
    cautious = graph.xy + moves[CAUTIOUS]
    in_channel = router.ground.log_odds(cautious) > CLEAR_CHANNEL
    for index in (STAY, SHAPED):
        xy = graph.xy + moves[index]
        is_spike = (norm(xy - router.smooth(xy - xy[0], weighing.NEAR) - xy[0]) > SPIKE) & (graph.degree == 2) & ~held
        loss[index] += BARRED * (
            is_spike
            & in_channel
            & (norm(xy - cautious) > FAR)
            & (router.ground.log_odds(xy) < NO_CHANNEL)
            & (probability[CAUTIOUS] > probability[index])
        )
    network = graph.runs(np.ones(len(graph), bool))
    is_scrap = np.bincount(network, graph.share)[network] < SHORTEST_NETWORK
    for index in (CAUTIOUS, BOLD):
        loss[index] += REDRAWING + BARRED * (held | is_scrap | (norm(moves[index]) > limit))
    for reach in (*UNTANGLE, 0.0):
        router.tick()
        decision = decide(graph, [Candidate(*each) for each in zip(moves, probability, loss, strict=True)])
        kept = decision.chosen <= SHAPED
        displacement = decision.displacement
        if not kept.all():
            displacement = limited(centred(graph, router.ground, displacement, kept), router.ground.radius)
        displacement = np.where(held[:, None], shaped, displacement)
        tangled = graph.mask(graph.edges[added_crossings(graph, displacement)])
        if not (tangled & ~kept).any():
            break
        near = np.isfinite(graph.distance_to(tangled & ~kept, reach))
        for index in (CAUTIOUS, BOLD):
            loss[index] += BARRED * near * ((decision.chosen == index) | (reach > UNTANGLE[0]))
    rival = decision.runner_up
    return replace(decision, displacement=displacement, runner_up=replace(rival, probability=rival.probability * ~held))
