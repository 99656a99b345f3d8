"""What an office did with an earlier release, on that release's own client and server, goes on after the update.

The land is synthetic. One database holds a map with sheets, and one a layer that operators review.
"""

import subprocess
from contextlib import contextmanager, redirect_stderr
from io import StringIO
from types import SimpleNamespace

import numpy as np
import psycopg
import pytest
import shapely

from pgsnakes import __version__
from pgsnakes._postgres.server.databases import scratch_name
from pgsnakes._postgres.server.private import PrivateServer
from tests.support import whole_map
from tests.support.office import acting_as, error_of, places, queued, statuses, warnings_of
from tests.support.releases import LAST_COMMITS, start_earlier_server
from tests.support.roles import denied
from tests.support.terrain import FORK, adapt, add_terrain, geometries, layer_bytes, load_lines, one, place, rows
from tests.support.whole_map import FOLLOWERS, shapes_of, stored

DOUBTFUL = [f"LINESTRING(190 {y}, 230 {y + 5})" for y in (185, 200, 215, 230)]
PIN = "POINT(110 63)"
OWN_VIEWS = """SELECT viewname, definition FROM pg_views
               WHERE schemaname = 'public' AND viewname ~ '_qa_' AND viewname !~ '^my_' ORDER BY 1"""


def build_views(db):
    """A user's view on each public relation of the extension, and on each view that it has made for a layer."""
    relations = """SELECT oid::regclass::text, relname FROM pg_class WHERE relkind IN ('r', 'v') AND relname !~ '^_'
                   AND (relnamespace = 'snakes'::regnamespace OR relname ~ '_qa_|_measures$')"""
    for relation, name in rows(db, relations):
        db.execute(f"CREATE VIEW my_{name} AS SELECT * FROM {relation}")


def contents(db):
    """All that those views show, but for advice, ranks, and the mean shift, which 0.1.0 defined otherwise."""
    views = rows(db, "SELECT viewname FROM pg_views WHERE viewname ~ '^my_' AND viewname <> 'my_flag_kinds'")
    shown = "SELECT (to_jsonb(v) - '{cause,action,priority,options,mean_shift}'::text[])::text FROM {} v ORDER BY 1"
    return {view: rows(db, shown.replace("{}", view)) for (view,) in views}


def make_map(db, version):
    """Two runs, each carried to all followers, which an earlier release adds up. Then a third sheet, half done."""
    whole_map.load_map(db)
    work = SimpleNamespace(states=[], unfinished=None)
    for call in ("adapt_network('roads')", "adapt_network('brooks', kind => 'stream')"):
        before, source = stored(db), one(db, f"SELECT run_id FROM {call}")
        work.states.append((source, before))
        for table in FOLLOWERS:
            before = stored(db)
            work.states.append((one(db, "SELECT run_id FROM rubber_sheet(%s, %s)", table, source), before))
    work.roads, work.brook = (run for run, _ in work.states[:: len(FOLLOWERS) + 1])
    if version != "0.1.0":
        whole_map.load(db, "signs", whole_map.drawn()["posts"])
        starting = "SELECT snakes.start_job('rubber_sheet', 'signs', jsonb_build_object('run_id', %s))"
        work.unfinished = one(db, starting, work.roads)
    db.execute("""CREATE ROLE roadman; SELECT snakes.grant_rights('roads', 'roadman', 'operator');
                  SELECT snakes.create_qa_views('roads')""")
    return work


