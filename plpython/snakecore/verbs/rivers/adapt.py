"""Adapts rivers and lakes that lie together: polygons or the lines of their banks in, an outcome for each out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.contacts import TOUCHING
from snakecore.geometry.graph import norm
from snakecore.model import Outcome, Tick, Ties
from snakecore.rasters.source import RasterSource
from snakecore.solver.outcomes import outcomes
from snakecore.verbs.rivers.candidates import FREE
from snakecore.verbs.rivers.cuts import Holds
from snakecore.verbs.rivers.diagnosis import diagnose
from snakecore.verbs.rivers.displacement import guided
from snakecore.verbs.rivers.fit import fit_banks
from snakecore.verbs.rivers.outline import Outline, Polygon
from snakecore.verbs.rivers.settings import RiverSettings
from snakecore.verbs.rivers.untangling import Faults, Untangling

NOWHERE = np.empty((0, 2))


@dataclass(frozen=True)
class Adapted:
    outcomes: list[Outcome | None]
    """For each polygon, with a line for each ring; None for a fixed one."""
    mouths: np.ndarray
    """(n, 2) where each of the mouths is now: exactly on a vertex of the new outline, if that moved."""


def adapt_polygons(
    polygons: Sequence[Polygon],
    source: RasterSource,
    settings: RiverSettings,
    *,
    mouths: np.ndarray = NOWHERE,
    held: np.ndarray = NOWHERE,
    ties: Ties | None = None,
    faults: Faults = lambda _: NOWHERE,
    shared: np.ndarray = NOWHERE,
    tick: Tick = lambda: None,
) -> Adapted:
    """`mouths` (n, 2) are places on the outlines that are to be followed, and `held` (n, 2) places that must stay.

    `ties` are the junctions of lines, which may be joined although they do not quite touch. Where no bank shows, the
    outlines take the error field that their map has `shared`, as (n, 4) places and displacements.
    """
    fit = fit_banks(Outline.of(polygons, mouths, held, settings.spacing, ties), source, settings, tick)
    outline, graph = fit.outline, fit.outline.graph
    decided = outline.without_spikes(fit.decision.displacement)
    if len(shared):
        decided = guided(graph, decided, (fit.courses.found > 0.5) & fit.surveyed, shared)
        fit = replace(fit, decision=replace(fit.decision, displacement=decided))
    slight = graph.largest_by_feature(norm(decided)) < max(settings.min_shift, 1e-6)
    holds = Holds(outline, outline.pinned | graph.on(slight & ~outline.has_pins), settings.search_radius)
    wanted, untangling = holds.eased(decided), Untangling(holds, faults, settings.shape_tolerance, tick)
    displacement, lines = untangling.run(wanted, holds.eased(fit.courses.base), fit.decision.chosen == FREE)
    tick()
    findings, doubts = diagnose(fit, wanted, displacement, settings.search_radius)
    gap, node = KDTree(graph.xy).query(mouths)
    moved = (gap <= 2 * TOUCHING) & (norm(displacement[node]) > 0)
    return Adapted(
        outcomes(graph, findings, doubts, ~graph.chains.feature_fixed, lines),
        np.where(moved[:, None], (graph.xy + displacement)[node], mouths),
    )
