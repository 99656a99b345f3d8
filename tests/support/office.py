"""Helpers for the tests of decisions, views and triggers, on the synthetic terrain."""

from contextlib import contextmanager

import numpy as np
import shapely
from psycopg import sql

from snakecore.geometry.wkb import decode
from tests.support.terrain import (
    EAST,
    NORTH,
    STREETS,
    load_lines,
    one,
    place,
    rows,
)

SPUR = "LINESTRING(64 85, 63 110, 64 140)"
"""A road drawn some metres beside the street at x = 60, and joined to nothing."""


def statuses(db, table="roads"):
    return [status for (status,) in rows(db, f"SELECT qa_status FROM {table} ORDER BY id")]


def decisions(db):
    return rows(db, "SELECT feature_key, decision FROM snakes.decisions ORDER BY decision_id")


def operations(db):
    return [operation for (operation,) in rows(db, "SELECT operation FROM snakes.runs ORDER BY run_id")]


def queued(db):
    return rows(db, "SELECT feature_key, attempts FROM snakes.queue ORDER BY item_id")


def exact(db, table="roads"):
    """The bytes of each geometry."""
    return [data for (data,) in rows(db, f"SELECT geom FROM {table} ORDER BY id")]


def vertices(db, key):
    """(n, 2) in metres from the terrain's corner."""
    return decode(one(db, "SELECT ST_AsBinary(geom) FROM roads WHERE id = %s", key)).paths[0] - (EAST, NORTH)


def line_through(*points):
    return f"LINESTRING({', '.join(f'{float(x)!r} {float(y)!r}' for x, y in points)})"


def draw(db, wkt, status=None):
    """Insert a road, and return its key."""
    return one(db, "INSERT INTO roads (geom, qa_status) VALUES (%s, %s) RETURNING id", place(wkt), status)


def reshape(db, key, wkt, table="roads"):
    db.execute(f"UPDATE {table} SET geom = %s WHERE id = %s", [place(wkt), key])


def error_of(db, key):
    """The RMS distance of a road from the true streets."""
    xy = shapely.get_coordinates(shapely.segmentize(shapely.LineString(vertices(db, key)), 2))
    return np.sqrt(np.mean(np.abs(xy[..., None] - STREETS).min(axis=(1, 2)) ** 2))


def staged_run(db, results, table="roads"):
    """A run with made-up results, so that a test does not depend on the solver.

    For each key, `results` has the new geometry and then the flags, each a code, its geometry and perhaps a proposal.
    """
    layer = f"snakes._operated_layer({sql.quote(table)})"
    db.execute("SELECT snakes.prepare_layer(%s)", [table])
    run = one(db, f"SELECT run_id FROM snakes._begin_run('adapt_network', {layer}, false, 'synthetic', 'road', 30)")
    for key, (wkt, *flags) in results.items():
        codes, shapes, proposals = ([(*flag, None)[index] for flag in flags] for index in range(3))
        db.execute(
            f"""INSERT INTO snakes._staged
                    (run_id, feature, feature_key, old_geom, geom, status, confidence, shift, flags)
                SELECT %s, {key}, feature_key, geom, %s, %s, {key / 10}, 5,
                       (SELECT coalesce(jsonb_agg(snakes._staged_flag(c, NULL, g, p)), '[]')
                        FROM unnest(%s::text[], %s::text[], %s::text[]) f (c, g, p))
                FROM snakes._rows({layer}, '{{{key}}}')""",
            [run, place(wkt), "review" if flags else "ok", codes, [*map(place, shapes)], [*map(place, proposals)]],
        )
    db.execute(f"SELECT snakes._write_changes(r, {layer}), snakes._end_run(r, 0) FROM snakes._run(%s) r", [run])
    return run


def places(db, table="roads"):
    """The id of each open place by its codes, worst first."""
    return dict(rows(db, f"SELECT codes, id FROM {table}_qa_places"))


@contextmanager
def warnings_of(db):
    """Collects the message and detail of each warning."""
    found = []

    def collect(notice):
        if notice.severity_nonlocalized == "WARNING":
            found.append(f"{notice.message_primary}: {notice.message_detail}")

    db.add_notice_handler(collect)
    try:
        yield found
    finally:
        db.remove_notice_handler(collect)


@contextmanager
def acting_as(db, role):
    db.execute(f"SET ROLE {role}")
    yield
    db.execute("RESET ROLE")


MAPPED = ["LINESTRING(0 0, 130 0, 600 0)", "LINESTRING(600 0, 600 200)", "LINESTRING(600 0, 800 0)"]
MOVED = {
    1: [
        "LINESTRING(0 5, 130 5, 600 5)",
        ("ambiguous", "LINESTRING(100 5, 150 5)"),
        ("detour", "LINESTRING(300 5, 340 5)", "LINESTRING(300 5, 310 20, 330 20, 340 5)"),
        ("strained", "LINESTRING(570 5, 600 5)", "LINESTRING(570 5, 604 12)"),
    ],
    2: ["LINESTRING(600 5, 605 200)", ("too_steep", "LINESTRING(600 5, 600.5 25)")],
    3: ["LINESTRING(600 5, 800 5)"],
}


def flagged_roads(db):
    load_lines(db, MAPPED, shift=(0, 0))
    staged_run(db, MOVED)
    db.execute("SELECT snakes.create_qa_views('roads')")
