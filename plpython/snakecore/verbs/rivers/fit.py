"""The stages that take outlines from the map to the lidar: water's edges, free course, twin snakes and decision."""

from dataclasses import dataclass, replace

import numpy as np

from snakecore.evidence.water_edges import Ground, WaterEdges, find_edges
from snakecore.model import Tick
from snakecore.rasters.source import RasterSource
from snakecore.solver.decision import Candidate, Decision
from snakecore.verbs.rivers.candidates import FREE, SHORE_BAND, Courses, Measurement, choose, weigh_courses
from snakecore.verbs.rivers.course import OVERSHOOT, Course, ending_on_cuts, follow_edges, with_enough_nodes
from snakecore.verbs.rivers.cuts import find_cuts
from snakecore.verbs.rivers.displacement import find_start
from snakecore.verbs.rivers.matching import match
from snakecore.verbs.rivers.outline import Outline
from snakecore.verbs.rivers.settings import RiverSettings
from snakecore.verbs.rivers.twins import Twins

BLIND_PASSES = 3
"""Passes of the snakes when no search has placed them. Each looks at right angles to what the last one found."""


@dataclass(frozen=True)
class Fit:
    """What the lidar makes of each node, before anything that must stay is held."""

    outline: Outline
    """With its cuts, and with more nodes where it grows."""
    measured: Measurement
    courses: Courses
    decision: Decision
    bank: np.ndarray
    """(n,) it is free to move, and should lie on a shore."""
    surveyed: np.ndarray
    """(n,) there is lidar."""


def fit_banks(outline: Outline, source: RasterSource, settings: RiverSettings, tick: Tick) -> Fit:
    radius = settings.search_radius
    edges, ground = find_edges(source, outline.graph.xy, radius + OVERSHOOT, tick)
    found = find_start(outline, edges, radius * settings.search, tick)
    outline = found.outline
    start = outline.bridged(found.displacement, outline.aimed, outline.target)
    outline = replace(outline, cuts=find_cuts(outline, _course(outline, start, edges, radius, tick), edges, start))
    if settings.search:
        outline, course, behind = with_enough_nodes(outline, _course(outline, start, edges, radius, tick))
        ground, searching = Ground(ground.surveyed[behind], ground.dry[behind]), course.on_edge
        start = outline.bridged(start[behind], searching, course.displacement(outline, edges))
    else:
        searching = outline.searching
    twins = Twins(outline, searching, source, settings, tick)
    displacement = twins.run(start, 1 if settings.search else BLIND_PASSES)

    xy = outline.graph.xy + displacement
    if settings.search:
        point = np.full(len(xy), -1)
        point[searching] = edges.point(course.edge[searching], course.station[searching])
    else:
        point = np.where(searching, edges.nearest(xy, outline.landward(xy, 2), SHORE_BAND / 2)[0], -1)
    measured = Measurement(outline, displacement, edges, point, outline.searching & ground.surveyed)
    courses = weigh_courses(measured, tick)
    decision = choose(outline, courses, point >= 0)
    if not settings.guard:
        no_rival = Candidate(displacement, np.zeros(len(xy)))
        chosen, confidence = np.full(len(xy), FREE), courses.candidates[FREE].probability
        decision = replace(
            decision, chosen=chosen, displacement=displacement, confidence=confidence, runner_up=no_rival
        )
    return Fit(outline, measured, courses, decision, _banks(outline, ground, courses.found > 0.5), ground.surveyed)


def _course(outline: Outline, start: np.ndarray, edges: WaterEdges, radius: float, tick: Tick) -> Course:
    matches = ending_on_cuts(
        outline, match(outline, outline.searching, start, edges, radius, tick), edges, start, radius
    )
    return follow_edges(outline, outline.searching, matches, edges, radius)


def _banks(outline: Outline, ground: Ground, found: np.ndarray) -> np.ndarray:
    """(n,) A cut on dry land is a bank that was not found. So is any long one, and any tiny ring, if
    there is no bank to go by.
    """
    graph = outline.graph
    dry = outline.on([cut for cut in outline.cuts if ground.dry[cut.nodes].mean() > 0.8])
    lost = (
        (outline.on(outline.cuts) | outline.on_specks)
        & ~graph.on(graph.length_by_feature(found) > 0)
        & ~outline.on_ends
    )
    return outline.searching | ((dry | lost) & ~graph.fixed & ~outline.hidden)
