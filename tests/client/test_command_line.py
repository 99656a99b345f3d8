"""What all commands have in common."""

import os
import re
import subprocess
import sys

import pytest
from psycopg.conninfo import make_conninfo

from pgsnakes import __version__
from pgsnakes._cli import COMMANDS, doctor
from pgsnakes._cli.file_lists import with_repeated_options
from pgsnakes._common.errors import plain_message
from pgsnakes._common.progress import fraction_done, server_progress
from pgsnakes._postgres.connection import open_connection, scratch_database
from pgsnakes._runs.jobs.job import address_of
from tests.support.samples import write_tif
from tests.support.vector_files import LINE, write

HANG_UP = """
import signal
from pgsnakes._cli import doctor, main
doctor.doctor = lambda: signal.raise_signal(signal.SIGHUP)
main()
"""


def test_version(cli):
    assert cli("--version").stdout == f"pgsnakes {__version__}\n"


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_shows_no_python_type_and_cuts_no_sentence_off(cli, name):
    result = cli(*name.split(), "--help")
    assert result.stdout.startswith("Usage: pgsnakes")
    assert not re.search(r"<(bool|str|int|float|path|list)|[{}]|[a-z,]\.\.\.|\(\d+\)", result.stdout)


def test_help_names_the_required_options_and_the_choices(cli):
    text = cli("adapt", "--help").stdout
    assert text.startswith("Usage: pgsnakes adapt INPUT --output OUT.gpkg [OPTIONS]")
    assert re.search(r"--kind road\|stream\|river .*--overwrite  +Discard", text, re.DOTALL)
    assert text.index("Adapt the roads") < text.index("Options:") < text.index("Details:") < text.index("A write-back")


@pytest.mark.parametrize(
    ("start", "heavy"),
    [
        (
            "from pgsnakes._cli import build_app; build_app()",
            {"numpy", "psycopg", "rasterio", "matplotlib", "sqlalchemy"},
        ),
        ("import snakecore.db.network", {"scipy.ndimage", "scipy.optimize"}),
    ],
)
def test_starting_imports_no_heavy_library(start, heavy):
    program = f"import sys; {start}; print(*sys.modules)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    modules = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).split()
    assert not heavy & set(modules)


def test_a_database_error_prints_as_message_detail_and_hint(tx, cli, monkeypatch):
    def fail(db=None):
        tx.execute("DO $$ BEGIN RAISE 'what' USING DETAIL = 'which', HINT = 'how'; END $$")

    monkeypatch.setattr(doctor, "doctor", fail)
    result = cli("doctor")
    assert (result.exit_code, result.stdout, result.stderr) == (1, "", "ERROR:  what\nDETAIL: which\nHINT:   how\n")


def test_a_server_that_is_not_there_is_a_clear_error(tmp_path, cli):
    result = cli("install", "--db", f"host={tmp_path}")
    assert result.exit_code == 1
    assert result.stderr.startswith("ERROR:  cannot connect")


def test_the_servers_warnings_are_shown(tx, capsys):
    with server_progress(tx, "Working"):
        tx.execute("DO $$ BEGIN RAISE WARNING 'look [here]'; END $$")
    assert capsys.readouterr() == ("", "Working\nWARNING: look [here]\n")


@pytest.mark.parametrize(("notice", "done"), [("40% done", 0.4), ("block 1 of 4", 0.25), ("0 of 0", None), ("", None)])
def test_progress_is_read_from_notices(notice, done):
    assert fraction_done(notice) == done


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("s --dtm a b --add --dsm=c d", "s --dtm a --dtm b --add --dsm=c --dsm d"),
        ("--dtm a b --add s", "--dtm a --dtm b --add s"),
        ("--dtm a b roads.zip --output o", "--dtm a --dtm b roads.zip --output o"),
        ("--dtm a.tif b.tif", "--dtm a.tif --dtm b.tif"),
        ("--dtm a b -- s", "--dtm a --dtm b -- s"),
        ("s --cell 1 2", "s --cell 1 2"),
    ],
)
def test_a_file_option_takes_the_words_after_it(typed, meant):
    assert with_repeated_options(typed.split(), ["--add"]) == meant.split()


def test_every_file_of_a_list_reaches_the_loader(cli, db_url, tmp_path):
    (tmp_path / "a").touch()
    result = cli("load-lidar", "--replace", "s", "--dtm", tmp_path / "a", tmp_path / "b", "--db", db_url)
    assert "b does not exist" in result.stderr


def test_settings_for_another_server_do_not_reach_the_private_one(server, monkeypatch):
    monkeypatch.setenv("PGHOSTADDR", "not an address")
    monkeypatch.setenv("PGOPTIONS", "-c default_transaction_read_only=on")
    monkeypatch.setenv("PGCHANNELBINDING", "require")
    monkeypatch.setenv("PGCLIENTENCODING", "SQL_ASCII")
    with scratch_database() as connection:
        assert connection.execute("SHOW transaction_read_only").fetchall() == [("off",)]
        with open_connection(address_of(connection, None)) as worker:
            assert worker.execute("SHOW transaction_read_only").fetchall() == [("off",)]


@pytest.mark.parametrize(("prefix", "status"), [([], 130), (["nohup"], 0)])
def test_a_closed_terminal_interrupts_a_command_unless_it_runs_under_nohup(prefix, status):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = ["env", "--default-signal=HUP", *prefix, sys.executable, "-c", HANG_UP, "doctor"]
    assert subprocess.run(command, env=environment, capture_output=True).returncode == status


def test_an_unknown_table_gets_a_remedy(cli, db_url):
    assert "HINT:   Write the table's name as in SQL" in cli("measure", "Roads", "--db", db_url).stderr


def test_the_loaders_find_postgis_when_it_is_not_on_the_search_path(cli, db, db_url, tmp_path):
    db.execute("CREATE SCHEMA maps")
    there = "--db", make_conninfo(db_url, options="-c search_path=maps")
    assert cli("load-lidar", "s", "--dtm", write_tif(tmp_path / "a.tif"), *there).exit_code == 0
    assert cli("load-vector", write(tmp_path / "a.gpkg", [LINE]), "--table", "roads", *there).exit_code == 0
    assert db.execute("SELECT FROM maps.roads, maps.s_dtm").rowcount


def test_a_refused_login_is_not_blamed_on_the_form_of_the_url(cli, db_url):
    assert "check the database, role" in cli("measure", "roads", "--db", make_conninfo(db_url, user="stranger")).stderr


def test_the_classes_of_pl_python_are_left_out_of_a_message():
    assert plain_message("spiexceptions.DataException: plpy.Error: no.such: thing") == "no.such: thing"
