"""Assessing the roads of one block of a run."""

import json
from typing import Any

from snakecore.db.database import Query
from snakecore.db.staging import flag_record
from snakecore.db.survey import SurveySource
from snakecore.geometry import wkb
from snakecore.geometry.lines import Units, ties_of
from snakecore.model import Feature, Tick
from snakecore.verbs.assess.assess import assess_lines
from snakecore.verbs.assess.model import ROAD, TREES, Assessment, Criteria, Piece

_OBJECT_TABLES = {"road_objects": ROAD, "tree_rows": TREES}
_DIGITS = 4


def assess_block(query: Query, run_id: int, block: int, survey: str, tick: Tick) -> None:
    """Assess the roads that a block owns, and stage the results. It needs one open transaction."""
    key = str(run_id), str(block)
    options = json.loads(query("SELECT options::text FROM snakes._run($1::bigint)", key[0])[0]["options"])
    criteria = Criteria(options["tolerance"], options["min_coverage"], options["combination"])
    source = SurveySource(query, survey)
    rows = list(query("SELECT * FROM snakes._block_features($1::bigint, $2::integer)", *key))
    ties = list(query("SELECT * FROM snakes._block_ties($1::bigint, $2::integer)", *key))
    geometries = [wkb.decode(row["wkb"]) for row in rows]
    units = Units(source.unit, geometries)
    features = [
        Feature(units.parts(geometry), row["fixed"], row["context"], row["width"], row["underground"], row["on_bridge"])
        for row, geometry in zip(rows, geometries, strict=True)
    ]
    objects = "SELECT * FROM snakes._block_objects($1::bigint, $2::integer, $3::regclass)"
    given = {
        kind: [
            Piece(kind, xy, row["width"])
            for row in query(objects, *key, options[argument])
            for xy in units.parts(wkb.decode(row["wkb"]))
        ]
        for argument, kind in _OBJECT_TABLES.items()
        if argument in options
    }
    assessments = assess_lines(features, ties_of(ties), source, criteria, given, tick)
    results = [
        {"feature": row["feature"], "flags": [_record(assessment, source.unit)]}
        for row, assessment in zip(rows, assessments, strict=True)
        if assessment
    ]
    query("SELECT snakes._stage_block($1::bigint, $2::integer, $3::json, '[]')", *key, json.dumps(results))


def _record(assessment: Assessment, unit: float) -> dict[str, Any]:
    """In the form that `snakes._store_assessments` takes."""
    belief = assessment.belief
    return {
        "verdict": "accept" if assessment.accepted else "reject",
        "reason": assessment.reason,
        "phase": assessment.phase,
        **_rounded(
            support=belief.support,
            plausibility=belief.plausibility,
            probability_for=belief.probability_for,
            probability_against=belief.probability_against,
            coverage=assessment.coverage,
        ),
        "findings": [flag_record(finding, unit) for finding in assessment.findings],
        "evidence": [
            {
                "kind": item.kind,
                "geom": wkb.encode(wkb.Geometry(wkb.LINE, (item.xy / unit,))).hex(),
                **_rounded(p_geometry=item.geometry, p_topology=item.topology, coverage=item.coverage),
            }
            for item in assessment.evidence
        ],
    }


def _rounded(**figures: float) -> dict[str, float]:
    return {name: round(float(figure), _DIGITS) for name, figure in figures.items()}
