"""The rows that SQL calls return. Lengths are metres. A later release may add fields."""

from dataclasses import dataclass

import shapely


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    """What a run did: counts of features, and their shifts."""

    run_id: int
    features: int
    moved: int
    flagged: int
    ok: int
    review: int
    not_found: int
    no_data: int
    skipped: int
    mean_shift: float
    max_shift: float
    seconds: float


@dataclass(frozen=True, kw_only=True)
class JobSummary:
    """What a long job did, in counts of features."""

    run_id: int
    features: int
    moved: int
    flagged: int
    skipped: int


@dataclass(frozen=True, kw_only=True)
class MeasureSummary:
    """How many roads were measured, and how many got a width and a 3D centreline."""

    run_id: int
    features: int
    with_width: int
    with_height: int
    median_width: float | None
    seconds: float


@dataclass(frozen=True, kw_only=True)
class AssessmentSummary:
    """How many roads were accepted and rejected. The contradicted ones have evidence against them."""

    run_id: int
    features: int
    accepted: int
    rejected: int
    contradicted: int
    skipped: int
    seconds: float


@dataclass(frozen=True, kw_only=True)
class BridgeSummary:
    """How many bridges were found, and at how many candidates there was none."""

    run_id: int
    found: int
    not_found: int
    seconds: float


@dataclass(frozen=True, kw_only=True)
class MissingSummary:
    """How many lines a layer lacks, and their length."""

    run_id: int
    found: int
    length: float
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Culvert:
    """A straight line from inlet to outlet, with the heights of both in the survey's unit."""

    id: int
    feature_key: str
    origin: str
    length: float
    inlet: float
    outlet: float
    geom: shapely.Geometry


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Distances from the points of a reference to a layer. Without points, they are None."""

    points: int
    rms: float | None
    mean: float | None
    median: float | None
    p90: float | None
    maximum: float | None
    histogram: list[int]


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """How far off a map was, or one class of it. The errors are None if the lidar confirmed none of its length."""

    road_class: str | None
    length: float
    confirmed: float
    rms: float | None
    p95: float | None
    mean_dx: float | None
    mean_dy: float | None


@dataclass(frozen=True, kw_only=True)
class Topology:
    """How many rows the tables for pgRouting have."""

    edges: int
    vertices: int
