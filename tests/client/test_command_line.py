"""What all commands have in common."""

import os
import subprocess
import sys

import pytest

from pgsnakes import __version__
from pgsnakes._cli import doctor
from pgsnakes._progress import fraction_done, server_progress


def test_version(cli):
    assert cli("--version").stdout == f"pgsnakes {__version__}\n"


def test_starting_imports_no_heavy_library():
    program = "import sys; from pgsnakes._cli import build_app; build_app(); print(*sys.modules)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    modules = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).split()
    assert not {"numpy", "psycopg", "rasterio", "matplotlib", "sqlalchemy"} & set(modules)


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
