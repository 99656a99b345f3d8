"""Scores the solver on the real sites, with errors whose seeds were not fitted on. See docs/accuracy.md."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import shapely

from snakecore.evidence.model import Weights
from snakecore.settings import Settings
from snakecore.solver.belief import RIGHT
from snakecore.verbs.network.adapt import adapt_lines
from tools.fit.errors import ties_of
from tools.fit.sites import Site, along, sites
from tools.fit.trials import ModelSource, Trial, real_trial

HARM = 2.0
"""Metres by which a wrong line must have become worse to count as harmed."""
FLAG_REACH = 10.0
"""Metres around a flag that an operator sees too."""
MAPS = {
    "As it came": "right",
    "Shifted": "shift 11",
    "Warped": "warp 8",
    "Cut and warped": "smoothed 15 8",
    "Sketched": "sketch 5 7",
    "Bulging": "bulges 18",
    "Far off": "shift 46",
}
SHARES = ("Wrong before", "Wrong", "Harmed", "Missed", "Flagged", "Moved")
FIRST_SEED = 100

Figures = dict[str, float]


def score(trial: Trial, reference: np.ndarray) -> tuple[Figures, np.ndarray]:
    """The figures, and for each feature its confidence, the share of it that is right, and its length."""
    outcomes = [
        each for each in adapt_lines(trial.features, ties_of(trial.mapped), trial.source, Settings(trial.kind)) if each
    ]
    result = np.array(
        [shapely.LineString(o.lines[0].xy) if o.lines else old for o, old in zip(outcomes, trial.mapped, strict=True)]
    )
    flags = [shapely.LineString(np.repeat(flag.xy, 2, axis=0)) for each in outcomes for flag in each.flags]
    flags += [
        line
        for line, o in zip(result, outcomes, strict=True)
        if o.status in ("not_found", "no_data") and o.confidence <= 0.5
    ]
    places = along(result)
    before, after = _distances(reference, trial.mapped), _distances(reference, result)
    is_flagged, is_wrong = _distances(places, flags) <= FLAG_REACH, after > RIGHT
    nearest = shapely.STRtree(shapely.points(places)).query_nearest(shapely.points(reference), all_matches=False)[1]
    masks = [before > RIGHT, is_wrong, is_wrong & (after > before + HARM), is_wrong & ~is_flagged[nearest], is_flagged]
    shares = [100 * mask.mean() for mask in (*masks, _distances(places, trial.mapped) > 0.01)]
    rows = [
        (o.confidence, np.mean(trial.nearest(along(result[[n]]))[0] < RIGHT), result[n].length)
        for n, o in enumerate(outcomes)
    ]
    return {"RMS": np.sqrt(np.mean(after**2)), **dict(zip(SHARES, shares, strict=True))}, np.array(rows)


def report(root: Path, work: Path, model_of: Callable[[Site], Weights]) -> str:
    """Three Markdown tables: by kind and map, by site, and of the confidence."""
    by_map, by_site, features = defaultdict(list), defaultdict(list), []
    for name, site in sites(root).items():
        source = ModelSource(site.source(work).rasters, model_of(site))
        for seed, (title, error) in enumerate(MAPS.items(), FIRST_SEED):
            if not (error.startswith("sketch") and len(site.lines) > 500):
                figures, rows = score(real_trial(name, site, source, error, seed), site.reference)
                by_map[site.kind, title].append(figures)
                features += [] if site.points else [rows]
                by_site[name].append(f"{figures['RMS']:.1f} m, {figures['Wrong']:.0f} %")
            else:
                by_site[name].append("")
    means = (
        [*key, *(f"{np.mean([each[name] for each in group]):.1f} %" for name in SHARES)]
        for key, group in by_map.items()
    )
    confidence, right, length = np.concatenate(features).T
    bands = []
    for low, high in ((0, 0.5), (0.5, 0.8), (0.8, 0.9), (0.9, 0.97), (0.97, 1)):
        weights = length * ((confidence > low) & (confidence <= high)) + 1e-12
        both = (f"{np.average(each, weights=weights):.2f}" for each in (confidence, right))
        bands.append([f"{low} to {high}", f"{weights.sum() / 1000:.0f}", *both])
    tables = (
        _table(["Kind", "Map", *SHARES], means),
        _table(["Site", *MAPS], ([name, *cells] for name, cells in by_site.items())),
        _table(["Confidence", "km", "Its mean", "Share that is within 4 m"], bands),
    )
    return "\n\n".join(tables)


def _distances(xy: np.ndarray, geometries: Sequence[shapely.Geometry] | np.ndarray) -> np.ndarray:
    if not len(geometries):
        return np.full(len(xy), np.inf)
    return shapely.STRtree(geometries).query_nearest(shapely.points(xy), return_distance=True, all_matches=False)[1]


def _table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(
        [f"| {' | '.join(heading)} |", "|---" * len(heading) + "|", *(f"| {' | '.join(row)} |" for row in rows)]
    )
