"""A proposal is what a bold decision would take: a whole course, from where it parts to where it rejoins."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from snakecore.geometry import conflicts
from snakecore.geometry.graph import Graph, norm
from snakecore.geometry.straights import straightened
from snakecore.solver import settling
from snakecore.solver.decision import APART, Candidate, Caution, apartness, decide

FAVOUR = 2.5
"""A course is worth a key if it is right at least once for so many times that the written one is."""
KNOT = 30.0
"""Metres of line between two junctions, below which they belong to one."""


def proposed(graph: Graph, written: Candidate, rivals: Sequence[Candidate], asked: np.ndarray) -> Candidate:
    """The written course, with rivals wherever they are worth a key. Elsewhere its probability is 0.

    A rival must pay for leaving the line and for coming back, so none is a mere bump. Only stretches that meet the
    (n,) `asked` nodes count. The first rival has the mapped shape.
    """
    if not rivals:
        return replace(written, probability=np.zeros(len(graph)))
    apart = apartness(graph, np.stack([each.displacement for each in rivals]), written.displacement)
    # A rival and the written course cannot both be right.
    chances = np.minimum([each.probability for each in rivals], 1 - written.probability)
    options = [
        Candidate(each.displacement, written.probability + share * (FAVOUR * chance - written.probability), 0.02)
        for each, share, chance in zip(rivals, apart, chances, strict=True)
    ]
    decision = decide(graph, [written, *options], caution=Caution(written, 0))
    stays = decision.chosen == 0
    # A course with a shape of its own loses the corners that it has from the map and from the stations.
    xy, change = graph.xy - graph.xy[0] + decision.displacement, norm(decision.displacement - written.displacement)
    weight = np.minimum(change / APART[0], 1) * (decision.chosen > 1) * (graph.degree == 2)
    move = decision.displacement + weight[:, None] * (graph.smooth(xy, np.ones(len(xy)), 1.5 * graph.spacing) - xy)
    move = straightened(graph, settling.held(graph, move), np.full(len(graph), APART[0]), stays)
    move[stays] = written.displacement[stays]
    # One key must not deform a roundabout or any other knot of short lines, nor lay a line over another.
    chain, is_junction = graph.runs(graph.degree == 2), graph.degree > 2
    ends = graph.edges[is_junction[graph.edges].any(axis=1)]
    is_short = (np.bincount(chain, graph.share) < KNOT) & (
        np.bincount(chain[ends].ravel(), minlength=len(graph))[: chain.max() + 1] > 1
    )
    spoils = is_short[chain] & ~is_junction & (norm(move - written.displacement) > APART[0])
    spoils[graph.edges[conflicts.added_crossings(graph, move)]] = True
    spoils[conflicts.collapsed(graph, move, np.isinf(graph.distance_to(is_junction, KNOT / 2)))] = True
    run, chance = graph.runs(~stays), chances[decision.chosen - 1, np.arange(len(graph))]
    is_other = (np.bincount(run, asked & (norm(move - written.displacement) > APART[0])) > 0)[run]
    is_other &= (np.bincount(run, spoils) == 0)[run]
    return Candidate(np.where(is_other[:, None], move, written.displacement), np.maximum(chance, 1e-3) * is_other)
