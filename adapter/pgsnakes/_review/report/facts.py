"""What a report says of a run. The database adds it up, so no answer grows with the run."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import psycopg
import shapely
from psycopg.rows import namedtuple_row

from pgsnakes._common.errors import UserError

_BINS = 24


@dataclass(frozen=True)
class Histogram:
    width: float
    """Of one bin, in metres. The first begins at 0."""
    lengths: list[float]
    """The metres of line in each bin."""
    median: float
    p90: float


@dataclass(frozen=True)
class Place:
    """One stretch or junction with all its flags, or a doubtful feature that has none."""

    geometry: shapely.Geometry
    """Points and lines."""
    proposal: shapely.Geometry | None
    id: int | None
    """As the view of places numbers it. A dry run has none."""
    feature_keys: list[str]
    confidence: float | None
    shift: float | None
    flags: list[dict[str, Any]]
    """The `code`, `value`, `cause` and `action` of each kind. Without flags, the status stands for the code."""

    @property
    def middle(self) -> tuple[float, float]:
        """The point of the place that is nearest to the centre of its box."""
        x, y = shapely.shortest_line(self.geometry, self.geometry.envelope.centroid).coords[0]
        return x, y


@dataclass(frozen=True)
class Facts:
    run: Any
    """The row of snakes.runs."""
    totals: Any
    """The `maximum` shift in metres, and the `bounds`, `srid` and `unit` of the features."""
    survey: str | None
    statuses: dict[str, int]
    histogram: Histogram | None
    """Of the moves along all lines, if the run has measured them."""
    accuracy: list[Any]
    """The rows of snakes.accuracy."""
    kinds: list[Any]
    """The `code`, `cause` and number of `places` of each kind of flag."""
    places: list[Place]
    queue_length: int
    other_runs: list[Any]
    """The `run_id` and `layer_name` for the other tables of a network that was adapted as one."""


def rows(connection: psycopg.Connection, query: str, **arguments: Any) -> list[Any]:
    return psycopg.Cursor(connection, row_factory=namedtuple_row).execute(query, arguments).fetchall()


def read_facts(connection: psycopg.Connection, run_id: int, max_places: int) -> Facts:
    [run] = rows(connection, "SELECT * FROM snakes._run(%(run)s::bigint)", run=run_id)
    if run.finished_at is None:
        raise UserError(f"run {run_id} has not finished", "Report it once its state in snakes.runs is done.")
    [(survey,)] = rows(connection, _SURVEY, run=run_id)
    [(srid,)] = rows(connection, _SRID, run=run_id)
    [totals] = rows(connection, _TOTALS, run=run_id, srid=srid)
    if run.features and not totals.features:
        raise UserError(
            f"run {run_id} is a run of {run.operation}, which moves nothing",
            "A report shows features before and after. Give a run that moves them; see snakes.runs.",
        )
    statuses = dict(rows(connection, _STATUSES, run=run_id))
    queue = rows(connection, _QUEUE, run=run_id, srid=srid, limit=max(max_places, 1))
    places = [Place(*shapely.from_wkb([wkb, proposal]), *fields) for _, _, wkb, proposal, *fields in queue[:max_places]]
    histogram = _histogram(connection, run_id)
    accuracy = rows(connection, _ACCURACY, run=run_id) if run.operation.startswith("adapt") else []
    total, kinds = queue[0][:2] if queue else (0, [])
    others = rows(connection, _OTHERS, run=run_id)
    return Facts(run, totals, survey, statuses, histogram, accuracy, kinds, places, total, others)


def _histogram(connection: psycopg.Connection, run_id: int) -> Histogram | None:
    shift, length = np.reshape(rows(connection, _HISTOGRAM, run=run_id), (-1, 2)).T
    if not len(shift):
        return None
    least = max(shift[-1], 1) / _BINS
    decade = 10.0 ** math.floor(math.log10(least))
    width = next(step * decade for step in (1, 2, 5, 10) if step * decade > least)
    median, p90 = shift[np.searchsorted(length.cumsum() / length.sum(), (0.5, 0.9))]
    return Histogram(width, np.bincount((shift / width + 1e-9).astype(int), length).tolist(), median, p90)


# The history has the layer's own system, which may be in degrees. The pictures are in the one that the run worked in.
_SRID = """
    SELECT coalesce(srid, (SELECT ST_SRID(old_geom) FROM snakes.changes WHERE run_id = %(run)s LIMIT 1)) AS srid
    FROM snakes.runs WHERE run_id = %(run)s
