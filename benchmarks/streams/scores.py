"""How near adapted and routed streams come to their references."""

from collections.abc import Sequence

import numpy as np
import shapely

from benchmarks.streams.landscapes import Landscape, network, stations
from benchmarks.streams.routing import SETTINGS, routed
from snakecore.settings import Settings
from snakecore.verbs.network.adapt import adapt_lines

WRONG, HARM, FLAG_REACH = 4.0, 2.0, 10.0
"""Metres: from the reference at which a place is wrong, by which it is harmed, and around a flag that are seen too."""
Case = tuple[Landscape, np.ndarray]
"""A landscape, and a map of it."""


def adapted(cases: Sequence[Case]) -> dict[str, float]:
    """The means over the cases. Shares are per cent."""
    rows = []
    for land, before in cases:
        outcomes = adapt_lines(*network(before), land.source, Settings.parse("stream", 30, {}))
        after, flags = before.copy(), []
        for index, outcome in enumerate(outcomes):
            assert outcome
            after[index] = shapely.LineString(outcome.lines[0].xy) if outcome.lines else before[index]
            flags += [shapely.LineString([flag.xy[0], *flag.xy]) for flag in outcome.flags]
            flags += [after[index]] if outcome.status in ("not_found", "no_data") else []
        places = shapely.points(stations(after, 3))
        flagged = _distances(places, np.array(flags)) <= FLAG_REACH
        seen = flagged[shapely.STRtree(places).query_nearest(shapely.points(land.reference), all_matches=False)[1]]
        figures, wrong = _figures(land, before, after)
        extra = {"missed": 100 * np.mean(wrong & ~seen), "flagged": 100 * flagged.mean()}
        rows.append(figures | extra)
    return _mean(rows)


def best_routing(cases: Sequence[Case]) -> dict[str, float]:
    """The means at the setting that leaves the least of these very cases wrong."""
    means = [
        _mean(
            [
                _figures(land, before, np.array([routed(line, land.dtm, each) for line in before]))[0]
                for land, before in cases
            ]
        )
        | {"corridor": each.corridor, "burn": each.burn}
        for each in SETTINGS
    ]
    return min(means, key=lambda figures: (figures["wrong"], figures["rms"]))


def _figures(land: Landscape, before: np.ndarray, after: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
    """Also returns which places of the reference are wrong."""
    was, now = (_distances(shapely.points(land.reference), lines) for lines in (before, after))
    figures = {
        "input": np.sqrt(np.mean(was**2)),
        "rms": np.sqrt(np.mean(now**2)),
        "wrong": 100 * np.mean(now > WRONG),
        "harmed": 100 * np.mean((now > WRONG) & (now > was + HARM)),
        "length": 100 * shapely.length(after).sum() / shapely.length(land.lines).sum(),
    }
    return figures, now > WRONG


def _distances(points: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    if not len(shapes):
        return np.full(len(points), np.inf)
    return shapely.STRtree(shapes).query_nearest(points, return_distance=True, all_matches=False)[1]


def _mean(rows: Sequence[dict[str, float]]) -> dict[str, float]:
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}
