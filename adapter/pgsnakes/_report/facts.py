"""What a report says of a run. The database adds it up, so no answer grows with the run."""

import math
from dataclasses import dataclass
from typing import Any

import psycopg
import shapely
from psycopg.rows import namedtuple_row

from pgsnakes._errors import UserError

_BINS = 24


@dataclass(frozen=True)
class Histogram:
    width: float
    """Of one bin, in metres. The first begins at 0."""
    counts: list[int]


@dataclass(frozen=True)
class Place:
    """One item of the review queue: a flag, or a doubtful feature that has none."""

    geometry: shapely.Geometry
    feature_key: str
    status: str | None
    confidence: float | None
    shift: float | None
    code: str | None
    value: float | None
    cause: str | None
    action: str | None

    @property
    def outline(self) -> shapely.Geometry:
        return self.geometry.boundary if self.geometry.area else self.geometry

    @property
    def middle(self) -> tuple[float, float]:
        """The point of the outline that is nearest to the centre of its box."""
        x, y = shapely.shortest_line(self.outline, self.outline.envelope.centroid).coords[0]
        return x, y


@dataclass(frozen=True)
class Facts:
    run: Any
    """The row of snakes.runs."""
    totals: Any
    """Figures of the shifts in metres, and the `bounds`, `srid` and `unit` of the features."""
    survey: str | None
    statuses: dict[str, int]
    histogram: Histogram
    kinds: list[Any]
    """The `code`, `cause` and number of `places` of each kind of flag."""
    places: list[Place]
    queue_length: int


def rows(connection: psycopg.Connection, query: str, **arguments: Any) -> list[Any]:
    return psycopg.Cursor(connection, row_factory=namedtuple_row).execute(query, arguments).fetchall()


def read_facts(connection: psycopg.Connection, run_id: int, max_places: int) -> Facts:
    [run] = rows(connection, "SELECT * FROM snakes._run(%(run)s::bigint)", run=run_id)
    if run.finished_at is None:
        raise UserError(f"run {run_id} has not finished", "Report it once its state in snakes.runs is done.")
    [totals] = rows(connection, _TOTALS, run=run_id)
    if run.features and not totals.features:
        raise UserError(
            f"run {run_id} is a run of {run.operation}, which moves nothing",
            "A report shows features before and after. Give a run that moves them; see snakes.runs.",
        )
    [(survey,)] = rows(connection, _SURVEY, run=run_id)
    statuses = dict(rows(connection, _STATUSES, run=run_id))
    queue = rows(connection, _QUEUE, run=run_id, limit=max(max_places, 1))
    places = [Place(shapely.from_wkb(wkb), *fields) for _, wkb, *fields in queue[:max_places]]
    histogram = _histogram(connection, run_id, totals.maximum)
    kinds = rows(connection, _KINDS, run=run_id)
    return Facts(run, totals, survey, statuses, histogram, kinds, places, queue[0].total if queue else 0)


def _histogram(connection: psycopg.Connection, run_id: int, maximum: float | None) -> Histogram:
    least = max(maximum or 0, 1) / _BINS
    decade = 10.0 ** math.floor(math.log10(least))
    width = next(step * decade for step in (1, 2, 5, 10) if step * decade > least)
    counts = dict(rows(connection, _HISTOGRAM, run=run_id, width=width))
    return Histogram(width, [counts.get(number, 0) for number in range(max(counts, default=-1) + 1)])


_TOTALS = """
    SELECT features, median, p90, maximum, srid, CASE WHEN features > 0 THEN snakes._unit(srid, 'the run') END AS unit,
           ARRAY[ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)] AS bounds
    FROM (SELECT count(*) AS features, max(shift) AS maximum, min(ST_SRID(old_geom)) AS srid,
                 percentile_cont(0.5) WITHIN GROUP (ORDER BY shift) AS median,
                 percentile_disc(0.9) WITHIN GROUP (ORDER BY shift) AS p90,
                 ST_Envelope(ST_Collect(ST_Extent(old_geom), ST_Extent(new_geom))) AS box
          FROM snakes.changes WHERE run_id = %(run)s) totals
"""
# A rubber sheet is shown on the lidar of the run whose shifts it carried, and a decision on the layer's latest.
_SURVEY = """
    SELECT coalesce(r.survey, source.survey, (
        SELECT e.survey FROM snakes.runs e WHERE e.layer_id = r.layer_id AND e.run_id < r.run_id
        AND e.survey IS NOT NULL ORDER BY e.run_id DESC LIMIT 1)) AS survey
    FROM snakes.runs r LEFT JOIN snakes.runs source ON to_jsonb(source.run_id) = r.options -> 'source_run'
    WHERE r.run_id = %(run)s
"""
_STATUSES = """
    SELECT status, count(*) AS features FROM snakes.changes WHERE run_id = %(run)s AND status IS NOT NULL
    GROUP BY status ORDER BY array_position('{ok,review,not_found,no_data}', status), status
"""
_HISTOGRAM = """
    SELECT floor(shift / %(width)s)::integer AS bin, count(*) AS features
    FROM snakes.changes WHERE run_id = %(run)s AND shift IS NOT NULL GROUP BY 1
"""
_KINDS = """
    SELECT code, k.cause, f.places
    FROM (SELECT code, count(*) AS places FROM snakes.flags WHERE run_id = %(run)s GROUP BY code) f
    LEFT JOIN snakes.flag_kinds k USING (code) ORDER BY f.places DESC, code
"""
# Where there is no lidar, there is nothing to see either, so those places come last.
_QUEUE = """
    WITH worst AS MATERIALIZED (
        SELECT c.change_id, f.flag_id, count(*) OVER () AS total, row_number() OVER (
            ORDER BY c.status IS NOT DISTINCT FROM 'no_data', c.confidence, c.shift DESC, c.change_id, f.flag_id
        ) AS rank
        FROM snakes.changes c LEFT JOIN snakes.flags f USING (run_id, feature_key)
        WHERE c.run_id = %(run)s AND (c.status NOT IN ('ok', 'accepted', 'rejected') OR f.flag_id IS NOT NULL)
        ORDER BY rank LIMIT %(limit)s
    )
    SELECT w.total, ST_AsBinary(ST_Force2D(ST_CurveToLine(coalesce(f.geom, c.new_geom)))) AS wkb,
           c.feature_key, c.status, c.confidence, c.shift, f.code, f.value, k.cause, k.action
    FROM worst w JOIN snakes.changes c USING (change_id)
    LEFT JOIN snakes.flags f USING (run_id, flag_id) LEFT JOIN snakes.flag_kinds k USING (code)
    WHERE c.run_id = %(run)s ORDER BY w.rank
"""
