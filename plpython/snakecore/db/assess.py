"""Assessing the roads of one block of a run."""

from typing import Any

from snakecore.db.block import Block, Solution
from snakecore.db.staging import flag_record
from snakecore.db.survey import SurveySource
from snakecore.geometry import wkb
from snakecore.verbs.assess.assess import assess_lines
from snakecore.verbs.assess.model import ROAD, TREES, Assessment, Criteria, Piece

_OBJECT_TABLES = {"road_objects": ROAD, "tree_rows": TREES}
_DIGITS = 4


def solve(block: Block) -> Solution:
    options, survey = block.options, block.task["survey"]
    criteria = Criteria(options["tolerance"], options["min_coverage"], options["combination"])
    given = {
        kind: [
            Piece(kind, xy, row["width"])
            for row in block.read("_block_objects", options[argument])
            for xy in block.units.parts(wkb.decode(row["wkb"]))
        ]
        for argument, kind in _OBJECT_TABLES.items()
        if argument in options
    }
    if image := options.get("image"):
        survey = block.query("SELECT snakes._survey_with_image($1, $2::regclass) AS name", survey, image)[0]["name"]
    found = assess_lines(block.features, block.ties, SurveySource(block.query, survey), criteria, given, block.tick)
    if image:
        block.query("SELECT snakes.drop_survey($1)", survey)
    return Solution(
        [
            {
                "feature": row["feature"],
                "flags": [flag_record(finding, block.unit) for finding in assessment.findings],
                "details": _record(assessment, block.unit),
            }
            for row, assessment in zip(block.rows, found, strict=True)
            if assessment
        ]
    )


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
