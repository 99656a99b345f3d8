"""Assesses the roads of one block of work, in two phases with an analysis of the network between them (section 3.3)."""

from collections.abc import Mapping, Sequence

import numpy as np

from snakecore.model import Feature, Flag, Tick, Ties
from snakecore.rasters.source import RasterSource
from snakecore.verbs.assess import junctions
from snakecore.verbs.assess.connections import Network
from snakecore.verbs.assess.dossiers import Dossiers
from snakecore.verbs.assess.model import ROAD, TREES, Assessment, Criteria, Piece
from snakecore.verbs.assess.scene import Scene

ROADS, ROADS_AND_TREES = (ROAD,), (ROAD, TREES)
ACCEPTING = ("found", "tree_rows", "found_faintly", "junction_link")
SHORT = 3 * junctions.AREA
"""Metres of road that chance can match, or a road across it."""
LONG = 45.0
"""Metres of faint road that chance hardly ever keeps up."""
CONTRADICTED = 0.7
"""The plausibility below which a road is rejected for what is against it, and not for want of evidence."""


def assess_lines(
    features: Sequence[Feature],
    ties: Ties,
    source: RasterSource,
    criteria: Criteria,
    given: Mapping[str, Sequence[Piece]] | None = None,
    tick: Tick = lambda: None,
) -> list[Assessment | None]:
    """An assessment of each feature, or None for one that is fixed or only context; those help their neighbours.

    `given` holds objects that were extracted elsewhere, by kind. They take the place of those from the lidar.
    """
    scene = Scene.of(features, ties, source, given or {}, tick)
    strict = Dossiers(scene, criteria, True, np.ones(len(features), bool), tick)
    found = strict.confirmed(ROADS)
    tolerant = Dossiers(scene, criteria, False, ~found, tick)
    reasons = _reasons(scene, criteria, found, strict, tolerant, tick)
    first_phase = found | (reasons == "tree_rows")
    results = {
        **_assessments(scene, strict, reasons, found, ROADS, 1),
        **_assessments(scene, strict, reasons, first_phase & ~found, ROADS_AND_TREES, 1),
        **_assessments(scene, tolerant, reasons, ~first_phase, ROADS, 2),
    }
    return [None if feature.fixed or feature.context else results[index] for index, feature in enumerate(features)]


def _reasons(
    scene: Scene, criteria: Criteria, found: np.ndarray, strict: Dossiers, tolerant: Dossiers, tick: Tick
) -> np.ndarray:
    """(features,) why each road is accepted or rejected."""
    stations, network = scene.stations, Network(scene.chains)
    underground = np.array([feature.underground for feature in scene.features])
    unseen = stations.metres_by_feature(~scene.seen) > stations.length / 2
    refuted, faint = tolerant.refuted() & ~found, tolerant.confirmed(ROADS)
    contradicted = refuted & [road.belief(ROADS).plausibility < CONTRADICTED for road in tolerant.roads]
    short = stations.length < SHORT
    link = short & ~contradicted & ~unseen & ~underground & (stations.metres_by_feature(tolerant.gaps(ROADS)) == 0)
    link &= (stations.metres_by_feature(scene.in_junction) > 0) & (
        ~network.dead_end() | (stations.length <= junctions.AREA)
    )

    needed = network.on_shortest_paths(found & ~short, ~contradicted, tick)
    weak = (short & (found | link)) | (~found & faint & (short | ~needed))
    knots = network.knots_of(weak)
    pieces = [part for part in scene.parts if part.piece.kind == ROAD]
    elsewhere = junctions.displaced(scene.chains.knot_xy[knots], pieces, stations, criteria.tolerance, tick)
    displaced = weak & network.meeting(knots[elsewhere])

    sure = found & ~displaced
    avenue = needed & ~short & strict.confirmed(ROADS_AND_TREES)
    credible = faint & (needed | (stations.length >= LONG)) & ~displaced
    joined = network.joined(sure | avenue | credible, (faint | link | underground) & ~displaced)
    rules = {
        "found": sure,
        "tree_rows": avenue,
        "found_faintly": credible | (faint & joined),
        "junction_link": link & joined,
        "underground": underground,
        "refuted": contradicted,
        "junction": displaced,
        "unconnected": faint | link,
        "no_data": unseen,
    }
    reasons = np.select(list(rules.values()), list(rules), "not_found").astype(object)
    for index in np.flatnonzero(reasons == "refuted"):
        road = tolerant.roads[index]
        reasons[index] = max(road.objections, key=lambda item: item.hint.weight).code if road.objections else "shape"
    return reasons


def _assessments(
    scene: Scene, dossiers: Dossiers, reasons: np.ndarray, chosen: np.ndarray, kinds: tuple[str, ...], phase: int
) -> dict[int, Assessment]:
    """Of the chosen features, from the evidence that decided."""
    stations = scene.stations
    coverage = stations.metres_by_feature(dossiers.covered(kinds)) / stations.length
    rejected = chosen & ~np.isin(reasons, ACCEPTING)

    def finding(code: str, run: slice) -> Flag:
        return Flag(code, stations.stretch(run), float(stations.share[run].sum()))

    findings: dict[int, list[Flag]] = {index: [] for index in np.flatnonzero(chosen).tolist()}
    unexplained = dossiers.gaps(kinds) & rejected[stations.feature]
    for index in np.flatnonzero(rejected).tolist():
        for objection in dossiers.roads[index].objections:
            findings[index].append(finding(objection.code, objection.stations))
            unexplained[objection.stations] = False
    for code, where in (("not_found", scene.seen), ("no_data", ~scene.seen)):
        for run in stations.runs(unexplained & where):
            findings[stations.feature[run.start]].append(finding(code, run))

    results = {}
    for index, places in findings.items():
        road = dossiers.roads[index]
        belief = road.belief(kinds)
        results[index] = Assessment(
            accepted=not rejected[index],
            reason=reasons[index],
            phase=phase,
            belief=belief,
            coverage=min(float(coverage[index]), 1.0),
            evidence=tuple(item for item in road.evidence if item.kind in kinds),
            findings=tuple(places),
        )
    return results
