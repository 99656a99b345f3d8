import os
import shutil

import psycopg
import pytest

from pgsnakes._review.qgis.plugin import write_plugin
from tests.support.remote_control import started
from tests.support.terrain import add_terrain, heights, load_raster


def program(name):
    """These tests run only when asked for, so a missing program is a failure and no reason to skip."""
    return shutil.which(name) or pytest.fail(f"{name} is not installed. Run make test-desktop, which installs it.")


@pytest.fixture(scope="session")
def chromium():
    return program("chromium"), program("chromedriver")


@pytest.fixture(scope="session")
def session(tmp_path_factory):
    """QGIS_PROGRAM may name another QGIS than the system's."""
    program("Xvfb")
    folder = tmp_path_factory.mktemp("qgis")
    write_plugin(folder / "plugin.zip", overwrite=False)
    with started(folder, program(os.environ.get("QGIS_PROGRAM", "qgis"))) as desktop:
        desktop.algorithms = desktop.install(folder / "plugin.zip")
        yield desktop


@pytest.fixture
def qgis(session, town):
    """The desktop with the plugin, which leaves the database before that is dropped."""
    yield session
    session.close_panel()
    session.open_project()


@pytest.fixture
def town(db_url):
    """A connection to a database with the synthetic terrain, dark streets, and one house at x 100-120, y 100-120."""
    with psycopg.connect(db_url, autocommit=True) as db:
        add_terrain(db)
        house = 0 * heights()
        house[200:220, 100:120] = 1
        load_raster(db, "houses", house)
        load_raster(db, "brightness", 200 - 150 * (abs(heights() - 100) < 0.03).astype("f4"))
        db.execute(
            "SELECT snakes.add_survey('synthetic', 'dtm', intensity => 'brightness', buildings => 'houses', "
            "replace => true)"
        )
        yield db
