"""The verbs that move nothing, and the views and columns in which each gives what it has read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """A verb that moves nothing."""

    progress: str
    summary: str
    """The SQL function that gives its summary of a finished run."""
    views: tuple[str, ...]
    """The suffixes of the views that it puts beside a table."""
    columns: tuple[str, ...] = ()
    """Those of the first view that the features of a file get, each with qa_ before its name."""


READINGS = {
    "measure_roads": Reading(
        "Measuring",
        "_measure_summary",
        ("_measures", "_outlines", "_borders", "_sections"),
        ("width", "measured_share", "grade", "max_grade", "cross_slope", "curvature", "max_curvature", "length_3d"),
    ),
    "assess_roads": Reading(
        "Assessing",
        "_assessment_summary",
        ("_qa_verdicts", "_qa_findings", "_qa_evidence"),
        ("verdict", "reason", "support", "plausibility", "coverage"),
    ),
    "find_bridges": Reading("Looking for bridges along", "_bridge_summary", ("_bridges", "_bridges_not_found")),
    "find_missing": Reading("Searching for what is missing in", "_missing_summary", ("_missing",)),
}
