"""The QGIS project and the plugin's archive as files. tests/desktop opens them in QGIS."""

import ast
import sys
from configparser import ConfigParser
from xml.etree import ElementTree
from zipfile import ZipFile

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import pgsnakes
from tests.support.terrain import FORK, adapt, add_terrain, load_lines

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


def test_the_plugin_is_one_folder_that_needs_only_qgis(cli, tmp_path):
    path = tmp_path / "plugin.zip"
    assert cli("qgis-plugin", "--output", path).exit_code == 0
    assert "already exists" in cli("qgis-plugin", "--output", path).stderr
    assert "ends in .zip" in cli("qgis-plugin", "--output", tmp_path / "plugin.qgs").stderr
    with ZipFile(path) as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    assert {name.partition("/")[0] for name in files} == {"pgsnakes_qgis"}
    metadata = ConfigParser()
    metadata.read_string(files["pgsnakes_qgis/metadata.txt"])
    assert (metadata["general"]["version"], metadata["general"]["qgisMinimumVersion"]) == (pgsnakes.__version__, "3.22")
    trees = [ast.parse(text, feature_version=(3, 7)) for name, text in files.items() if name.endswith(".py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == {"qgis"}
