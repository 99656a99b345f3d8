"""The probability of each candidate course, from how it fits the terrain, the map and the other candidates."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from snakecore.evidence.streams_model import Perceptron
from snakecore.geometry.graph import norm
from snakecore.verbs.network.channels.centring import WIDE, half_widths
from snakecore.verbs.network.channels.conflicts import sharing_a_channel
from snakecore.verbs.network.channels.course import distances, laid_along
from snakecore.verbs.network.channels.free import ON_THE_MAP, Router
from snakecore.verbs.network.channels.ground import NO_CHANNEL, Profile

NEAR, STRETCH, REGION, NETWORK = 5.0, 25.0, 200.0, 1000.0
"""Metres of line over which cues are averaged: from the place itself to as far as a map keeps its quality."""
PROVEN = (0.85, 0.95)
"""The shares of a map that must be borne out for it to begin to count as right, and to count fully."""
RIVER_SHARE = (0.3, 0.45)
"""The shares of the network nearby that must be wide water for it to begin to count as a river, and to count fully."""
BASIN = (5.5, 7.5)
"""Metres from the middle between which a line begins to count as far from it, and counts fully."""
MID_RIVER = 0.97
"""The probability of the middle of a river that the map means."""
STAY, SHAPED, BOLD, CAUTIOUS = range(4)
"""The candidates: the line as it stands, its shape displaced, and the two free courses."""


def probabilities(router: Router, moves: Sequence[np.ndarray], confidence: np.ndarray) -> np.ndarray:
    """(candidates, n) that the stream runs where each of the (n, 2) displacements puts a node."""
    model = Perceptron.named("course")
    probability = np.column_stack([expit(model(each)) for each in cues(router, moves, confidence)])
    return _mid_river(router, moves, _loyal(router, moves, router.smooth(probability, NEAR).T))


def _mid_river(router: Router, moves: Sequence[np.ndarray], probability: np.ndarray) -> np.ndarray:
    """A line anywhere on a river means that river, and belongs in its middle. A pond on a brook is no river."""
    smooth, half_width = router.smooth, _half_width(router, moves[BOLD])
    is_wide = half_width > WIDE[0]
    river = np.interp(smooth(1.0 * is_wide, NETWORK), RIVER_SHARE, (0, 1))
    if not river.any():
        return probability
    away = distances(router.graph, router.graph.xy + np.array(moves), router.graph.xy + moves[BOLD])
    on_it = is_wide & (away[[STAY, SHAPED]].min(axis=0) < half_width + ON_THE_MAP)
    meant = river * np.interp(smooth(1.0 * on_it, STRETCH), (0.4, 0.8), (0, 1))
    # A line that is far from the middle, and yet likely, follows a channel of its own through a basin.
    is_far = np.interp(smooth(away[[STAY, SHAPED]].min(axis=0), NEAR), BASIN, (0, 1))
    meant *= 1 - is_far * np.interp(smooth(probability[[STAY, SHAPED]].max(axis=0), STRETCH), (0.15, 0.3), (0, 1))
    in_the_middle = MID_RIVER * smooth(np.interp(away, (1.5, 4), (1, 0)).T, NEAR).T
    return probability + meant * (in_the_middle - probability)


def _half_width(router: Router, move: np.ndarray) -> np.ndarray:
    """(n,) of the water under a course, and near 0 where that is no channel."""
    xy = router.graph.xy + move
    shown = expit(router.smooth(router.ground.log_odds(xy), NEAR) + 2)
    return np.nan_to_num(half_widths(router.ground, xy, router.graph, router.smooth)).clip(0) * shown


def _loyal(router: Router, moves: Sequence[np.ndarray], probability: np.ndarray) -> np.ndarray:
    """A map that lies on channels nearly everywhere is right, however clear another channel alongside may be."""
    graph, smooth = router.graph, router.smooth
    away = distances(graph, graph.xy + np.array(moves), graph.xy)
    fits = 1.0 * ((router.ground.log_odds(graph.xy + moves[CAUTIOUS]) > NO_CHANNEL) & (away[CAUTIOUS] < ON_THE_MAP))
    proven = np.minimum(*(np.interp(smooth(fits, sigma), PROVEN, (0, 1)) for sigma in (STRETCH, NETWORK)))
    result = probability * (1 - proven * smooth(1.0 * (away > 1.5 * ON_THE_MAP).T, NEAR).T)
    result[CAUTIOUS] = np.maximum(result[CAUTIOUS], proven * probability.max(axis=0))
    return result


def cues(router: Router, moves: Sequence[np.ndarray], confidence: np.ndarray) -> list[np.ndarray]:
    """(cues, n) for each candidate. `confidence` (n,) is that of the shared fit in its displaced shape."""
    graph, ground, smooth = router.graph, router.ground, router.smooth
    profiles = [Profile.of(graph.xy + move, ground) for move in moves]
    regional = smooth(moves[SHAPED], REGION)
    courses = graph.xy + np.array([*moves, regional])
    apart = np.array([distances(graph, courses, course) for course in courses])
    apart = np.maximum(apart, apart.transpose(1, 0, 2))
    lowest = np.fmin.reduce([profile.height for profile in profiles])
    fits = []
    for profile, move in zip(profiles, moves, strict=True):
        heights = np.log1p(np.array([profile.climb, np.nan_to_num(profile.height - lowest)]).clip(0, 3) / 0.2)
        values = np.column_stack([profile.log_odds, *heights])
        course = laid_along(graph, move)
        shape = np.column_stack([np.log(course.share / graph.share + 0.1), sharing_a_channel(graph, course.xy)])
        fits.append(np.hstack([smooth(values, NEAR), smooth(np.hstack([values, shape]), STRETCH)]).T)
    best = np.max(fits, axis=0)[[0, 3]]

    # How good the map is here shows where both free courses lie in the same clear channel.
    sure = expit(fits[BOLD][0]) * (apart[BOLD, CAUTIOUS] < 2)
    misfits = np.log1p(apart[BOLD, [STAY, SHAPED, -1]])
    context = [smooth.weighted(misfit, sure, sigma, 1.0) for misfit in misfits for sigma in (STRETCH, REGION, NETWORK)]
    context += [smooth(sure, REGION), np.log1p(norm(regional))]
    half_width = _half_width(router, moves[BOLD])
    context += [smooth(np.log1p(half_width), sigma) for sigma in (STRETCH, NETWORK)]
    context.append(smooth(confidence, STRETCH))
    found = []
    for index, fit in enumerate(fits):
        distance = np.log1p(apart[index]).T
        kind = np.repeat(np.eye(len(moves))[index, :, None], len(graph), axis=1)
        agreement = np.vstack([smooth(distance, NEAR).T, smooth(distance, STRETCH).T])
        found.append(np.vstack([fit, best - fit[[0, 3]], agreement, context, kind], dtype=np.float32))
    return found
