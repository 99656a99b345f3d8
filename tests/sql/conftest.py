from typing import NamedTuple

import psycopg
import pytest

from tests.support.agency import furnish, public_routines
from tests.support.terrain import FORK, add_terrain, load_lines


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
def furnished(new_database):
    with new_database() as url:
        with psycopg.connect(url, autocommit=True) as db:
            name, examples = db.info.dbname, furnish(db)
        yield name, examples


@pytest.fixture(scope="module")
def agency(new_database, furnished):
    """The module's own copy of the database that agency.py describes. PostGIS is not on its search_path."""
    name, examples = furnished
    with new_database(template=name) as url, psycopg.connect(url, autocommit=True) as db:
        yield Agency(db, url, public_routines(db), examples)
