"""A command on a file solves its blocks in several backends without being asked. The land is synthetic."""

import geopandas
import pytest

from pgsnakes._common import cores
from pgsnakes._runs.jobs import backends
from tests.support.streets import misplaced
from tests.support.terrain import GRID, SRID


@pytest.fixture
def adapt(server, cli, street_dtm, tmp_path):
    geopandas.GeoDataFrame(geometry=misplaced(GRID), crs=SRID).to_file(roads := tmp_path / "roads.gpkg")
    options = ("--dtm", street_dtm, "--option", "block_size=100")
    return lambda name: cli("adapt", roads, *options, "--output", tmp_path / name)


def test_the_result_is_that_of_one_backend_and_the_progress_shows(adapt, tmp_path, monkeypatch):
    opened, connect = [], backends.job_connection
    monkeypatch.setattr(backends, "job_connection", lambda address: opened.append(address) or connect(address))
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    result = adapt("all.gpkg")
    assert (result.exit_code, len(opened)) == (0, 1), result.stderr
    assert "Adapting roads: 1 of 5 blocks" in result.stderr
    monkeypatch.setenv("PGSNAKES_WORKERS", "1")
    assert (adapt("one.gpkg").exit_code, len(opened)) == (0, 1)
    several, one = (geopandas.read_file(tmp_path / name, layer="roads") for name in ("all.gpkg", "one.gpkg"))
    assert several.equals(one)


@pytest.mark.parametrize("count", ["0", "many", "1000"])
def test_an_impossible_number_of_workers_is_refused(adapt, monkeypatch, count):
    monkeypatch.setenv("PGSNAKES_WORKERS", count)
    result = adapt("out.gpkg")
    assert result.exit_code
    assert "PGSNAKES_WORKERS" in result.stderr


def test_a_container_with_little_memory_gets_one_worker(tmp_path, monkeypatch):
    (limit := tmp_path / "memory.max").write_text(f"{2 << 30}\n")
    monkeypatch.setattr(cores, "_CONTAINER_MEMORY", limit)
    assert cores.local_workers() == 1


def test_threads_keep_the_order_and_take_little_ahead(monkeypatch):
    monkeypatch.setenv("PGSNAKES_WORKERS", "2")
    items = iter(range(10))
    results = cores.in_threads(lambda number: -number, items)
    assert (next(results), next(items), list(results)) == (0, 3, [-1, -2, -4, -5, -6, -7, -8, -9])
