"""The pieces of the map that a report shows, and the features in them. Coordinates are in the unit of the CRS."""

from dataclasses import dataclass, field

import numpy as np
import psycopg
import shapely

from pgsnakes._review.report.facts import Facts, Place, rows

LARGEST_MAP = 800.0
"""Metres. On a map of more, a shift of 1 m is less than the width of a line."""
MAX_FEATURES = 5000
"""In one picture."""
_PLACE_SIDE = (80.0, 400.0)
_MARGIN = 25.0
_LOCATOR_CELLS = 100


@dataclass(frozen=True)
class Window:
    left: float
    bottom: float
    right: float
    top: float
    pixels: int
    """Along the longer side."""

    @classmethod
    def around(cls, x: float, y: float, width: float, height: float, pixels: int) -> "Window":
        return cls(x - width / 2, y - height / 2, x + width / 2, y + height / 2, pixels)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.left, self.bottom, self.right, self.top

    @property
    def size(self) -> np.ndarray:
        return np.array([self.right - self.left, self.top - self.bottom])

    @property
    def pixel(self) -> float:
        return float(self.size.max()) / self.pixels


@dataclass
class Features:
    """Those in one window, cut to it."""

    keys: list[str] = field(default_factory=list)
    doubtful: list[bool] = field(default_factory=list)
    before: list[shapely.Geometry] = field(default_factory=list)
    after: list[shapely.Geometry] = field(default_factory=list)
    left_out: int = 0


def whole_run(facts: Facts, pixels: int) -> Window:
    """All features with a margin, at most twice as wide as high and no higher than wide."""
    left, bottom, right, top = facts.totals.bounds
    margin = max(_MARGIN / facts.totals.unit, 0.03 * max(right - left, top - bottom))
    width, height = right - left + 2 * margin, top - bottom + 2 * margin
    return Window.around((left + right) / 2, (bottom + top) / 2, max(width, height), max(height, width / 2), pixels)


def most_moved(connection: psycopg.Connection, facts: Facts, pixels: int) -> Window:
    """Around the square in which the shifts add up to the most, in the shape of a screen."""
    side = LARGEST_MAP / 2 / facts.totals.unit
    query = f"""
        SELECT avg(x) AS x, avg(y) AS y FROM ({_VERTICES}) v
        GROUP BY floor(x / %(side)s), floor(y / %(side)s) ORDER BY sum(shift) DESC NULLS LAST, 1, 2 LIMIT 1
    """
    [(x, y)] = rows(connection, query, run=facts.run.run_id, srid=facts.totals.srid, side=side)
    return Window.around(x, y, 1.5 * side, side, pixels)


def around_place(place: Place, unit: float, pixels: int) -> Window:
    """A square with the place and where it came from. Of a long place, it shows the middle."""
    left, bottom, right, top = shapely.total_bounds([place.geometry, place.proposal])
    wanted = max(right - left, top - bottom) * unit + 2 * max(_MARGIN, (place.shift or 0) + 10)
    x, y = place.middle if wanted > _PLACE_SIDE[1] else ((left + right) / 2, (bottom + top) / 2)
    side = float(np.clip(wanted, *_PLACE_SIDE)) / unit
    return Window.around(x, y, side, side, pixels)


def doubt_by_cell(connection: psycopg.Connection, facts: Facts, window: Window) -> np.ndarray:
    """A north-up raster of the window with the share of features that are not ok, and NaN where there are none."""
    columns, lines = np.ceil(window.size / window.size.max() * _LOCATOR_CELLS).astype(int)
    width, height = window.size / (columns, lines)
    query = f"""
        SELECT floor((%(top)s - y) / %(height)s)::integer AS line, floor((x - %(left)s) / %(width)s)::integer AS col,
               avg((status <> 'ok' IS TRUE)::integer)::double precision AS share
        FROM ({_VERTICES}) v GROUP BY 1, 2
    """
    shares = np.full((lines, columns), np.nan)
    grid = {"left": window.left, "top": window.top, "width": float(width), "height": float(height)}
    for line, column, share in rows(connection, query, run=facts.run.run_id, srid=facts.totals.srid, **grid):
        shares[line, column] = share
    return shares


def read_features(connection: psycopg.Connection, facts: Facts, windows: list[Window]) -> list[Features]:
    """The history has no spatial index, so one pass over it serves all windows."""
    found = [Features() for _ in windows]
    # The cut lies outside the picture, or it would draw a border where a polygon has none.
    boxes = [shapely.box(*window.bounds).buffer(20 * window.pixel).envelope.wkb for window in windows]
    arguments = {"boxes": boxes, "pixels": [window.pixel for window in windows], "srid": facts.totals.srid}
    for row in rows(connection, _FEATURES, run=facts.run.run_id, limit=MAX_FEATURES, **arguments):
        features = found[row.number - 1]
        features.keys.append(row.feature_key)
        features.doubtful.append(row.status not in (None, "ok"))
        features.before.append(shapely.from_wkb(row.before))
        features.after.append(shapely.from_wkb(row.after))
        features.left_out = max(row.total - MAX_FEATURES, 0)
    return found


_VERTICES = """
    SELECT ST_X(vertex) AS x, ST_Y(vertex) AS y, c.shift, c.status
    FROM snakes.changes c, ST_Points(snakes._as_read(c.new_geom, %(srid)s)) points,
         ST_GeometryN(points, (ST_NumGeometries(points) + 1) / 2) vertex
    WHERE c.run_id = %(run)s AND vertex IS NOT NULL
"""
_CUT = """
    ST_AsBinary(ST_Simplify(ST_ClipByBox2D(ST_Force2D(snakes._as_read(c.{}, %(srid)s)), w.box), w.pixel / 3, true))"""
_FEATURES = f"""
    WITH windows AS MATERIALIZED (
        SELECT ST_GeomFromWKB(wkb, %(srid)s) AS box, pixel, number
        FROM unnest(%(boxes)s::bytea[], %(pixels)s::double precision[]) WITH ORDINALITY w (wkb, pixel, number)
    ), extents AS MATERIALIZED (
        SELECT change_id, shift, ST_Envelope(ST_Collect(ST_Envelope(snakes._as_read(old_geom, %(srid)s)),
                                                        ST_Envelope(snakes._as_read(new_geom, %(srid)s)))) AS box
        FROM snakes.changes WHERE run_id = %(run)s
    ), met AS MATERIALIZED (
        SELECT w.number, e.change_id, count(*) OVER (PARTITION BY w.number) AS total,
               row_number() OVER (PARTITION BY w.number ORDER BY e.shift DESC NULLS LAST, e.change_id) AS rank
        FROM extents e JOIN windows w ON e.box && w.box
    )
    SELECT w.number, c.feature_key, c.status, m.total,
           {_CUT.format("old_geom")} AS before, {_CUT.format("new_geom")} AS after
    FROM met m JOIN windows w USING (number) JOIN snakes.changes c USING (change_id)
    WHERE c.run_id = %(run)s AND m.rank <= %(limit)s ORDER BY w.number, m.rank
"""
