"""The Python API, and that it keeps in step with the SQL."""

import dataclasses
import inspect
import logging
import typing
from unittest.mock import sentinel

import numpy as np
import psycopg
import pytest
import shapely
from psycopg.rows import dict_row

import pgsnakes
from pgsnakes._api import database
from pgsnakes._api.places import PlaceMethods
from tests.support.terrain import (
    EAST,
    FORK,
    NORTH,
    SRID,
    add_terrain,
    geometries,
    heights,
    load_lines,
    load_raster,
    one,
    refused,
    rows,
)
from tools import catalogue

NOT_SQL = {"close", "write_report"}
METHODS = sorted(
    {name for name in {**vars(pgsnakes.Database), **vars(PlaceMethods)} if not name.startswith("_")} - NOT_SQL
)


@pytest.fixture(scope="module")
def routines(warm_connection):
    return {routine.name.removeprefix("snakes."): routine for routine in catalogue.routines(warm_connection)}


@pytest.fixture
def api(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    return pgsnakes.Database(tx)


def test_every_public_routine_has_a_method(routines):
    assert sorted(routines) == METHODS


@pytest.mark.parametrize("name", METHODS)
def test_a_method_has_the_arguments_defaults_and_result_of_its_routine(tx, routines, name):
    routine, method = routines[name], getattr(pgsnakes.Database, name)
    parameters = list(inspect.signature(method).parameters.values())[1:]
    results = {column.name for column in routine.columns}
    arguments = [each for each in routine.arguments if each.default is None or each.name not in results]
    assert [each.name for each in parameters] == [each.name for each in arguments]
    for parameter, argument in zip(parameters, arguments, strict=True):
        default = one(tx, f"SELECT {argument.default}") if argument.default else parameter.empty
        expected = (
            None
            if default in ({}, [])
            else float(default)
            if argument.type == "double precision" and default
            else default
        )
        # A search radius of None is left out of the call, and so has the routine's default.
        assert parameter.default == (None if parameter.name == "search_radius" else expected)
    if dataclasses.is_dataclass(result := typing.get_type_hints(method)["return"]):
        columns = rows(
            tx, "SELECT attname FROM pg_attribute WHERE attrelid = to_regclass(%s) ORDER BY attnum", routine.returns
        )
        assert {field.name for field in dataclasses.fields(result)} == (results or {name for (name,) in columns})


@pytest.mark.parametrize("name", METHODS)
def test_a_method_passes_every_argument_on(monkeypatch, name):
    def stop(connection, routine, /, statement=None, **arguments):
        raise StopIteration(routine.removeprefix("snakes."), arguments)

    monkeypatch.setattr(database, "call", stop)
    method = getattr(pgsnakes.Database(None), name)
    given = {key: getattr(sentinel, key) for key in inspect.signature(method).parameters}
    given |= {"geom": shapely.set_srid(shapely.Point(1, 2), SRID)} if "geom" in given else {}
    with pytest.raises(StopIteration) as stopped:
        method(**given)
    assert stopped.value.args == (name, given)


def test_adapt_compare_and_revert(tx):
    api = pgsnakes.Database(tx)
    load_raster(tx, "dtm", heights())
    load_lines(tx, FORK)
    load_lines(tx, FORK, table="truth", shift=(0, 0))
    layer = '"Odd ""roads"" %s $1"'
    tx.execute(f"ALTER TABLE roads RENAME TO {layer}")
    api.add_survey("it's", "dtm", z_unit=1)
    before = api.compare(layer, "truth", spacing=2)
    run = api.adapt_network(layer, "it's", search_radius=20, options={"snap_tolerance": 0.25})
    assert (run.features, run.ok, before.rms > 3) == (3, 3, True)
    assert api.compare(layer, "truth").median < 0.5
    assert api.revert_run(run.run_id) == 3
    assert api.compare(layer, "truth", spacing=2) == before
    assert api.build_topology("truth") == pgsnakes.Topology(edges=3, vertices=4)
    with refused(tx, "22004", "dry_run"):
        api.adapt_network(layer, dry_run=None)
    api.drop_survey("it's")
    with pytest.raises(psycopg.errors.UndefinedObject, match="there is no survey"):
        api.adapt_network(layer)


@pytest.mark.parametrize(
    ("scope", "keys"),
    [
        ({"ids": 2}, ["2"]),
        ({"ids": "02"}, ["2"]),
        ({"ids": np.array([1, 3])}, ["1", "3"]),
        ({"ids": []}, []),
        ({"area": shapely.Point(EAST + 164, NORTH + 120).buffer(5)}, ["3"]),
    ],
)
def test_a_part_of_a_layer_is_chosen(api, scope, keys):
    run = api.adapt_network("roads", dry_run=True, **scope)
    changed = rows(api.connection, "SELECT feature_key FROM snakes.changes WHERE run_id = %s", run.run_id)
    assert sorted(key for (key,) in changed) == keys


def test_a_geometry_without_an_srid_is_in_the_surveys_system(api):
    adapted = api.adapt_geometry(shapely.LineString([(EAST + 80, NORTH + 56, 7), (EAST + 140, NORTH + 56, 7)]))
    assert shapely.get_srid(adapted) == SRID
    assert np.abs(shapely.get_coordinates(adapted, include_z=True)[:, 1:] - (NORTH + 60, 7)).max() < 0.5


def test_review(api, tmp_path):
    mapped = geometries(api.connection)
    api.adapt_network("roads")
    assert "roads_qa_review" in [name.removeprefix("public.") for name in api.create_qa_views("roads")]
    assert (api.accept("roads", [1, 2], note="fine"), api.reopen("roads", 1)) == (2, 1)
    assert api.reject("roads", "3") == 1
    assert geometries(api.connection)[2].coords[-1] == mapped[2].coords[-1]
    junction = geometries(api.connection)[0].coords[-1]
    line = shapely.LineString([(EAST + 70, NORTH + 60), junction])
    api.correct("roads", 1, line)
    assert geometries(api.connection)[0] == line
    api.write_report(one(api.connection, "SELECT max(run_id) FROM snakes.runs"), tmp_path / "correction.html")
    assert "survey <bdi>synthetic" in (tmp_path / "correction.html").read_text("utf-8")
    api.drop_qa_views("roads")
    assert one(api.connection, "SELECT to_regclass('roads_qa_review')") is None


def test_the_other_verbs(api, tmp_path):
    tx = api.connection
    load_lines(tx, ["POINT(100 60)"], table="signs", type_="Point")
    load_lines(tx, [], table="lakes", type_="Polygon")
    run = api.adapt_network("roads")
    sheet = api.rubber_sheet("signs", run.run_id, reach=50)
    assert geometries(tx, "signs")[0].y == pytest.approx(NORTH + 60, abs=0.5)
    api.write_report(sheet.run_id, str(tmp_path / "signs.html"))
    assert "survey <bdi>synthetic" in (tmp_path / "signs.html").read_text("utf-8")
    assert api.adapt_rivers("lakes").features == 0
    measured, assessed = api.measure_roads("roads"), api.assess_roads("roads")
    assert (measured.with_width, assessed.accepted) == (3, 3)
    bridges = api.find_bridges("roads")
    assert bridges.found == 0
    for summary in (measured, assessed, bridges):
        with pytest.raises(pgsnakes.UserError, match="moves nothing"):
            api.write_report(summary.run_id, tmp_path / "no.html")


def test_a_connection_of_its_own_commits_and_runs_procedures(db, db_url):
    add_terrain(db)
    load_lines(db, FORK)
    with pgsnakes.connect(db_url) as api:
        job = api.adapt_network_job("roads", ids=[1, 2, 3])
        assert (job.moved, api.resume_job(job.run_id)) == (3, job)
        api.watch("roads", mode="deferred")
        db.execute("UPDATE roads SET geom = ST_Translate(geom, 3, 3)")
        api.process_queue("roads")
        assert rows(db, "SELECT DISTINCT qa_status, qa_run_id > %s FROM roads", job.run_id) == [("ok", True)]
        assert (api.unwatch("roads"), api.unwatch("roads")) == (True, False)
    assert api.connection.closed


def test_the_users_connection_is_left_to_the_user(db, db_url, caplog, tmp_path):
    add_terrain(db)
    load_lines(db, FORK)
    db.execute("""
        CREATE FUNCTION grumble() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN RAISE WARNING '100%% sure?'; RETURN NULL; END $$;
        CREATE TRIGGER grumble AFTER UPDATE ON roads EXECUTE FUNCTION grumble()""")
    with psycopg.connect(db_url, row_factory=dict_row, cursor_factory=psycopg.ClientCursor) as connection:
        connection.execute("SET search_path = ''")
        with pgsnakes.Database(connection) as api:
            api.write_report(api.adapt_network("public.roads").run_id, tmp_path / "run.html")
        assert connection.execute("SHOW search_path").fetchone() == {"search_path": '""'}
        connection.rollback()
    assert one(db, "SELECT count(*) FROM snakes.runs") == 0
    assert ("pgsnakes", logging.WARNING, "100% sure?") in caplog.record_tuples


def test_the_package_lists_its_names():
    assert set(pgsnakes.__all__) <= set(dir(pgsnakes))
    assert [getattr(pgsnakes, name).__name__ for name in pgsnakes.__all__] == pgsnakes.__all__
    assert not hasattr(pgsnakes, "call")
