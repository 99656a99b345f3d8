"""Seeded road maps in which some roads are wrong, with a label for each road."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapely
from pyogrio import raw

from pgsnakes._synthetic.misplace import misplace

TOLERANCE = 3.0
"""A road is wrong when more than this many metres lie between it and the truth,"""
WRONG_SHARE, WRONG_LENGTH = 0.5, 10.0
"""along this share of it or this many metres."""
CORRECT = 1.5
"""It is correct when it stays this close to the truth, which has errors of its own. The others are not counted."""
QUEBEC_PIECES = 8


@dataclass(frozen=True)
class Case:
    group: str
    lines: np.ndarray
    correct: np.ndarray
    wrong: np.ndarray


def true_roads(sites: Path, site: str) -> np.ndarray:
    """The mapped lines, except in Quebec, where the reference is cut into roads of equal length."""
    name = "reference.gpkg" if site == "quebec" else "roads.gpkg"
    found = shapely.force_2d(shapely.from_wkb(raw.read(sites / site / name)[2]))
    if site != "quebec":
        return found
    xy = shapely.get_coordinates(found)
    cuts = np.linspace(0, len(xy) - 1, QUEBEC_PIECES + 1).astype(int)
    return np.array([shapely.LineString(xy[a : b + 1]).simplify(0.5) for a, b in pairwise(cuts)])


def cases(truth: np.ndarray, rng: np.random.Generator) -> Iterator[Case]:
    """One map of each group. All but `displaced alone` keep every junction, so topology betrays no error."""
    dense = shapely.segmentize(truth, 4)
    noisy = np.array(misplace(list(dense), (0, 0), 0.5, 120, int(rng.integers(2**31))))
    yield _labelled("correct", noisy, truth)
    shift = _vector(rng, 4, 12)
    yield _labelled("displaced together", shapely.transform(dense, lambda xy: xy + shift), truth)
    yield _labelled("displaced alone", _some(dense, rng, _sideways), truth)
    yield _labelled("junction displaced", _dragged(dense, rng), truth)
    yield _labelled("reshaped", _some(dense, rng, lambda line, rng: _bulged(line, rng, dense)), truth)
    invented = [_invented(dense, rng) for _ in range(max(len(truth) // 8, 2))]
    wrong = np.arange(len(truth) + len(invented)) >= len(truth)
    yield Case("invented", np.array([*dense, *invented]), ~wrong, wrong)


def _labelled(group: str, lines: np.ndarray, truth: np.ndarray) -> Case:
    errors = [_distances(line, true) for line, true in zip(lines, truth, strict=True)]
    wrong = [(error > TOLERANCE).sum() >= min(WRONG_SHARE * len(error), WRONG_LENGTH) for error in errors]
    return Case(group, lines, np.array([error.max() <= CORRECT for error in errors]), np.array(wrong))


def _distances(line: shapely.LineString, other: shapely.Geometry) -> np.ndarray:
    """At each metre of the line."""
    count = max(round(line.length), 1)
    places = shapely.line_interpolate_point(line, (np.arange(count) + 0.5) / count, normalized=True)
    return shapely.distance(places, other)


def _vector(rng: np.random.Generator, least: float, most: float) -> np.ndarray:
    length, angle = rng.uniform([least, 0], [most, 2 * np.pi])
    return length * np.array([np.cos(angle), np.sin(angle)])


def _some(lines: np.ndarray, rng: np.random.Generator, spoil: Callable[..., shapely.LineString]) -> np.ndarray:
    chosen = rng.choice(len(lines), max(len(lines) // 4, 1), replace=False)
    return np.array([spoil(line, rng) if index in chosen else line for index, line in enumerate(lines)])


def _across(xy: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A move of 4 to 12 m at right angles to the chord."""
    east, north = xy[len(xy) * 3 // 4] - xy[(len(xy) - 1) // 4]
    return np.array([-north, east]) / np.hypot(east, north) * rng.uniform(4, 12) * rng.choice([-1, 1])


def _sideways(line: shapely.LineString, rng: np.random.Generator) -> shapely.LineString:
    xy = shapely.get_coordinates(line)
    return shapely.LineString(xy + _across(xy, rng))


def _bulged(line: shapely.LineString, rng: np.random.Generator, network: np.ndarray) -> shapely.LineString:
    """A bend of 30 to 80 m that the road does not have, on its longest stretch between junctions."""
    xy = shapely.get_coordinates(line)
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T))]
    joined = shapely.dwithin(shapely.points(xy)[:, None], network, 0.01).sum(axis=1) > 1
    knots = np.unique(np.r_[0, along[joined], along[-1]])
    longest = np.diff(knots).argmax()
    length = min(rng.uniform(30, 80), np.diff(knots)[longest])
    phase = (along - knots[longest] - rng.random() * (np.diff(knots)[longest] - length)) / length
    inside = (phase > 1e-6) & (phase < 1 - 1e-6)
    if length < 20:
        return line
    xy[inside] += np.sin(np.pi * phase[inside, None]) ** 2 * _across(xy[inside], rng)
    return shapely.LineString(xy)


def _dragged(lines: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The end of one road moves 5 to 12 m, and takes along whatever lies within 40 m."""
    centre, move = shapely.get_coordinates(rng.choice(lines))[rng.choice([0, -1])], _vector(rng, 5, 12)
    return shapely.transform(lines, lambda xy: xy + np.maximum(1 - np.hypot(*(xy - centre).T) / 40, 0)[:, None] * move)


def _invented(lines: np.ndarray, rng: np.random.Generator) -> shapely.LineString:
    """A link between two vertices of the network, or a dead end from one, that mostly follows no road."""
    vertices, network = shapely.get_coordinates(lines), shapely.multilinestrings(lines)
    is_link = rng.random() < 0.5
    while True:
        start = rng.choice(vertices)
        end = rng.choice(vertices) if is_link else start + _vector(rng, 10, 100)
        line = shapely.LineString([start, (start + end) / 2 + _vector(rng, 0, 12), end])
        if 10 < line.length < 150 and np.median(_distances(line, network)) > 5:
            return line
