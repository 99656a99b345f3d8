import secrets

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from tests.support.streets import APART, write_dtm
from tests.support.terrain import FORK, load_lines


@pytest.fixture(scope="session")
def street_dtm(tmp_path_factory):
    return write_dtm(tmp_path_factory.mktemp("streets") / "dtm.tif")


@pytest.fixture(scope="module")
def plain_url(server):
    """PostGIS is in a schema that is not on the search path of the URL."""
    role = f"owner_{secrets.token_hex(4)}"
    with server.scratch() as url, psycopg.connect(url, autocommit=True) as admin:
        admin.execute(f"""
            DROP EXTENSION pgsnakes, plpython3u, postgis_raster, postgis CASCADE; DROP SCHEMA IF EXISTS snakes;
            CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis; CREATE EXTENSION hstore SCHEMA gis;
            CREATE ROLE {role} LOGIN; GRANT USAGE ON SCHEMA gis TO {role};
            GRANT CREATE ON DATABASE {admin.info.dbname} TO {role}""")
        yield make_conninfo(url, user=role, options="-c search_path=maps")


@pytest.fixture
def host(plain_url):
    with psycopg.connect(plain_url, autocommit=True, options="-c search_path=maps,gis") as connection:
        connection.execute("CREATE SCHEMA maps")
        load_lines(connection, [*FORK, APART])
        yield connection
        connection.execute("DROP SCHEMA maps CASCADE")
