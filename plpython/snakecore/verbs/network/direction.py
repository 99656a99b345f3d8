"""Roads go to the solver in one direction, however they were drawn, so that reversing one decides no close call."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from snakecore.model import Feature, Guide, Line, Outcome, Tick, Ties
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings
from snakecore.verbs.network.adapt import adapt_lines


def adapt_either_way(
    features: Sequence[Feature],
    ties: Ties,
    source: RasterSource,
    settings: Settings,
    tick: Tick,
    guides: Sequence[Guide] = (),
) -> list[Outcome | None]:
    """Like `adapt_lines`. A stream keeps its direction, which is that of the flow."""
    if settings.kind == "stream":
        return adapt_lines(features, ties, source, settings, tick, guides=guides)
    turned = [[_runs_backwards(part) for part in feature.parts] for feature in features]
    aligned = [
        replace(feature, parts=tuple(xy[::-1] if turn else xy for xy, turn in zip(feature.parts, turns, strict=True)))
        for feature, turns in zip(features, turned, strict=True)
    ]
    position = [
        len(features[feature].parts[part]) - 1 - at if turned[feature][part] else at
        for feature, part, at in zip(ties.feature.tolist(), ties.part.tolist(), ties.position.tolist(), strict=True)
    ]
    outcomes = adapt_lines(
        aligned, replace(ties, position=np.array(position, float)), source, settings, tick, guides=guides
    )
    return [_as_drawn(outcome, turns) for outcome, turns in zip(outcomes, turned, strict=True)]


def _runs_backwards(xy: np.ndarray) -> bool:
    return bool(xy[::-1].tolist() < xy.tolist())


def _as_drawn(outcome: Outcome | None, turned: Sequence[bool]) -> Outcome | None:
    if outcome is None or outcome.lines is None:
        return outcome
    lines = (
        Line(line.position[-1] - line.position[::-1], line.xy[::-1]) if turn else line
        for line, turn in zip(outcome.lines, turned, strict=True)
    )
    return replace(outcome, lines=tuple(lines))
