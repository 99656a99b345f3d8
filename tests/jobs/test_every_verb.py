"""Each verb gives as a job with workers what its single call gives. The terrain is synthetic."""

import json
from types import SimpleNamespace

import numpy as np
import psycopg
import pytest

import pgsnakes
from tests.support.terrain import FORK, heights, load_lines, load_raster, one, place, refused, rows
from tests.support.watching import leftovers

SMALL = {"block_size": 50}
RIVERS = [
    "POLYGON((70 200, 110 200, 110 220, 70 220, 70 200))",
    "POLYGON((190 200, 230 200, 230 220, 190 220, 190 200))",
]
HOUSES = ["POLYGON((100 64, 108 64, 108 72, 100 72, 100 64))", "POLYGON((210 64, 218 64, 218 72, 210 72, 210 64))"]
RESULTS = """
    SELECT concat_ws(' ', feature_key, new_geom, status, flags) FROM snakes.changes WHERE run_id > %(run)s
    UNION ALL SELECT (to_jsonb(m) - 'run_id' - 'measure_id')::text FROM snakes._measures m WHERE run_id > %(run)s
    UNION ALL SELECT (to_jsonb(a) - 'run_id' - 'assessment_id' - 'old_columns')::text
              FROM snakes._assessments a WHERE run_id > %(run)s
    UNION ALL SELECT concat_ws(' ', origin, mapped, deck) FROM snakes._bridges WHERE run_id > %(run)s
    ORDER BY 1"""


@pytest.fixture(scope="module")
def site(new_database):
    ground = heights().copy()
    ground[100:120] = np.float32(97)
    with new_database() as url, psycopg.connect(url, autocommit=True) as db:
        load_raster(db, "dtm", ground)
        db.execute("SELECT snakes.add_survey('synthetic', 'dtm')")
        for table, shapes in {"roads": FORK, "copy": FORK, "streets": FORK[:2], "tracks": FORK[2:]}.items():
            load_lines(db, shapes, table=table)
        load_lines(db, ["LINESTRING(90 245, 90 220)", "LINESTRING(120 20, 120 100)"], table="brooks")
        load_lines(db, RIVERS, table="waters", type_="Polygon")
        load_lines(db, HOUSES, table="houses", type_="Polygon")
        load_lines(db, HOUSES, table="sheds", type_="Polygon")
        yield SimpleNamespace(db=db, url=url, shifts=one(db, "SELECT run_id FROM adapt_network('copy')"))


def last_run(db):
    return {"run": one(db, "SELECT max(run_id) FROM snakes.runs")}


def single(db, call):
    with db.transaction(force_rollback=True):
        since = last_run(db)
        db.execute(f"SELECT {call}")
        return db.execute(RESULTS, since).fetchall()


def start(db, verb, layer, **arguments):
    return one(db, "SELECT snakes.start_job(%s, %s, %s)", verb, layer, json.dumps(arguments))


OPTIONS = f"options => '{json.dumps(SMALL)}'"
VERBS = {
    "adapt_rivers": (f"adapt_rivers('waters', streams => 'brooks', {OPTIONS})", "waters", {"streams": "brooks"}),
    "rubber_sheet": (f"rubber_sheet('houses', 1, {OPTIONS})", "houses", {"run_id": 1}),
    "measure_roads": (f"measure_roads('copy', {OPTIONS})", "copy", {}),
    "assess_roads": (f"assess_roads('copy', {OPTIONS})", "copy", {}),
    "find_bridges": (f"snakes.find_bridges('copy', crossing => 'brooks', {OPTIONS})", "copy", {"crossing": "brooks"}),
    "adapt_map": (
        f"adapt_map('{{streets,tracks}}', '{{brooks}}', '{{waters}}', '{{sheds}}', {OPTIONS})",
        "streets",
        {"roads": ["streets", "tracks"], "streams": ["brooks"], "rivers": ["waters"], "followers": ["sheds"]},
    ),
    "adapt_networks": (
        f"adapt_networks('{{streets,tracks}}', {OPTIONS})",
        "streets",
        {"layers": ["streets", "tracks"]},
    ),
}


