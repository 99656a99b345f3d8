"""Adapts river polygons that lie together: polygons in, an outcome for each out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from snakecore.engine.flags import Doubt, place_flags
from snakecore.geometry import conflicts
from snakecore.geometry.contacts import TOUCHING, signed_area
from snakecore.geometry.graph import Graph, dot, norm
from snakecore.geometry.rebuild import rebuild
from snakecore.geometry.unfolding import Calm
from snakecore.model import Line, Outcome, Tick
from snakecore.rasters.source import RasterSource
from snakecore.verbs.rivers.fit import Fit, fit_banks, straightened
from snakecore.verbs.rivers.outline import Outline, Polygon
from snakecore.verbs.rivers.settings import RiverSettings

Faults = Callable[[dict[int, tuple[Line, ...]]], np.ndarray]
"""Given the new rings of some polygons by index, the (n, 2) places at which they are not valid."""

ATTEMPTS = 8
"""How often folds are calmed, each time twice as widely, before the polygons are left as mapped."""
BRIDGEABLE = 40.0
"""Metres without evidence, as under a bridge, that the banks at both ends vouch for."""
RIVAL = 0.8
"""The share of a bank's support from which another shore alongside is as likely."""
FAR_FROM_PIN = 3.0
"""Metres between a bank that is held and where the lidar would have it."""
WIDTH_FACTOR = 1.5
"""A river that is this many times wider or narrower than mapped was flown at another water level, or has changed."""
LEAST_COVERAGE = 0.25
"""A polygon that was not found is `no_data` unless this share of its banks has lidar."""
VECTOR_SPACING = 20.0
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
    pins: np.ndarray = NOWHERE,
    faults: Faults = lambda _: NOWHERE,
    tick: Tick = lambda: None,
) -> Adapted:
    """`mouths` (n, 2) are places on the outlines that are to be followed, and `pins` (n, 2) places that must stay."""
    outline = Outline.of(polygons, np.concatenate([mouths, pins]), settings.spacing)
    graph = outline.graph
    held = np.isfinite(KDTree(pins).query(graph.xy, distance_upper_bound=2 * TOUCHING)[0])
    hidden = ~graph.on(np.array([not polygon.underground for polygon in polygons]))
    fit = fit_banks(outline, held, hidden, source, settings, tick)
    displacement, rings, calmed = _untangled(outline, fit, faults, settings.shape_tolerance, tick)
    tick()
    gap, node = KDTree(graph.xy).query(mouths)
    moved = (gap <= 2 * TOUCHING) & (norm(displacement[node]) > 0)
    return Adapted(
        _outcomes(outline, fit, displacement, rings, calmed, settings),
        np.where(moved[:, None], (graph.xy + displacement)[node], mouths),
    )


def _untangled(
    outline: Outline, fit: Fit, faults: Faults, tolerance: float, tick: Tick
) -> tuple[np.ndarray, dict[int, tuple[Line, ...]], np.ndarray]:
    """A displacement that leaves all polygons valid, the rings of those that move, and (n,) the metres it gave up."""
    graph, calm, displacement = outline.graph, Calm(), fit.displacement
    for _ in range(ATTEMPTS):
        tick()
        lines = rebuild(graph, displacement, tolerance)
        first = np.searchsorted(graph.chains.lines.feature, np.arange(len(graph.chains.feature_fixed) + 1))
        moving = np.flatnonzero(graph.largest_by_feature(norm(displacement)) > 0).tolist()
        rings = {index: tuple(lines[first[index] : first[index + 1]]) for index in moving}
        tick()
        folds = _folds(graph, displacement, lines)
        if not len(folds):
            folds = KDTree(graph.xy + displacement).query(faults(rings))[1]
        if not len(folds):
            return displacement, rings, norm(displacement - fit.displacement)
        near_pin = np.isfinite(graph.distance_to(fit.pinned[:, 0] & fit.pinned[:, 1], BRIDGEABLE / 2))
        calm.add(graph.xy[folds], (displacement * ~fit.pinned)[folds] * ~near_pin[folds, None])
        displacement = straightened(outline, [], calm.apply(graph.xy, fit.displacement) * ~fit.pinned)
    return np.zeros_like(displacement), {}, norm(fit.displacement)


