"""`pgsnakes run`, on synthetic terrain."""

import signal
import subprocess
import sys

import psycopg
import pytest

from pgsnakes._postgres.server.private import PrivateServer
from tests.support.terrain import add_terrain, layer_bytes, load_lines, one, rows, street_grid
from tests.support.watching import RUN, barrier, begun, leftovers, results


def launch(*arguments):
    program = f"import sys; sys.path[:0] = {sys.path}; from pgsnakes._cli import main; main()"
    return subprocess.Popen([sys.executable, "-c", program, *arguments], stderr=subprocess.PIPE, text=True)


def test_a_stopped_client_stops_its_workers_and_the_same_command_resumes(town, url, cli, expected):
    before, run = layer_bytes(town), begun(town)
    with barrier(url) as halted, launch(*RUN, "--workers", "2", "--db", url) as client:
        halted(2)
        client.send_signal(signal.SIGTERM)
        assert "the same command resumes it" in client.communicate()[1]
        assert rows(town, "SELECT blocks_done, workers FROM snakes.jobs") == [(1, 0)]
    assert layer_bytes(town) == before

    result = cli(*RUN, "--workers", 2, "--db", url)
    assert result.stdout.startswith(f"Run {run} moved 24 of 24 features")
    assert "1 of 4 blocks" in result.stderr
    assert results(town) == expected


def test_a_job_resumes_after_a_server_crash(tmp_path, cli, expected):
    server = PrivateServer(tmp_path)
    try:
        url = server.start()
        with psycopg.connect(url, autocommit=True) as db:
            add_terrain(db)
            load_lines(db, street_grid())
            before, run = layer_bytes(db), begun(db, solved=2)
            [solved] = rows(db, "SELECT array_agg(solved_at ORDER BY block) FROM snakes._blocks")
        with pytest.raises(psycopg.OperationalError), barrier(url) as halted, launch(*RUN, "--db", url) as client:
            halted(1)
            server.cluster._run("pg_ctl", "stop", "--mode=immediate", "--wait")
            message = client.communicate()[1]
        assert client.returncode == 1 and "Traceback" not in message

        with psycopg.connect(server.start(), autocommit=True) as db:
            assert layer_bytes(db) == before
            assert rows(db, "SELECT array_agg(solved_at ORDER BY block) FROM snakes._blocks") == [solved]
            assert cli("run", "roads", "--resume", "--db", url).stdout.startswith(f"Run {run} moved 24")
            assert results(db) == expected
    finally:
        server.stop()


def test_a_job_with_other_arguments_is_refused_until_it_is_abandoned(town, url, cli):
    run = begun(town)
    assert "has an unfinished job" in cli("run", "roads", "--db", url).stderr
    assert cli("run", "roads", "--abandon", "--db", url).stdout == f"Abandoned run {run}.\n"
    assert leftovers(town) == 0
    assert "would move 24" in cli("run", "roads", "--dry-run", "--db", url).stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent"], "does not exist"),
        (["roads; DROP TABLE dtm"], "invalid name"),
        (["roads", "--workers", "0"], "--workers"),
        (["roads", "--workers", "2", "--scheduler", "x"], "exclude each other"),
        (["roads", "--scheduler", ""], "is empty"),
        (["roads", "--resume"], "no unfinished job"),
        (["roads", "--resume", "--kind", "stream"], "keeps the arguments"),
        (["roads", "--option", "blocksize=1"], "unknown option"),
        (["roads", "--search-radius", "0"], "search_radius"),
    ],
)
def test_bad_arguments(town, url, cli, arguments, words):
    result = cli("run", *arguments, "--db", url)
    assert result.exit_code and words in result.stderr
    assert one(town, "SELECT count(*) FROM snakes.runs") == 0
