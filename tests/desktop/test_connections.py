"""The plugin and the project, against what QGIS does with services, roles, transactions and lost connections."""

import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests.support.office import operations
from tests.support.remote_control import add_table
from tests.support.terrain import FORK, layer_bytes, load_lines, one, rows


@pytest.fixture(autouse=True)
def roads(town):
    load_lines(town, FORK)


def test_a_project_opens_the_server_that_it_was_written_from(qgis, town, db_url, cli, tmp_path, monkeypatch):
    info = town.info
    qgis.services.write_text(
        f"[office]\nhost={tmp_path}\n[own]\nhost={info.host}\nport={info.port}\ndbname={info.dbname}\nuser={info.user}\n"
    )
    monkeypatch.setenv("PGSERVICEFILE", str(qgis.services))
    monkeypatch.setenv("PGSERVICE", "office")
    overruled = psycopg.conninfo.make_conninfo(db_url, service="office")
    for db, has_service in ((db_url, False), (overruled, False), ("service=own", True)):
        assert cli("qgis", "roads", "--output", tmp_path / "roads.qgs", "--overwrite", "--db", db).exit_code == 0
        assert ("service=" in (tmp_path / "roads.qgs").read_text()) == has_service
        qgis.open_project(tmp_path / "roads.qgs")
        assert qgis.values("roads", "id") == [1, 2, 3]


def test_a_run_is_refused_while_a_transaction_group_is_open(qgis, town):
    qgis.use_transaction_groups()
    add_table(qgis, town)
    assert qgis.begin_transaction("roads") == 3
    assert "Switch editing off" in qgis.run("adapt_network", {"LAYER": "roads"})["errors"][0]
    qgis.discard_edits("roads")
    assert qgis.run("adapt_network", {"LAYER": "roads"})["MOVED"] == 3


def test_no_call_waits_for_a_lock_without_end(qgis, town, db_url, cli, tmp_path):
    add_table(qgis, town)
    with psycopg.connect(db_url) as reader:
        reader.execute("SELECT FROM roads")
        assert "The layer is busy" in qgis.run("adapt_network", {"LAYER": "roads"})["errors"][0]
        assert "is busy" in cli("qgis", "roads", "--output", tmp_path / "roads.qgs", "--db", db_url).stderr
    assert operations(town) == []


def test_the_fields_of_a_first_run_appear(qgis, town):
    add_table(qgis, town)
    assert "qa_status" not in qgis.fields("roads")
    qgis.run("adapt_network", {"LAYER": "roads"})
    assert qgis.values("roads", "qa_status") == ["ok"] * 3


def test_a_run_that_an_administrator_ends_is_not_sent_again(qgis, town):
    # Only the first attempt dawdles, so a second one would commit.
    town.execute("""
        CREATE SEQUENCE attempts;
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN PERFORM pg_sleep(200) WHERE nextval('public.attempts') = 1; RETURN NULL; END $$;
        SELECT snakes.prepare_layer('roads');
        CREATE TRIGGER dawdle AFTER UPDATE ON roads EXECUTE FUNCTION dawdle()""")
    before = layer_bytes(town)
    add_table(qgis, town)
    ending = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = %s"
    with ThreadPoolExecutor() as pool:
        run = pool.submit(qgis.run, "adapt_network", {"LAYER": "roads"})
        while not (rows(town, ending, town.info.dbname) or run.done()):
            time.sleep(0.05)
    assert "connection ended" in run.result()["errors"][0]
    assert (layer_bytes(town), operations(town)) == (before, [])
    assert qgis.run("adapt_network", {"LAYER": "roads"})["MOVED"] == 3


def test_the_plugin_calls_with_the_session_role_of_the_layer(qgis, town):
    if qgis.version() < 32800:
        pytest.skip("QGIS has session roles from 3.28 on")
    town.execute("""CREATE ROLE gis_editors; CREATE ROLE an_editor LOGIN NOINHERIT IN ROLE gis_editors;
                    SELECT snakes.grant_rights('roads', 'gis_editors', 'operator')""")
    add_table(qgis, town, login="user='an_editor' session_role='gis_editors'")
    assert qgis.run("adapt_network", {"LAYER": "roads"})["errors"] == []
    assert one(town, "SELECT run_by FROM snakes.runs") == "gis_editors"
    assert "0 places left" in qgis.open_panel("roads")["count"]
    assert list(qgis.layers()) == ["roads", "Buildings", "Intensity", "Relief"]
