"""A synthetic agency that uses every part of the extension, under awkward names, and a call of each public routine."""

import json
from contextlib import contextmanager

import numpy as np
from psycopg import sql

from tests.support.office import staged_run
from tests.support.terrain import heights, load_lines, load_raster, one, place, rows
from tools.catalogue import routines

SURVEY = "Flight 'A'; --"
KEY, SHAPE = '"Key %I"', '"g"" $q$"'


def table(name):
    return f'"A b"."{name}""; $1 --"'


ROADS, RIVERS, STREAMS, HOUSES, PATHS, DTM = map(table, ("Roads", "Rivers", "Streams", "Houses", "Paths", "Dtm"))
TRACKS = table("Tracks")
LAYERS = {
    ROADS: ["LINESTRING(125 60, 160 60)", "LINESTRING(160 60, 195 60)", "LINESTRING(160 60, 160 95)"],
    RIVERS: ["POLYGON((90 200, 130 200, 130 220, 90 220, 90 200))"],
    STREAMS: ["LINESTRING(110 245, 110 220)"],
    HOUSES: ["POLYGON((140 70, 148 70, 148 78, 140 78, 140 70))"],
    PATHS: ["LINESTRING(60 100, 60 135)"],
    TRACKS: ["LINESTRING(260 200, 260 235)"],
}
SEARCH_PATH = 'public, "G i s", verbs'


def furnish(db):
    """Layers with runs of every kind, decisions, views, a queue and a job. Returns the example calls."""
    db.execute(f"""
        DROP EXTENSION pgsnakes, postgis_raster, postgis CASCADE;
        CREATE SCHEMA "G i s"; CREATE SCHEMA verbs; CREATE SCHEMA "A b";
        GRANT USAGE ON SCHEMA "G i s", verbs, "A b" TO PUBLIC;
        CREATE EXTENSION postgis_raster SCHEMA "G i s" CASCADE; CREATE EXTENSION pgsnakes SCHEMA verbs;
        SET search_path = {SEARCH_PATH}""")
    ground = heights().copy()
    ground[100:120] = np.float32(97)
    load_raster(db, DTM, ground, column='"R ast"')
    for name, shapes in LAYERS.items():
        load_lines(db, shapes, table=name, type_="Polygon" if name in (RIVERS, HOUSES) else "LineString")
        db.execute(f"ALTER TABLE {name} RENAME id TO {KEY}; ALTER TABLE {name} RENAME geom TO {SHAPE}")
    db.execute("SELECT snakes.add_survey(%s, %s)", [SURVEY, DTM])
    run = one(db, "SELECT run_id FROM adapt_network(%s)", ROADS)
    db.execute("SELECT adapt_rivers(%s, streams => %s)", [RIVERS, STREAMS])
    db.execute(
        "SELECT snakes.build_topology(l), measure_roads(l), assess_roads(l), snakes.find_bridges(l), "
        "snakes.accept(l, 1, 'seen'), snakes.watch(l, mode => 'deferred') FROM CAST(%s AS regclass) l",
        [ROADS],
    )
    db.execute("SELECT snakes.create_qa_views(%s)", [ROADS])
    spur = place("LINESTRING(264 100, 264 135)")
    db.execute(f"INSERT INTO {ROADS} ({SHAPE}) VALUES ('{spur}')")
    job = one(db, """SELECT snakes.start_job('adapt_network', %s, '{"dry_run": true}')""", PATHS)
    last = one(db, "SELECT run_id FROM adapt_network(%s, ids => '{1}')", PATHS)
    [track] = LAYERS[TRACKS]
    staged_run(db, {1: [track, ("ambiguous", track, "LINESTRING(262 200, 262 235)")]}, TRACKS)
    doubt = one(db, "SELECT snakes.next_place(%s)", TRACKS)
    db.execute("SELECT find_missing(%s)", [TRACKS])
    offer = one(db, "SELECT min(id) FROM snakes.missing_lines")
    db.execute("RESET search_path")
    return _examples(run, job, last, doubt, offer)


