"""Accuracy of load-lidar on the real clouds: classification with the classes wiped, and the two interpolations.

With --wiped FOLDER it only writes a copy of the sites whose clouds have no classes, for scoring whole runs.
"""

import argparse
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from pgsnakes._common.progress import console
from pgsnakes._files.lidar.grid import Window
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._files.lidar.points import SQUARE, Kind
from pgsnakes._gridding.cloud import Cloud
from pgsnakes._gridding.terrain.kriging import krige
from pgsnakes._gridding.terrain.surface import Samples, fit_surface, sample
from tools.classification import CELL, classification, prepare, wipe

SYSTEMS = {"delft": "EPSG:28992", "lozere": "EPSG:2154"}


def interpolation(cloud: Cloud) -> dict[str, float]:
    """RMS error in metres at ground echoes that were held back: a random tenth, or 6 m squares every 24 m."""
    squares = np.array(list(cloud.store.squares))
    corner, size = squares.min(axis=0), np.ptp(squares, axis=0) + 1
    window = Window(*(int(value * SQUARE / CELL) for value in (*corner, *size)))
    points, rows, columns = map(np.concatenate, zip(*cloud.store.in_window(window, CELL), strict=True))
    z, rows, columns = (array[points["kind"] == Kind.GROUND] for array in (points["z"], rows, columns))
    trials = {
        "single echoes": np.random.default_rng(0).random(len(z)) < 0.1,
        "6 m gaps": (rows * CELL % 24 < 6) & (columns * CELL % 24 < 6),
    }
    figures = {}
    for name, method in ("multilevel", fit_surface), ("kriging", krige):
        for trial, held in trials.items():
            samples = Samples.empty(window.shape)
            samples.add(rows[~held], columns[~held], z[~held])
            start = time.process_time()
            surface = method(samples, CELL)
            figures[f"{name}, CPU seconds"] = time.process_time() - start
            figures[f"{name}, {trial}"] = np.sqrt(np.mean((sample(surface, rows[held], columns[held]) - z[held]) ** 2))
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", type=Path, help="the folder of real sites")
    parser.add_argument("--wiped", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    sites = arguments.sites
    if target := arguments.wiped:
        for site in SYSTEMS:
            wipe(sites, site, target)
        shutil.copyfile(sites / "cases.toml", target / "cases.toml")
        return
    console.quiet = True
    for site, crs in SYSTEMS.items():
        with tempfile.TemporaryDirectory() as folder:
            scratch, inputs = Path(folder), LidarInputs(points=[sites / site], crs=crs, cell=CELL)
            supplied, wiped = (
                prepare(inputs, scratch),
                prepare(replace(inputs, points=[wipe(sites, site, scratch)]), scratch),
            )
            for name, value in (classification(supplied, wiped) | interpolation(supplied)).items():
                print(f"{site:8}{name:36}{value:8.3f}")


if __name__ == "__main__":
    main()