def make_office(db, version, checkout):
    add_terrain(db)
    load_lines(db, [*FORK, *DOUBTFUL])
    for table in ("lanes", "tracks"):
        load_lines(db, [FORK[2].replace("160", "260" if table == "lanes" else "60")], table=table)
    if version != "0.1.0":
        # Tuning takes minutes. Its result has the form of the weights that were shipped, and the runs below read it.
        weights = (checkout / "plpython/snakecore/evidence/road_model.json").read_text()
        db.execute("INSERT INTO snakes.road_models VALUES ('synthetic', 1, 5, 2, DEFAULT, DEFAULT, %s)", [weights])
    db.execute("""CREATE ROLE operator; CREATE ROLE reader;
                  SELECT snakes.grant_rights('roads', 'operator', 'operator');
                  SELECT snakes.grant_rights('roads', 'reader')""")
    work = SimpleNamespace(mapped=layer_bytes(db), run=adapt(db).run_id, decisions=[])
    db.execute("""SELECT snakes.create_qa_views('roads'), measure_roads('roads'), snakes.build_topology('roads');
                  SELECT snakes.watch('lanes'), snakes.watch('tracks', mode => 'deferred')""")
    db.execute("INSERT INTO tracks (geom) VALUES (%s)", [place("LINESTRING(64 180, 64 240)")])
    with acting_as(db, "operator"):
        if version == "0.1.0":
            db.execute("SELECT snakes.accept('roads', 4, 'seen'), snakes.accept('roads', 5)")
        else:
            for key, decision in ((4, "accept_place"), (5, "reject_place")):
                deciding = f"SELECT snakes.{decision}(id, 'seen') FROM roads_qa_places WHERE feature_key = '{key}'"
                work.decisions.append(one(db, deciding))
            work.decisions.append(one(db, "SELECT snakes.pin('roads', 1, %s)", place(PIN)))
    return work


@pytest.fixture(scope="module", params=sorted(LAST_COMMITS))
def updated(request, tmp_path_factory):
    version, home = request.param, tmp_path_factory.mktemp("earlier")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PGSNAKES_PG_CONFIG", raising=False)  # An earlier client takes the system's PostgreSQL.
        server, work = PrivateServer(home), {}
        try:
            with psycopg.connect(start_earlier_server(version, home), autocommit=True) as admin:
                assert one(admin, "SELECT extversion FROM pg_extension WHERE extname = 'pgsnakes'") == version
                admin.execute("ALTER SYSTEM SET fsync = off")
                admin.execute("SELECT pg_reload_conf()")
                for name in ("map", "office"):
                    admin.execute(f"CREATE DATABASE {name} TEMPLATE pgsnakes_template")
                    with server.cluster.connect(name) as db:
                        work[name] = make_map(db, version) if name == "map" else make_office(db, version, home)
                        build_views(db)
                        work[name].contents = contents(db)
            dump_office(server, home / "dump")
            with redirect_stderr(StringIO()) as said:
                server.start()
            with server.cluster.connect() as admin:
                for name in work:
                    admin.execute(f"CREATE DATABASE {name}_template TEMPLATE {name}")
            with server.cluster.connect("map") as map_db, server.cluster.connect("office") as office_db:
                work["map"].db, work["office"].db = map_db, office_db
                yield SimpleNamespace(version=version, server=server, dump=home / "dump", said=said.getvalue(), **work)
        finally:
            server.stop()


@pytest.fixture
def sheets(updated):
    with updated.map.db.transaction(force_rollback=True):
        yield updated.map.db, updated.map


@pytest.fixture
def office(updated):
    with updated.office.db.transaction(force_rollback=True):
        yield updated.office.db, updated.office


@contextmanager
def database(server, template):
    """For a test that commits."""
    with server.cluster.connect() as admin, scratch_name(admin) as name:
        admin.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        with server.cluster.connect(name) as db:
            yield db


def dump_office(server, path):
    subprocess.run(
        [server.cluster.programs.bin / "pg_dump", "-Fc", "-f", path, server.cluster.url("office")], check=True
    )


@contextmanager
def restored(server, dump):
    with database(server, "template0") as db:
        url = server.cluster.url(db.info.dbname)
        subprocess.run([server.cluster.programs.bin / "pg_restore", "-1", "-d", url, dump], check=True)
        yield db


def test_the_update_is_in_place_and_users_views_show_what_they_showed(updated):
    for work in (updated.map, updated.office):
        assert one(work.db, "SELECT snakes._build() ->> 'version'") == __version__
        assert rows(work.db, "SELECT FROM pg_database WHERE datname ~ 'backup'") == []
        assert work.contents["my_changes"] and contents(work.db) == work.contents


