"""One database for the tests of jobs. They commit, so each gets a fresh layer in place of a rollback."""

import psycopg
import pytest

from tests.support.terrain import adapt, add_terrain, load_lines, street_grid
from tests.support.watching import BLOCKS, results


@pytest.fixture(scope="package")
def url(new_database):
    with new_database() as address:
        yield address


@pytest.fixture(scope="package")
def lasting(url):
    with psycopg.connect(url, autocommit=True) as connection:
        add_terrain(connection)
        yield connection


@pytest.fixture(scope="package")
def expected(lasting):
    """What one SELECT makes of the same blocks."""
    with lasting.transaction(force_rollback=True):
        load_lines(lasting, street_grid())
        assert adapt(lasting, f"options => '{BLOCKS}'").moved == 24
        return results(lasting)


@pytest.fixture
def town(lasting, expected):
    """A connection, with the 24 streets of the synthetic terrain in `roads`."""
    load_lines(lasting, street_grid())
    yield lasting
    lasting.execute("""
        RESET ALL; RESET ROLE; DROP TABLE IF EXISTS roads;
        TRUNCATE snakes.runs, snakes._features, snakes._staged, snakes._joints CASCADE""")
