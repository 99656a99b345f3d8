"""Scoring the classification of a real cloud whose classes were wiped, against the classes of its supplier."""

import shutil
import tempfile
from pathlib import Path

import laspy
import numpy as np

from pgsnakes._common.progress import console
from pgsnakes._files.lidar.cloud_files import open_cloud
from pgsnakes._files.lidar.files import CLOUDS, find_tiles
from pgsnakes._files.lidar.frame import settle_frame
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._files.lidar.points import Kind
from pgsnakes._gridding.cloud import Cloud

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