@pytest.mark.parametrize("verb", VERBS)
def test_an_interrupted_job_on_two_workers_gives_the_result_of_the_single_call(site, cli, verb):
    db, (call, layer, arguments) = site.db, VERBS[verb]
    expected, since = single(db, call), last_run(db)
    assert expected
    run = start(db, verb, layer, **arguments, options=SMALL)
    assert one(db, "SELECT blocks FROM snakes.jobs") > 1
    db.execute("SELECT snakes._solve_next_block(%s)", [run])
    assert start(db, verb, layer, **arguments, options=SMALL) == run

    assert cli("run", layer, "--resume", "--workers", 2, "--db", site.url).stdout.startswith(f"Run {run} ")
    assert db.execute(RESULTS, since).fetchall() == expected
    assert leftovers(db) == 0
    db.execute("SELECT snakes.revert_run(%s)", [run])


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run waters --kind river --streams brooks --dry-run", "would move 2 of 2"),
        ("run streets --with tracks --dry-run", "would move 3 of 3"),
        ("measure copy", "3 roads, 3 with a width"),
        ("assess copy", "3 of 3 roads accepted"),
        ("rubber-sheet houses 1 --dry-run", "would move 2 features"),
    ],
)
def test_the_commands_take_workers(site, cli, command, words):
    result = cli(*command.split(), "--workers", 1, "--db", site.url)
    assert words in result.stdout, result.stderr


@pytest.mark.parametrize(
    ("verb", "edit"),
    [
        ("rubber_sheet", "UPDATE houses SET geom = ST_Translate(geom, 1, 0) WHERE id = 1"),
        ("adapt_rivers", f"INSERT INTO brooks (geom) VALUES ('{place('LINESTRING(214 240, 214 217)')}')"),
    ],
)
def test_an_edit_during_a_job_is_taken_along(site, verb, edit):
    db, (call, layer, arguments) = site.db, VERBS[verb]
    run = start(db, verb, layer, **arguments, options=SMALL)
    db.execute("SELECT snakes._solve_blocks(%s)", [run])
    db.execute(edit)
    since = {"run": run - 1 - ("streams" in arguments)}
    db.execute("CALL snakes.resume_job(%s)", [run])
    found = db.execute(RESULTS, since).fetchall()
    db.execute("SELECT snakes.revert_run(%s)", [run])
    assert found == single(db, call)


def test_abandoning_a_job_abandons_the_runs_on_its_other_tables(site):
    run = start(site.db, "adapt_rivers", "waters", streams="brooks")
    with refused(site.db, "55006", "unfinished job"):
        site.db.execute("SELECT adapt_network('brooks', kind => 'stream')")
    for call in ("abandon_job", "_finish_job"):
        with refused(site.db, "55000", f"run {run}, which"):
            site.db.execute(f"SELECT snakes.{call}(%s)", [run - 1])
    site.db.execute("SELECT snakes.abandon_job(%s)", [run])
    assert rows(site.db, "SELECT FROM snakes.runs WHERE state = 'running'") == [] and leftovers(site.db) == 0


def test_the_python_api_runs_jobs_and_networks(site):
    api = pgsnakes.Database(site.db)
    api.configure_layer("streets", key=["id"], joined_to=["tracks"])
    assert api.adapt_networks(["streets", "tracks"], dry_run=True).moved == 3
    assert api.adapt_networks_job(["streets", "tracks"], ids=[1], dry_run=True).features == 2
    assert api.resume_job(api.start_job("measure_roads", "copy", arguments={"ids": [1]})).features == 1


def test_a_job_needs_a_verb_and_its_arguments(site):
    for verb, arguments, words in [
        ("reject", {}, "cannot run as a job"),
        ("measure_roads", {"kind": "road"}, 'no argument "kind"'),
        ("find_bridges", {"crossing": "absent"}, "cannot be read"),
    ]:
        with refused(site.db, "22023", words):
            start(site.db, verb, "roads", **arguments)
