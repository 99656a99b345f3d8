"""The made-up village with a brook through it, and a whole map of it that is misplaced as one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import Stream, curve
from pgsnakes._synthetic.village import ORIGIN, SIZE, Village, village, write_vectors

_BROOK = [(70, 380), (92, 330), (112, 285), (96, 235), (88, 190), (104, 140), (92, 95), (66, 60), (58, 20)]
_MARGIN = 20.0
"""Metres between the edge of the lidar and that of the land use."""

Layers = dict[str, list[shapely.Geometry]]


@dataclass(frozen=True)
class Parish:
    village: Village
    truth: Layers
    """`roads`, `streams`, `land_use`, `houses` and `posts`."""
    mapped: Layers

    def write(self, folder: Path) -> dict[str, Path]:
        """Write the rasters, and the layers as `map.gpkg`. Returns the paths by their stems."""
        paths = self.village.scene.write_geotiffs(folder) | {"map": folder / "map.gpkg"}
        for name, shapes in self.mapped.items():
            write_vectors(paths["map"], shapes, [f"{name} {n + 1}" for n in range(len(shapes))], layer=name)
        return paths


def parish(seed: int = 1, cell: float = 0.5) -> Parish:
    """The borders of land use lie on the roads and the brook, and so do the posts."""
    brook = Stream(curve(ORIGIN + np.array(_BROOK)))
    made = village(seed, cell=cell, streams=[brook])
    frame = shapely.box(*(ORIGIN + _MARGIN), *(ORIGIN + SIZE - _MARGIN)).boundary
    pieces = shapely.get_parts(shapely.union_all([*made.truth, brook.line]))
    crossings = shapely.multipoints(shapely.get_coordinates(shapely.boundary(pieces)))
    roads, streams = ([shapely.snap(line, crossings, 1e-6) for line in lines] for lines in (made.truth, [brook.line]))
    ends, counts = np.unique(shapely.get_coordinates(crossings), axis=0, return_counts=True)
    hedges = shapely.shortest_line(shapely.points(ends[counts == 1]), frame)
    borders = shapely.get_parts(shapely.union_all([*roads, *streams, *hedges, frame]))
    truth: Layers = {
        "roads": roads,
        "streams": streams,
        "land_use": list(shapely.get_parts(shapely.polygonize(borders))),
        "houses": [house.footprint for house in made.houses],
        "posts": [shapely.get_point(road, len(road.coords) // 2) for road in roads],
    }
    mapped = {name: misplace(shapes, (7, -6), 2.5, seed=seed) for name, shapes in truth.items()}
    centres = shapely.centroid(truth["houses"])
    shifts = shapely.get_coordinates(misplace(centres, (7, -6), 2.5, seed=seed)) - shapely.get_coordinates(centres)
    mapped["houses"] = [
        shapely.affinity.translate(house, *by) for house, by in zip(truth["houses"], shifts, strict=True)
    ]
    return Parish(made, truth, mapped)