def test_the_update_warns_of_the_rights_that_it_grants_and_of_nothing_else(updated):
    assert sorted(line for line in updated.said.splitlines() if line.startswith("WARNING")) == [
        f"WARNING: table roads_{table} now follows layer roads, so operator may write it"
        for table in ("edges", "vertices")
    ]


def test_the_qa_views_are_todays_and_still_the_users(office):
    db, _ = office
    renewed = rows(db, OWN_VIEWS)
    db.execute("SELECT snakes.create_qa_views('roads')")
    assert rows(db, OWN_VIEWS) == renewed
    db.execute("DROP VIEW roads_qa_places, roads_qa_flags CASCADE; DROP TABLE roads_edges CASCADE")


def test_an_operator_decides_the_open_places_and_a_reader_only_sees_them(office):
    db, work = office
    listing = "SELECT feature_key, kind IS NOT NULL FROM roads_qa_places ORDER BY 1"
    with acting_as(db, "reader"):
        assert rows(db, listing) == [("6", True), ("7", True)]
        assert len(rows(db, "SELECT FROM roads_qa_decisions")) == len(work.contents["my_decisions"])
        denied(db, "SELECT snakes.next_place('roads')")
        denied(db, "SELECT FROM roads_edges")
    with acting_as(db, "operator"):
        db.execute("SELECT snakes.accept_place(snakes.next_place('roads'))")
        db.execute("SELECT snakes.reject_place(snakes.next_place('roads'))")
        assert places(db) == {}
        adapted = geometries(db)[1]
        db.execute("SELECT snakes.reject('roads', 2)")
    assert geometries(db)[1] != adapted
    assert one(db, "SELECT ST_Equals(e.geom, r.geom) FROM roads r, roads_edges e WHERE r.id = 2 AND feature_key = 2")


def test_decisions_and_the_run_revert_to_the_byte(office):
    db, work = office
    with acting_as(db, "operator"):
        if not work.decisions:
            db.execute("SELECT snakes.reopen('roads', '{4,5}'::int[])")
        for run in (*reversed(work.decisions), work.run):
            db.execute("SELECT snakes.revert_run(%s)", [run])
    assert layer_bytes(db) == work.mapped and places(db) == {}


def test_a_new_run_keeps_pins_decisions_and_the_tuned_model(office):
    db, work = office
    decided, before = statuses(db)[3:5], geometries(db)
    with acting_as(db, "operator"), warnings_of(db) as warnings:
        adapt(db)
    assert statuses(db)[3:5] == decided and list(geometries(db)[3:5]) == list(before[3:5])
    assert rows(db, "SELECT feature_key FROM roads_qa_places WHERE feature_key > '3' ORDER BY 1") == [("6",), ("7",)]
    assert error_of(db, 3) < 0.5
    if work.decisions:
        assert one(db, "SELECT ST_Distance(geom, %s::geometry) FROM roads WHERE id = 1", place(PIN)) < 0.01
        assert contents(db)["my_road_models"] == work.contents["my_road_models"] != []
        assert any("tuned model" in warning for warning in warnings)


def test_watches_still_fire(updated):
    with database(updated.server, "office_template") as db:
        db.execute("INSERT INTO lanes (geom) VALUES (%s)", [place("LINESTRING(264 180, 264 240)")])
        db.execute("INSERT INTO tracks (geom) VALUES (%s)", [place("LINESTRING(90 264, 140 264)")])
        assert statuses(db, "lanes")[1:] == ["ok"] and sorted(queued(db)) == [("2", 0), ("3", 0)]
        db.execute("CALL snakes.process_queue()")
        assert statuses(db, "tracks")[1:] == ["ok", "ok"] and queued(db) == []