"""
_TOTALS = """
    SELECT features, maximum, srid, CASE WHEN features > 0 THEN snakes._unit(srid, 'the run') END AS unit,
           ARRAY[ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)] AS bounds
    FROM (SELECT count(*) AS features, max(shift) AS maximum, %(srid)s::integer AS srid,
                 ST_Envelope(ST_Collect(ST_Extent(snakes._as_read(old_geom, %(srid)s)),
                                        ST_Extent(snakes._as_read(new_geom, %(srid)s)))) AS box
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
_OTHERS = """
    SELECT o.run_id, o.layer_name
    FROM snakes._run(%(run)s) r, snakes._network_runs(snakes._run(coalesce(r.part_of, r.run_id))) o
    WHERE o.run_id <> r.run_id ORDER BY 1
"""
_STATUSES = """
    SELECT status, count(*) AS features FROM snakes.changes WHERE run_id = %(run)s AND status IS NOT NULL
    GROUP BY status ORDER BY array_position('{ok,review,not_found,no_data}', status), status
"""
_HISTOGRAM = """
    SELECT round(100 * sqrt(dx ^ 2 + dy ^ 2)) / 100 AS shift, sum(length) AS length
    FROM snakes._measured_shifts(ARRAY[%(run)s::bigint]) WHERE length > 0 GROUP BY 1 ORDER BY 1
"""
_ACCURACY = "SELECT * FROM snakes.accuracy(%(run)s) LIMIT 25"
_QUEUE = """
    WITH members AS MATERIALIZED (
        SELECT g.place, g.priority, g.flag_id, c.change_id, c.confidence, c.shift, f.code, c.status
        FROM snakes._grouped_flags(%(run)s) g JOIN snakes.changes c USING (feature_key)
        LEFT JOIN (SELECT flag_id, code FROM snakes.flags WHERE run_id = %(run)s) f USING (flag_id)
        WHERE c.run_id = %(run)s
    ), kinds AS (
        SELECT json_agg(json_build_object(
                   'code', code, 'places', places,
                   'cause', (SELECT cause FROM snakes._explained(k.code, k.code))) ORDER BY places DESC, code) AS kinds
        FROM (SELECT coalesce(code, status) AS code, count(DISTINCT place) AS places FROM members GROUP BY 1) k
    ), worst AS MATERIALIZED (
        SELECT place, count(*) OVER () AS total,
               row_number() OVER (ORDER BY max(priority) DESC, min(confidence), max(shift) DESC, place) AS rank
        FROM members GROUP BY place ORDER BY rank LIMIT %(limit)s
    ), shown AS MATERIALIZED (
        SELECT w.rank, w.total, m.confidence, m.shift, c.feature_key, coalesce(m.code, m.status) AS code, f.value,
               ST_Force2D(snakes._outline(snakes._as_read(coalesce(f.geom, c.new_geom), %(srid)s))) AS geom, f.proposal,
               (SELECT min(g.place_id) FROM snakes._place_flags g
                WHERE (g.feature_key, g.run_id) = (c.feature_key, c.run_id)
                  AND g.flag_id IS NOT DISTINCT FROM m.flag_id) AS id
        FROM worst w JOIN members m USING (place) JOIN snakes.changes c USING (change_id)
        LEFT JOIN snakes.flags f USING (run_id, flag_id) WHERE c.run_id = %(run)s
    )
    SELECT total, (TABLE kinds), ST_AsBinary(ST_Collect(geom)) AS wkb, ST_AsBinary(ST_Collect(proposal)) AS proposal,
           min(id) AS id, array_agg(DISTINCT feature_key) AS keys, min(confidence) AS confidence, max(shift) AS shift,
           (SELECT json_agg(k ORDER BY k.code)
            FROM (SELECT o.code, max(o.value) AS value, (snakes._explained(o.code, o.code)).*
                  FROM shown o WHERE o.rank = s.rank GROUP BY o.code) k) AS flags
    FROM shown s GROUP BY rank, total ORDER BY rank
"""
