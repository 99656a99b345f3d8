from typing import NamedTuple

import psycopg
import pytest
from agency import furnish, public_routines
from terrain import FORK, add_terrain, load_lines

from pgsnakes._server.databases import scratch_name


class Agency(NamedTuple):
    db: psycopg.Connection
    url: str
    routines: dict
    examples: dict


@pytest.fixture
def fork(tx):
    """`tx` with the terrain, and three misplaced roads in a layer with the qa_* columns."""
    add_terrain(tx)
    load_lines(tx, FORK)
    tx.execute("SELECT snakes.prepare_layer('roads')")
    return tx


@pytest.fixture(scope="session")
def furnished(server):
    with server.scratch() as url:
        with psycopg.connect(url, autocommit=True) as db:
            name, examples = db.info.dbname, furnish(db)
        yield name, examples


@pytest.fixture(scope="module")
def agency(server, furnished):
    """The module's own copy of the database that agency.py describes. PostGIS is not on its search_path."""
    name, examples = furnished
    with server.cluster.connect() as admin, scratch_name(admin) as copy:
        admin.execute(f"CREATE DATABASE {copy} TEMPLATE {name}")
        url = server.cluster.url(copy)
        with psycopg.connect(url, autocommit=True) as db:
            yield Agency(db, url, public_routines(db), examples)
