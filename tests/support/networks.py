"""Runs the line solver without a server, on synthetic lines that are joined where they share a vertex."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
import shapely
import shapely.affinity

from pgsnakes._synthetic.objects import curve
from pgsnakes._synthetic.scene import render
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.model import Feature, Ties
from snakecore.settings import Settings
from snakecore.verbs.network.adapt import adapt_lines

BEND = curve([(0, 0), (80, 25), (160, 10), (240, -25), (320, -20)])
SIDE = curve([(160, 10), (170, 70), (150, 130)])
STRAIGHT = shapely.LineString([(0, 0), (300, 0)])


@cache
def junction_scene():
    """BEND, and SIDE leaving it from a vertex in its middle."""
    return render([BEND, SIDE], cell=1.0, relief=3, bounds=(-60, -300, 380, 190))


def line(*points):
    return shapely.LineString(points)


def moved(lines, dx, dy):
    return [shapely.affinity.translate(each, dx, dy) for each in lines]


def network(lines, attributes=None):
    """Features and ties. `attributes` gives further fields of Feature by the line's index."""
    passes = defaultdict(list)
    for index, each in enumerate(lines):
        for position, point in enumerate(each.coords):
            passes[point].append((index, position))
    shared = [entries for entries in passes.values() if len(entries) > 1]
    rows = np.array([(n, index, 0, at) for n, entries in enumerate(shared) for index, at in entries], int).reshape(
        -1, 4
    )
    features = [Feature((np.array(each.coords),), **(attributes or {}).get(i, {})) for i, each in enumerate(lines)]
    return features, Ties(*rows[:, :3].T, rows[:, 3].astype(float))


def graph_of(lines, spacing=4.0):
    return Graph.of(Chains.of(*network(lines)), spacing)


@dataclass
class Result:
    lines: list
    outcomes: list

    @property
    def statuses(self):
        return [outcome and outcome.status for outcome in self.outcomes]

    def codes(self, index=0):
        return [flag.code for flag in self.outcomes[index].flags]


def adapt(lines, source, kind="road", attributes=None, radius=None, **options):
    outcomes = adapt_lines(*network(lines, attributes), source, Settings.parse(kind, radius, options))
    after = [
        shapely.LineString(outcome.lines[0].xy) if outcome and outcome.lines else before
        for before, outcome in zip(lines, outcomes, strict=True)
    ]
    return Result(after, outcomes)


def distances(result, truth, trim=0.05):
    """From places along the result to the true line, without the ends, which the lidar fixes only across."""
    places = shapely.line_interpolate_point(result, np.linspace(trim, 1 - trim, 100), normalized=True)
    return shapely.distance(places, truth)


def error(result, truth):
    return np.sqrt(np.mean(distances(result, truth) ** 2))