def test_a_dump_from_before_the_update_restores_on_the_updated_server(updated):
    with restored(updated.server, updated.dump) as db:
        shown = contents(db)
        for view in ("my_runs", "my_changes", "my_decisions", "my_flags", "my_roads_qa_review", "my_watches"):
            assert shown[view] == updated.office.contents[view]
        db.execute("SELECT snakes.create_qa_views('roads')")
        db.execute("SELECT snakes.accept_place(snakes.next_place('roads'))")
        assert len(rows(db, "SELECT FROM roads_qa_places")) == 1


def test_a_dump_from_after_the_update_keeps_the_views_and_the_operators_rights(updated, tmp_path):
    dump_office(updated.server, tmp_path / "dump")
    with restored(updated.server, tmp_path / "dump") as db, acting_as(db, "operator"):
        assert len(rows(db, "SELECT FROM roads_qa_places")) == 2
        assert one(db, "SELECT snakes.reject('roads', 2)") == 1


def test_sheets_and_their_sources_revert_to_the_byte(sheets):
    db, work = sheets
    for run, before in reversed(work.states):
        db.execute("SELECT snakes.revert_run(%s)", [run])
        assert stored(db) == before


def test_a_source_may_be_reverted_before_its_sheets(sheets):
    db, work = sheets
    (brook, before), *of_brook = work.states[-len(FOLLOWERS) - 1 :]
    with warnings_of(db) as warnings:
        db.execute("SELECT snakes.revert_run(%s)", [brook])
    assert any("layer public.fields keeps the shifts" in warning for warning in warnings)
    for run, _ in of_brook:
        db.execute("SELECT snakes.revert_run(%s)", [run])
    assert stored(db) == before


def test_an_operator_of_the_lines_needs_no_right_on_what_an_earlier_sheet_moved(sheets):
    db, _ = sheets
    followers = stored(db, FOLLOWERS)
    with acting_as(db, "roadman"):
        assert one(db, "SELECT snakes.reject('roads', 9)") == 1
    assert stored(db, FOLLOWERS) == followers


def assert_carried_once(db):
    now = shapes_of(db)
    assert shapely.distance(now["posts"], now["roads"]).max() < 1e-6
    assert shapely.hausdorff_distance(now["houses"], whole_map.true_houses()).max() < 3
    land = np.concatenate([now["fields"], now["woods"]])
    whole = shapely.union_all(land)
    assert shapely.is_valid(land).all() and abs(shapely.area(land).sum() - whole.area) < 1e-5
    points = shapely.points(shapely.get_coordinates(shapely.segmentize(now["roads"], 1)))
    borders = shapely.union_all(shapely.boundary(land))
    assert shapely.distance(points[shapely.within(points, whole)], borders).max() < 1e-6


@pytest.mark.parametrize("way", ["the same run", "a new run", "a revert and a new run", "the whole map"])
def test_followers_are_not_moved_twice(sheets, way):
    db, work = sheets
    before, last = stored(db), one(db, "SELECT max(run_id) FROM snakes.runs")
    if way == "the whole map":
        whole_map.adapt_map(db)
    else:
        if "revert" in way:
            db.execute("SELECT snakes.revert_run(%s), snakes.revert_run(%s)", [work.brook, work.roads])
            adapt(db, "kind => 'stream'", "brooks")
        source = work.roads if way == "the same run" else adapt(db).run_id
        for table in FOLLOWERS:
            db.execute("SELECT rubber_sheet(%s, %s)", [table, source])
    assert_carried_once(db)
    if "revert" not in way:
        for (run,) in rows(
            db, "SELECT run_id FROM snakes.runs WHERE run_id > %s AND part_of IS NULL ORDER BY 1 DESC", last
        ):
            db.execute("SELECT snakes.revert_run(%s)", [run])
        assert stored(db) == before


def test_an_unfinished_sheet_is_finished(updated):
    if updated.map.unfinished is None:
        pytest.skip("this release has no sheets as jobs")
    with database(updated.server, "map_template") as db:
        db.execute("CALL snakes.resume_job(%s)", [updated.map.unfinished])
        assert shapely.distance(geometries(db, "signs"), geometries(db)).max() < 1e-6
