"""Awkward names of files and folders, and the temporary folders."""

import os
import subprocess
import sys
import tempfile

import pytest

from pgsnakes._common.paths import files_in
from pgsnakes._common.scratch import scratch_folder
from pgsnakes._files.lidar.files import TileFile
from pgsnakes._files.lidar.rasters import open_raster
from pgsnakes._files.vector.read import read_layer
from pgsnakes._files.vector.write import write_geopackage
from tests.support.samples import write_tif
from tests.support.vector_files import LINE, write

NAMES = ["new!", "a;b", "(1) roads", "100% #1?", os.fsdecode(b"Stra\xdfe")]

DIE_IN_A_SCRATCH_FOLDER = """
import os
from pgsnakes._common.scratch import scratch_folder
with scratch_folder():
    os._exit(0)
"""


@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_files_of_any_name_are_read_and_written(tmp_path, name):
    write(tmp_path / "plain.shp", [LINE], {"n": [7]}, geometry_type="LineString")
    write_tif(tmp_path / "plain.tif")
    (folder := tmp_path / name).mkdir()
    for part in list(tmp_path.glob("plain.*")):
        part.rename(folder / (name + part.suffix))
    source, output = folder / f"{name}.shp", folder / f"{name}.gpkg"
    before = set(folder.iterdir())
    write_geopackage(output, [read_layer(source)], source, overwrite=False)
    assert read_layer(output).attributes.to_pylist() == [{"n": 7}]
    assert set(folder.iterdir()) == before | {output}
    assert open_raster(TileFile(folder / f"{name}.tif"), tmp_path).shape == (30, 40)


def test_a_folder_is_searched_through_links_and_each_part_once(tmp_path):
    for file in ("delivery/a", "delivery/.snapshot/a", "elsewhere/b"):
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).touch()
    (tmp_path / "delivery/link").symlink_to("../elsewhere")
    (tmp_path / "elsewhere/back").symlink_to("../delivery")
    assert list(files_in(tmp_path / "delivery")) == [tmp_path / "delivery/a", tmp_path / "delivery/link/b"]


def test_the_scratch_folder_of_a_dead_process_is_removed_and_one_in_use_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(tmp_path)}
    with scratch_folder() as in_use:
        subprocess.run([sys.executable, "-c", DIE_IN_A_SCRATCH_FOLDER], env=environment, check=True)
        assert len(list(tmp_path.iterdir())) == 2
        with scratch_folder():
            pass
        assert list(tmp_path.iterdir()) == [in_use.parent]
