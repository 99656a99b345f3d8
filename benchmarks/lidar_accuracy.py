"""Accuracy of load-lidar on the real clouds: classification with the classes wiped, and the two interpolations.

With --wiped FOLDER it only writes a copy of the sites whose clouds have no classes, for scoring whole runs.
"""

import argparse
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np

from pgsnakes._lidar.cloud import Cloud
from pgsnakes._lidar.cloud_files import open_cloud
from pgsnakes._lidar.files import CLOUDS, find_tiles
from pgsnakes._lidar.frame import settle_frame
from pgsnakes._lidar.grid import Window
from pgsnakes._lidar.inputs import LidarInputs
from pgsnakes._lidar.kriging import krige
from pgsnakes._lidar.points import SQUARE, Kind
from pgsnakes._lidar.surface import Samples, fit_surface, sample
from pgsnakes._progress import console

SYSTEMS = {"delft": "EPSG:28992", "lozere": "EPSG:2154"}
CELL = 0.5


def wipe(sites: Path, site: str, target: Path) -> Path:
    """A copy of a site with every point in class 0."""
    (target / site).mkdir(parents=True)
    for file in (sites / site).iterdir():
        if file.suffix == ".laz":
            las = laspy.read(file)
            las.classification[:] = 0
            las.write(target / site / file.name)
        else:
            shutil.copyfile(file, target / site / file.name)
    return target / site


def prepare(inputs: LidarInputs, scratch: Path) -> Cloud:
    clouds = [open_cloud(file) for file in find_tiles(inputs.points, CLOUDS)]
    frame = settle_frame([cloud.declared for cloud in clouds], inputs, None, console.print)
    return Cloud(clouds, frame, inputs, None, Path(tempfile.mkdtemp(dir=scratch)), console.print)


def terrain_points(cloud: Cloud) -> set[tuple]:
    """Ground and bridge decks, each point by its place."""
    found: set[tuple] = set()
    for square in cloud.store.squares:
        points = cloud.store.read(square)
        found.update((square, *p) for p in points[points["kind"] <= Kind.DECK][["east", "south", "z"]].tolist())
    return found


def layer(cloud: Cloud, name: str) -> np.ndarray:
    return np.concatenate([block.layers[name].ravel() for block in cloud])


def classification(supplied: Cloud, wiped: Cloud) -> dict[str, float]:
    """Agreement with the supplier's classes: shares of points, areas in square metres, heights in metres."""
    truth, found = terrain_points(supplied), terrain_points(wiped)
    roofs, detected = layer(supplied, "buildings"), layer(wiped, "buildings")
    heights = np.abs(layer(supplied, "dtm") - layer(wiped, "dtm"))
    figures = {
        "points on the right side": 1 - len(truth ^ found) / supplied.points,
        "ground missed": len(truth - found) / len(truth),
        "others taken for ground": len(found - truth) / (supplied.points - len(truth)),
        "DTM difference, 95th percentile": np.nanpercentile(heights, 95),
        "false building area": (detected & ~roofs).sum() * CELL**2,
    }
    if roofs.any():
        figures["buildings complete"] = (roofs & detected).sum() / roofs.sum()
        figures["buildings correct"] = (roofs & detected).sum() / detected.sum()
    return figures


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
