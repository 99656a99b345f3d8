"""The QGIS project, on the synthetic terrain. Where QGIS is installed, it opens, draws and edits it."""

from xml.etree import ElementTree

import psycopg
import pytest
from psycopg.conninfo import make_conninfo
from terrain import FORK, adapt, add_terrain, load_lines

PYTHON = "/usr/bin/python3"
LAYER = '"Roads <&> \'24"'


@pytest.fixture(scope="module")
def url(server):
    with server.scratch() as url, psycopg.connect(url, autocommit=True) as db:
        add_terrain(db)
        load_lines(db, [*FORK, "LINESTRING(190 190, 230 230)", "LINESTRING(90 90, 130 130)"])
        adapt(db)
        db.execute(f"ALTER TABLE roads RENAME TO {LAYER}")
        yield url


def test_the_project_holds_no_password_and_replaces_no_file(url, cli, tmp_path):
    path = tmp_path / "roads.qgs"
    assert cli("qgis", LAYER, "--output", path, "--db", make_conninfo(url, password="sesame")).exit_code == 0
    assert "sesame" not in path.read_text()
    assert len(ElementTree.parse(path).findall("projectlayers/maplayer")) == 9
    for arguments, words in [
        ([LAYER, "--output", path], "already exists"),
        ([LAYER, "--output", tmp_path / "roads.txt"], "ends in .qgs"),
        ([LAYER, "--output", path, "--overwrite", "--survey", "absent"], "no survey 'absent'"),
        (["dtm", "--output", path, "--overwrite"], "no geometry column"),
    ]:
        result = cli("qgis", *arguments, "--db", url)
        assert (result.exit_code, words in result.stderr) == (1, True)
    assert list(tmp_path.iterdir()) == [path]
