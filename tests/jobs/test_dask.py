"""`pgsnakes run --scheduler`, on a real Dask cluster that listens on loopback only."""

import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import dask
import psutil
import pytest
from distributed import LocalCluster

from tests.support.terrain import one, rows
from tests.support.watching import BLOCKS, RUN, barrier, results

LOOPBACK = "127.0.0.1"


@pytest.fixture
def cluster(tmp_path):
    without_dashboard = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs=without_dashboard,
        local_directory=tmp_path,
    ) as local:
        yield local


def test_a_cluster_that_loses_a_worker_gives_the_same_result(town, url, cli, cluster, expected):
    pids = [nanny.pid for nanny in cluster.workers.values()]
    sockets = [each for pid in (os.getpid(), *pids) for each in psutil.Process(pid).net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {LOOPBACK}

    with ThreadPoolExecutor() as threads:
        with barrier(url) as halted:
            command = threads.submit(cli, *RUN, "--scheduler", cluster.scheduler_address, "--db", url)
            halted(2)
            assert one(town, "SELECT workers FROM snakes.jobs") == 2
            os.kill(pids[0], signal.SIGKILL)
        result = command.result()
    assert "moved 24 of 24" in result.stdout, result.stderr
    assert results(town) == expected
    assert rows(town, "SELECT state FROM snakes.runs") == [("done",)]

    # The blocks of measuring wait for each other.
    measures = "SELECT feature_key, width, centreline FROM snakes.road_measures ORDER BY 1"
    with town.transaction(force_rollback=True):
        town.execute("SELECT measure_roads('roads', ids => '{1,2,3,4,13,14}', options => %s)", [BLOCKS])
        single = rows(town, measures)
    arguments = f'{{"ids": [1, 2, 3, 4, 13, 14], "options": {BLOCKS}}}'
    town.execute("SELECT snakes.start_job('measure_roads', 'roads', %s)", [arguments])
    assert one(town, "SELECT count(*) FROM snakes._blocks WHERE waits_for <> '{}'")
    assert cli("run", "roads", "--resume", "--scheduler", cluster.scheduler_address, "--db", url).exit_code == 0
    assert rows(town, measures) == single

    # The blocks of a map belong to other runs, and its followers go along at the end.
    town.execute("SELECT snakes.revert_run(min(run_id)) FROM snakes.runs")
    town.execute("CREATE TABLE posts AS SELECT id, ST_LineInterpolatePoint(geom, 0.3) AS geom FROM roads")
    town.execute("ALTER TABLE posts ADD PRIMARY KEY (id)")
    arguments = f'{{"roads": ["roads"], "followers": ["posts"], "options": {BLOCKS}}}'
    town.execute("SELECT snakes.start_job('adapt_map', 'roads', %s)", [arguments])
    result = cli("run", "roads", "--resume", "--scheduler", cluster.scheduler_address, "--db", url)
    assert "moved 24 of 24" in result.stdout, result.stderr
    assert one(town, "SELECT max(ST_Distance(r.geom, p.geom)) FROM roads r JOIN posts p USING (id)") < 1e-6


def test_a_scheduler_that_does_not_answer_starts_no_job(town, url, cli):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind((LOOPBACK, 0))
        result = cli(*RUN, "--scheduler", f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}", "--db", url)
    assert "cannot reach a Dask scheduler" in result.stderr
    assert one(town, "SELECT count(*) FROM snakes.runs") == 0
