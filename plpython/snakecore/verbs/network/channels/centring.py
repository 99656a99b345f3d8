"""The precise position: a network snake that is drawn to the axis of a creek, and to the middle of wide water."""

import numpy as np

from snakecore.engine.snake import Shape, Snake
from snakecore.evidence.streams_axis import CELL
from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.verbs.network.channels.course import Smoother, laid_along
from snakecore.verbs.network.channels.ground import UNKNOWN, WIDEST_HALF, Ground

AXIS_OFFSETS = np.arange(-3.0, 3.1)
"""Metres across the course at which the axis is looked for."""
WATERLINE = 0.3
"""Metres above the water at which its edge is taken: clear of the noise on a water surface."""
WIDE = (4.0, 7.0)
"""The half widths between which the middle of the water takes over from the axis that the rings see."""
SECTION_EVERY = 4
"""Nodes between the cross sections in which the water's edges are looked for."""
LEVEL = (0.05, 0.09)
"""Metres by which the ground halfway to the banks lies above the course, as it ceases to pass for water."""
CREEK_STIFFNESS = 1.8
"""Metres. The snake smooths away bends of less than this radius."""


def centred(graph: Graph, ground: Ground, displacement: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The (n, 2) displacement after the snake has settled."""
    course = laid_along(graph, displacement)
    smooth = Smoother(course)
    normal = normals(course.tangents(smooth(course.xy - course.xy[0], 3.0)))
    log_odds = ground.log_odds(course.xy + AXIS_OFFSETS[:, None, None] * normal)
    odds = np.exp(log_odds)
    offset = AXIS_OFFSETS @ odds / (odds.sum(axis=0) + 0.3)

    normal_wide = normals(course.tangents(smooth(course.xy - course.xy[0], 12.0)))
    left, right = waterlines(ground, course.xy, normal_wide)
    half_width, between_banks = np.nan_to_num((left + right) / 2), np.isfinite(left + right)
    usual = np.exp(smooth.weighted(np.log1p(half_width.clip(0)), between_banks * 1.0, 30.0)) - 1
    # A bay, a mouth or a bar makes one cross section unlike its neighbours.
    typical = between_banks * np.exp(-(((half_width - usual) / (0.4 * usual + 1)) ** 2))
    middle = course.xy + np.nan_to_num(left - right)[:, None] / 2 * normal_wide
    typical *= ground.log_odds(middle) > UNKNOWN
    wide = np.interp(usual, WIDE, (0, 1)) * np.interp(smooth(typical, 30.0), (0.25, 0.5), (0, 1))
    # Between the low banks of a brook in a bog, the whole bog would pass for water. Water is level.
    shallows = course.xy + np.nan_to_num([0.5 * left, -0.5 * right])[..., None] * normal_wide
    rise = np.nan_to_num(ground.terrain.at(shallows).mean(axis=0) - ground.terrain.at(course.xy))
    wide *= np.interp(smooth.weighted(rise, typical, 30.0), LEVEL, (1, 0))
    to_middle = smooth.weighted(np.nan_to_num(left - right) / 2, typical, 6.0)
    pull = ((1 - wide) * offset)[:, None] * normal + (wide * to_middle)[:, None] * normal_wide
    pull *= (graph.degree <= 2)[:, None]

    weight = course.share / (CREEK_STIFFNESS + 0.5 * wide * usual) ** 4
    bending = Shape(course).bending
    step = Snake(bending, weight, held).step(pull, -(bending @ (course.xy - course.xy[0])))
    return displacement + step


def half_widths(ground: Ground, xy: np.ndarray, graph: Graph, smooth: Smoother) -> np.ndarray:
    """(n,) of the water at the nodes when they lie at `xy`, or NaN if it lacks a bank."""
    return np.mean(waterlines(ground, xy, normals(graph.tangents(smooth(xy - xy[0], 5.0)))), axis=0)


def waterlines(ground: Ground, xy: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Twice (n,): the metres to the water's edge on the left and on the right, or NaN if there is no bank."""
    # A cross section serves the next nodes too, as long as each lies within a cell of the one before.
    is_cut = (np.arange(len(xy)) % SECTION_EVERY == 0) | np.r_[True, norm(np.diff(xy, axis=0)) > CELL]
    section = np.cumsum(is_cut) - 1
    aside = dot(xy - xy[is_cut][section], normal)
    xy, normal = xy[is_cut], normal[is_cut]
    across = np.arange(-WIDEST_HALF - 8, WIDEST_HALF + 8.1, CELL)
    terrain, middle = ground.terrain, len(across) // 2
    (height,) = terrain.atlas.patches(xy, -normals(normal), across, np.zeros(1)).linear(terrain.height)
    above = height[:, 0] - np.fmin.reduce(height[middle - 1 : middle + 2, 0])
    edges, node = [], np.arange(len(xy))
    for side in (above[middle:], above[middle::-1]):
        dry = ~(side[1:] <= WATERLINE)
        first = dry.argmax(axis=0)
        inner, outer = side[first, node], side[first + 1, node]
        share = ((WATERLINE - inner) / np.maximum(outer - inner, 1e-6)).clip(0, 1)
        edges.append(np.where(dry.any(axis=0), (first + share) * CELL, np.nan))
    return edges[0][section] - aside, edges[1][section] + aside
