"""The figures of one case, and a table of many."""

import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from tools.fit.banks.cases import Case, outlines, points
from tools.fit.banks.solver import adapt

WRONG = 4.0
"""Metres from the shore at which a bank is wrong."""
MOVED = 1.0
"""Metres from which an outline counts as moved."""
FLAG_REACH = 10.0
"""Metres around a flag that an operator sees too."""
COLUMNS = {
    "before": "Map: median, m",
    "median": "Result: median, m",
    "wrong": "Over 4 m off, %",
    "missed": "Of that unflagged, %",
    "moved": "Moved over 1 m, %",
    "flagged": "Flagged, %",
    "seconds": "CPU s per km",
}


def score(case: Case) -> dict[str, float]:
    """Distances are from the true shore to the outline. All shares are of the whole shore or outline."""
    began = time.process_time()
    result, outcomes = adapt(case.mapped, case.source, search_radius=case.radius)
    seconds = time.process_time() - began
    if not shapely.is_valid(result).all():
        raise ValueError(f"{case.name}, {case.kind}: the result is not valid")
    before, after = (points(shapely.union_all(outlines(each)), 0.25) for each in (case.mapped, result))
    flags = [np.empty((0, 2)), *(flag.xy for outcome in outcomes if outcome for flag in outcome.flags)]
    flagged = np.isfinite(KDTree(np.concatenate(flags)).query(after, distance_upper_bound=FLAG_REACH)[0])
    figures = {
        "moved": 100 * np.mean(KDTree(before).query(after)[0] > MOVED),
        "flagged": 100 * np.mean(flagged),
        "seconds": seconds / (len(before) / 4000),
    }
    if len(case.shore):
        distance, nearest = KDTree(after).query(case.shore)
        figures |= {
            "before": np.median(KDTree(before).query(case.shore)[0]),
            "median": np.median(distance),
            "wrong": 100 * np.mean(distance > WRONG),
            "missed": 100 * np.mean((distance > WRONG) & ~flagged[nearest]),
        }
    return {name: float(value) for name, value in figures.items()}


def table(cases: Sequence[Case], figures: Sequence[dict[str, float]]) -> str:
    """In Markdown: the means by landscape and kind of map."""
    groups = defaultdict(list)
    for case, own in zip(cases, figures, strict=True):
        groups[case.landscape, case.kind].append(own)
    rows = [["Land", "Map", "Cases", *COLUMNS.values()], ["---"] * (3 + len(COLUMNS))]
    for (landscape, kind), group in groups.items():
        means = [f"{np.mean([own[name] for own in group]):.2f}" if name in group[0] else "" for name in COLUMNS]
        rows.append([landscape, kind, str(len(group)), *means])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