def _folds(graph: Graph, displacement: np.ndarray, lines: list[Line]) -> np.ndarray:
    """Nodes at which outlines have come to cross, or a ring has turned inside out."""
    mapped = graph.chains.lines
    before = np.split(mapped.xy, mapped.first[1:-1])
    turned = [i for i, line in enumerate(lines) if signed_area(line.xy) * signed_area(before[i]) < 0]
    one, other = conflicts.new_crossings(graph, displacement).T
    crossing = graph.edges[one[one != other], 0]
    return np.r_[crossing, graph.stop_node[np.searchsorted(graph.stop_line, turned)]]


def _outcomes(
    outline: Outline,
    fit: Fit,
    displacement: np.ndarray,
    rings: dict[int, tuple[Line, ...]],
    calmed: np.ndarray,
    settings: RiverSettings,
) -> list[Outcome | None]:
    graph, (width, twin), stop = outline.graph, outline.across, outline.graph.stop_node
    gap = fit.bank & ~fit.found
    run = graph.runs(gap)
    alone = ~np.isfinite(graph.distance_to(fit.found, 1000.0))
    lacking = gap & ((np.bincount(run, gap * graph.share)[run] > BRIDGEABLE) | alone)
    paired = fit.found & (twin >= 0) & fit.found[twin]
    new_width = width + dot(displacement - displacement[twin], outline.landward(graph.xy, 2))
    factor = np.exp(np.abs(np.log(np.maximum(new_width, 0.1) / np.maximum(width, 0.1))))
    shift, radius = norm(displacement), settings.search_radius
    doubts = [
        Doubt("bank_tangled", (calmed > FAR_FROM_PIN)[stop], calmed[stop]),
        Doubt("search_limit", (fit.found & (shift > radius - min(2.0, radius / 10)))[stop], shift[stop]),
        Doubt("held_back", (fit.held_back > FAR_FROM_PIN)[stop], fit.held_back[stop]),
        Doubt("no_lidar", (lacking & ~fit.seen)[stop], least=6.0),
        Doubt("no_bank", (lacking & fit.seen)[stop], least=6.0),
        Doubt("ambiguous", (fit.found & (fit.rivalry > RIVAL))[stop], least=BRIDGEABLE / 2),
        Doubt("river_width", (paired & (factor > WIDTH_FACTOR))[stop], new_width[stop], least=BRIDGEABLE),
    ]
    flags, doubted = place_flags(graph, displacement, doubts)
    clear = np.clip(0.5 + fit.support / 1.6, 0, 1) * fit.found
    trust = np.where(lacking | alone, 0, graph.smooth(clear, fit.found * 1.0, 9.0).clip(0.5))[stop]
    trust *= np.where(doubted, 0.4, 1)

    length = np.maximum(graph.length_by_feature(fit.bank), 1e-9)
    missing = (graph.length_by_feature(fit.found) == 0) & (graph.length_by_feature(lacking) > length / 2)
    covered = graph.length_by_feature(fit.seen & fit.bank) >= LEAST_COVERAGE * length
    counted = np.where(length[graph.stop_feature] > 1e-6, fit.bank[stop], 1) * graph.stop_share + 1e-12
    confidence = np.bincount(graph.stop_feature, trust * counted) / np.bincount(graph.stop_feature, counted)
    largest, stride = graph.largest_by_feature(shift), max(round(VECTOR_SPACING / graph.spacing), 1)
    rows = np.column_stack([graph.xy[stop], displacement[stop], trust])
    sampled = (stop < len(graph.chains.knot_xy)) | (np.arange(len(stop)) % stride == 0)
    first = np.searchsorted(graph.stop_feature, np.arange(len(length) + 1))
    outcomes: list[Outcome | None] = [None] * len(length)
    for index in np.flatnonzero(~graph.chains.feature_fixed).tolist():
        own, stops = tuple(flags.get(index, ())), slice(first[index], first[index + 1])
        status = ("not_found" if covered[index] else "no_data") if missing[index] else "review" if own else "ok"
        widths = new_width[stop[stops]][paired[stop[stops]]]
        outcomes[index] = Outcome(
            lines=rings.get(index),
            status=status,
            confidence=float(confidence[index]) * (1.0 if status == "ok" else 0.7),
            shift=float(largest[index]),
            width=float(np.median(widths)) if len(widths) else None,
            flags=own,
            vectors=rows[stops][sampled[stops]],
        )
    return outcomes
