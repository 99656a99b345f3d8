"""`pgsnakes learn` on synthetic land whose streets from north to south look like none that the shipped model knows."""

import subprocess

import numpy as np
import psycopg
import pytest

from tests.support.terrain import EAST, NORTH, SIZE, SRID, load_raster

LAND = 640
TICKS = range(45, LAND, 110)


@pytest.fixture
def land(db):
    x, y = np.meshgrid(np.arange(LAND) + 0.5, LAND - np.arange(LAND) - 0.5)
    across_x, across_y = (np.abs((values + 10) % 110 - 55) for values in (x, y))
    noise = np.random.default_rng(0).normal(0, 0.02, x.shape) * np.where((across_x < 3) & (across_y > 8), 4, 1)
    load_raster(db, "dtm", (np.interp(across_y, [3, 5], [0.5, 0]) + noise).astype("f4"), tile=128)
    db.execute("SELECT snakes.add_survey('setts', dtm => 'dtm')")
    db.execute(f"CREATE TABLE roads (id serial PRIMARY KEY, geom geometry(LineString, {SRID}))")
    grid = np.stack(np.meshgrid(np.add(TICKS, EAST), np.add(TICKS, NORTH + SIZE - LAND + 5)), axis=-1)
    for points in (*grid, *grid.swapaxes(0, 1)):
        vertices = ", ".join(f"{east} {north}" for east, north in points)
        db.execute("INSERT INTO roads (geom) VALUES (%s)", [f"SRID={SRID};LINESTRING({vertices})"])
    return db


def found(db):
    """How many of the streets from north to south a run finds."""
    with db.transaction(force_rollback=True):
        db.execute("SELECT adapt_network('roads')")
        return db.execute("SELECT FROM roads WHERE id > %s AND qa_status <> 'not_found'", [len(TICKS)]).rowcount


def test_a_tuned_model_is_used_by_runs_kept_by_dumps_and_forgotten(land, db_url, cli, new_database, tmp_path):
    before, lines = found(land), land.execute("SELECT * FROM roads").fetchall()
    result = cli("learn", "roads", "--db", db_url)
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (0, "Stored with survey setts."), result
    assert land.execute("SELECT * FROM roads").fetchall() == lines
    assert land.execute("SELECT FROM snakes.runs").rowcount == 0
    assert found(land) == len(TICKS) > before

    subprocess.run(["pg_dump", "-Fc", "-f", tmp_path / "dump", db_url], check=True)
    with new_database("template0") as url:
        subprocess.run(["pg_restore", "--exit-on-error", "-d", url, tmp_path / "dump"], check=True)
        with psycopg.connect(url, autocommit=True) as restored:
            assert found(restored) == len(TICKS)

    assert "now uses the shipped model" in cli("learn", "--forget", "--db", db_url).stdout
    assert found(land) == before


def test_too_little_road_keeps_the_shipped_model(land, db_url, cli):
    land.execute("DELETE FROM roads WHERE id > 1")
    result = cli("learn", "roads", "--db", db_url)
    assert result.exit_code == 0 and "keeps the shipped model" in result.stdout
    assert land.execute("SELECT FROM snakes.road_models").rowcount == 0


@pytest.mark.parametrize(("arguments", "named"), [((), "needs a layer"), (("nowhere",), "nowhere")])
def test_a_missing_layer_is_named(land, db_url, cli, arguments, named):
    result = cli("learn", *arguments, "--db", db_url)
    assert result.exit_code == 1 and named in result.stderr


def test_a_model_of_release_0_2_0_keeps_its_row_and_is_tuned_again(land):
    land.execute("INSERT INTO snakes.road_models (survey, format, km, gain, weights) VALUES ('setts', 1, 5, 2, '{}')")
    warnings = []
    land.add_notice_handler(lambda notice: warnings.append(notice.message_primary))
    land.execute("SELECT adapt_network('roads', ids => '{1}'::int[], dry_run => true)")
    assert land.execute("SELECT format, weights FROM snakes.road_models").fetchall() == [(1, "{}")]
    assert any("from release 0.2.0" in warning for warning in warnings)
    land.execute("SELECT adapt_network('roads')")
    assert land.execute("SELECT format FROM snakes.road_models").fetchall() == [(2,)]
    assert land.execute("SELECT FROM roads WHERE qa_status = 'not_found'").rowcount == 0