def _examples(run, job, last, doubt, offer):
    """Arguments with which each routine succeeds. The others keep their defaults."""
    roads, near = {"layer": ROADS}, {"search_radius": "8"}
    both = "{" + ",".join(json.dumps(name) for name in (ROADS, PATHS)) + "}"
    return {
        "adapt_geometry": {"geom": place("LINESTRING(64 100, 64 135)"), **near},
        "adapt_map": {"roads": both, "followers": "{" + json.dumps(HOUSES) + "}", **near},
        "leave_map": {"layer": HOUSES},
        "adapt_network": {**roads, **near},
        "adapt_network_job": {**roads, **near, "ids": "{2}"},
        "adapt_networks": {"layers": both, **near, "dry_run": "true"},
        "adapt_networks_job": {"layers": both, **near, "ids": "{2}", "dry_run": "true"},
        "adapt_rivers": {"layer": RIVERS, "streams": STREAMS, **near},
        "assess_roads": {**roads, "ids": "{2}"},
        "find_missing": {"layer": PATHS, "area": place("POLYGON((0 0, 99 0, 99 99, 0 0))")},
        "add_missing": {"id": str(offer)},
        "measure_roads": {**roads, "ids": "{2}"},
        "rubber_sheet": {"layer": HOUSES, "run_id": str(run)},
        "abandon_job": {"run_id": str(job)},
        "accept": {**roads, "ids": "2"},
        "accept_places": {"layer": TRACKS},
        "accuracy": {"run_id": str(run)},
        "add_survey": {"name": "new", "dtm": DTM},
        "build_topology": roads,
        "compare": {**roads, "reference": PATHS},
        "configure_layer": {"layer": HOUSES},
        "correct": {**roads, "id": "4", "geom": place("LINESTRING(260 100, 260 135)")},
        "create_qa_views": {"layer": RIVERS},
        "culverts": {"layer": STREAMS},
        "drop_qa_views": roads,
        "drop_survey": {"name": SURVEY},
        "find_bridges": {**roads, **near},
        "grant_rights": {**roads, "grantee": "pg_monitor", "rights": "operator"},
        "prepare_assessment": {"layer": PATHS},
        "prepare_layer": {"layer": HOUSES},
        "process_queue": roads,
        "reject": {**roads, "ids": "2"},
        "reopen": {**roads, "ids": "1"},
        "resume_job": {"run_id": str(job)},
        "revert_run": {"run_id": str(last)},
        "start_job": {"verb": "measure_roads", **roads},
        **{name: {"id": str(doubt)} for name in ("accept_place", "reject_place", "take_proposal")},
        "store_evidence": {"area": place("POINT(62 120)")},
        "next_place": roads,
        "release_place": roads,
        "pin": {"layer": PATHS, "id": "1", "point": place("POINT(62 120)")},
        "unwatch": roads,
        "watch": {"layer": PATHS},
    }


def public_routines(db):
    return {routine.name.rpartition(".")[2]: routine for routine in routines(db)}


def call(db, routine, arguments):
    """Calls a routine with arguments as text. A procedure needs a connection outside a transaction."""
    types = {argument.name: argument.type for argument in routine.arguments}
    types = {k: {"anycompatible": "text", "anycompatiblearray": "text[]"}.get(v, v) for k, v in types.items()}
    given = ", ".join(f"{name} => {sql.quote(value)}::{types[name]}" for name, value in arguments.items())
    db.execute(f"{'CALL' if routine.is_procedure else 'SELECT'} {routine.name}({given})")


@contextmanager
def undone(db, routine):
    """Rolls back what a function does. A procedure commits."""
    if routine.is_procedure:
        yield
    else:
        with db.transaction(force_rollback=True):
            yield


def contents(db, relations=LAYERS):
    return {name: rows(db, f"SELECT t::text FROM {name} t ORDER BY 1") for name in relations}
