"""A made-up brook south of the village, its lidar, and a map that cuts its meanders and lacks its culvert."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from pgsnakes._synthetic.creek import Channel, Valley, creek_scene, generalised, meanders
from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.scene import Scene
from pgsnakes._synthetic.village import ORIGIN, write_vectors

SOURCE = ORIGIN + np.array([100.0, -250.0])
LENGTH = 220.0
"""Metres from west to east."""


@dataclass(frozen=True)
class Brook:
    scene: Scene
    truth: shapely.LineString
    mapped: shapely.LineString

    def write(self, folder: Path) -> None:
        """Write `valley.tif`, and the vectors `streams` and `true_streams`."""
        Scene(self.scene.grid, {"valley": self.scene.rasters["dtm"]}).write_geotiffs(folder)
        write_vectors(folder / "streams.gpkg", [self.mapped], ["Mill Brook"])
        write_vectors(folder / "true_streams.gpkg", [self.truth], ["Mill Brook"])


def brook(seed: int = 1) -> Brook:
    """Its cells are those of the village, so that both fit into one survey. A road crosses it near its mouth."""
    line = meanders(LENGTH, np.random.default_rng(seed), (9, 16), 14, 110)
    valley = Valley(fills=((line.bounds[2] - 22, 7.0),))
    scene = creek_scene([Channel(line)], valley, cell=0.5, seed=seed)
    grid = replace(scene.grid, left=scene.grid.left + SOURCE[0], top=scene.grid.top + SOURCE[1])
    truth = shapely.transform(line, lambda xy: xy + SOURCE)
    [mapped] = misplace([generalised(truth, 18)], shift=(3, -4), warp=1.5, seed=seed)
    return Brook(Scene(grid, scene.rasters), truth, mapped)
