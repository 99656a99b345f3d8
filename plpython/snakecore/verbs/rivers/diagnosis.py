"""Doubts about the banks. `snakes.flag_kinds` gives each code's cause and the action that it asks for."""

import numpy as np

from snakecore.geometry.graph import dot, norm
from snakecore.solver.decision import Candidate
from snakecore.solver.doubts import FAR
from snakecore.solver.flags import Doubts
from snakecore.solver.outcomes import Findings
from snakecore.solver.proposals import proposed
from snakecore.verbs.rivers.fit import Fit

BRIDGEABLE = 40.0
"""Metres without a shore, as under a bridge, that need no flag if the banks at both ends were found."""
RIVAL = 0.3
"""The probability from which another course is worth an operator's look."""
WIDTH_FACTOR, WIDTH_SIGMA = 1.5, 20.0
"""A river that is this many times wider or narrower than mapped, over a sigma of these metres, was flown at another
water level, or has changed."""


def diagnose(fit: Fit, wanted: np.ndarray, displacement: np.ndarray, radius: float) -> tuple[Findings, Doubts]:
    """Of the final (n, 2) displacement. `wanted` is what it was before outlines were kept from crossing."""
    outline, graph, decision = fit.outline, fit.outline.graph, fit.decision
    (width, twin), landward = outline.across, outline.landward(graph.xy + displacement, 2)
    on_course = np.abs(dot(fit.measured.displacement - displacement, landward)) < FAR
    shown = fit.courses.found > 0.5
    gap = fit.bank & ~shown
    run, alone = graph.runs(gap), ~np.isfinite(graph.distance_to(shown, 1000.0))
    lacking = gap & ((np.bincount(run, gap * graph.share)[run] > BRIDGEABLE) | alone)

    paired = shown & on_course & (twin >= 0) & shown[twin]
    new_width = width + dot(displacement - displacement[twin], outline.landward(graph.xy, 2))
    before, after = graph.smooth(np.column_stack([width, new_width]), 1.0 * paired, WIDTH_SIGMA).clip(0.1).T
    other_width = paired & (np.abs(np.log(after / before)) > np.log(WIDTH_FACTOR))
    shift, tangled = norm(displacement), norm(displacement - wanted)
    held_back = np.abs(dot(decision.displacement - wanted, landward)) * shown
    near_pin = np.isfinite(graph.distance_to(outline.aimed, BRIDGEABLE))
    contested = (decision.runner_up.probability > RIVAL) & (decision.confidence < 1 - RIVAL)
    wider = graph.runs(other_width)  # The water level is one doubt, however long the river.
    doubts: Doubts = {
        "bank_tangled": (tangled > FAR, tangled),
        "search_limit": (shown & ~near_pin & (shift > radius - min(2.0, radius / 10)), shift),
        "held_back": ((held_back > FAR) & ~near_pin, held_back),
        "no_lidar": (lacking & ~fit.surveyed, None),
        "no_bank": (lacking & fit.surveyed, None),
        "ambiguous": (fit.bank & contested, None),
        "river_width": (
            graph.middles(other_width & (np.bincount(wider, other_width * graph.share)[wider] > BRIDGEABLE)),
            after,
        ),
    }
    confidence = np.where(
        np.maximum(tangled, held_back * ~near_pin) > FAR, 1 - decision.confidence, decision.confidence
    )
    widths = np.where(paired, new_width, np.nan)
    proposal = proposed(graph, Candidate(displacement, decision.confidence), [decision.runner_up], contested)
    return Findings(displacement, confidence, shown, lacking, fit.surveyed, widths, proposal, fit.bank), doubts
