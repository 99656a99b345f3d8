"""The QGIS project, on the synthetic terrain. Where QGIS is installed, it opens, draws and edits it."""

import json
import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.colors
import matplotlib.image
import numpy as np
import psycopg
import pytest
from psycopg.conninfo import make_conninfo
from terrain import FORK, adapt, add_terrain, load_lines, rows

from pgsnakes._qgis.styles import STATUS_COLOURS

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
    assert len(ElementTree.parse(path).findall("projectlayers/maplayer")) == 8
    for arguments, words in [
        ([LAYER, "--output", path], "already exists"),
        ([LAYER, "--output", tmp_path / "roads.txt"], "ends in .qgs"),
        ([LAYER, "--output", path, "--overwrite", "--survey", "absent"], "no survey 'absent'"),
        (["dtm", "--output", path, "--overwrite"], "no geometry column"),
    ]:
        result = cli("qgis", *arguments, "--db", url)
        assert (result.exit_code, words in result.stderr) == (1, True)
    assert list(tmp_path.iterdir()) == [path]


def test_qgis_draws_the_project_and_saves_decisions(url, cli, tmp_path):
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path), "PATH": os.defpath, "LANG": "C.UTF-8"}
    found = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('qgis'))"
    if not Path(PYTHON).exists() or subprocess.run([PYTHON, "-c", found], env=environment).returncode:
        pytest.skip("QGIS is absent; apt-get install python3-qgis adds it")
    project, picture = tmp_path / "roads.qgs", tmp_path / "roads.png"
    assert cli("qgis", LAYER, "--output", project, "--db", url).exit_code == 0
    session = [PYTHON, Path(__file__).with_name("qgis_session.py"), project, picture]
    facts = json.loads(subprocess.run(session, env=environment, stdout=subprocess.PIPE, check=True).stdout)

    assert list(facts.pop("layers").values()) == ["EPSG:25832"] * 8
    assert facts == {
        "errors": [],
        "widget": "ValueMap",
        "editable": ["qa_status", "note"],
        "snaps": True,
        "saved": [True, True],
    }
    pixels = matplotlib.image.imread(picture)[..., :3]
    for status in ("ok", "not_found"):
        assert (np.abs(pixels - matplotlib.colors.to_rgb(STATUS_COLOURS[status])).max(axis=2) < 0.05).sum() > 100
    assert pixels[np.ptp(pixels, axis=2) == 0].mean() < 0.9, "the relief is missing"
    with psycopg.connect(url) as db:
        assert sorted(rows(db, "SELECT decision, note FROM snakes.decisions")) == [
            ("corrected", None),
            ("rejected", "no such road"),
        ]
        assert rows(db, f"SELECT qa_status FROM {LAYER} WHERE id = 6") == [("pending",)]
