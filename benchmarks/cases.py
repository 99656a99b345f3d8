"""What the benchmarks of roads and streams measure: a map, a survey in the database, and a reference."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psycopg
import shapely

from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._synthetic.creek import generalised
from pgsnakes._synthetic.misplace import misplace
from pgsnakes._tables.lidar.load import load_survey
from tools.fit.sites import Site

SHIFT = (5, -5)
"""Metres by which the right map of a real site is moved, to give the solver something to do."""
SEED = 2026
WRONG = 4.0
"""Metres from the reference at which a line is wrong. The roughest references are good to about half of it."""


@dataclass(frozen=True)
class Case:
    name: str
    survey: str
    kind: str
    srid: int
    mapped: Sequence[shapely.LineString]
    reference: np.ndarray
    """Points on the true lines."""

    @property
    def km(self) -> float:
        return float(shapely.length(self.mapped).sum()) / 1000

    def with_map(self, lines: Sequence[shapely.LineString]) -> "Case":
        return replace(self, mapped=lines)

    def first(self, km: float) -> "Case":
        """Only the first lines, about `km` of them, with the part of the reference that lies nearest to those."""
        count = np.searchsorted(np.cumsum(shapely.length(self.mapped)), 1000 * km) + 1
        nearest = shapely.STRtree(self.mapped).query_nearest(self.reference, all_matches=False)[1]
        return replace(self, mapped=self.mapped[:count], reference=self.reference[nearest < count])

    def errors(self, lines: Sequence[shapely.Geometry]) -> np.ndarray:
        """Metres from each point of the reference to the nearest line."""
        return shapely.STRtree(lines).query_nearest(self.reference, return_distance=True, all_matches=False)[1]

    def rms(self, lines: Sequence[shapely.Geometry]) -> float:
        return float(np.sqrt(np.mean(self.errors(lines) ** 2)))


def sites_argument(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    """Every benchmark takes the folder of real sites in the same way."""

    def folder(text: str) -> Path:
        if not Path(text, "quebec").is_dir():
            raise argparse.ArgumentTypeError(f"{text} lacks the sites that docs/accuracy.md lists")
        return Path(text)

    parser.add_argument("sites", type=folder, nargs=None if required else "?", help="the folder of real sites")


def stations(lines: Sequence[shapely.Geometry], step: float = 3) -> np.ndarray:
    """Points at even distances along the lines."""
    return np.concatenate([shapely.line_interpolate_point(line, np.arange(0, line.length, step)) for line in lines])


def load_site(connection: psycopg.Connection, name: str, site: Site) -> Case:
    """The site with its map as it came."""
    if site.cloud:
        inputs = LidarInputs(points=[site.folder / file for file in site.cloud], crs=site.crs)
    else:
        inputs = LidarInputs(dtm=[site.folder / site.dtm])
    load_survey(connection, survey := name.replace("-", "_"), inputs)
    [(srid,)] = connection.execute("SELECT srid FROM snakes.surveys WHERE name = %s", [survey])
    return Case(name, survey, site.kind, srid, site.lines, shapely.points(site.reference))


def warped(lines: Sequence[shapely.LineString], cut: float = 0) -> list[shapely.LineString]:
    """The lines moved by a smooth field of 8 m RMS, after their bends were cut by smoothing over `cut` metres."""
    smooth = [generalised(line, cut) for line in lines] if cut else lines
    return misplace(shapely.segmentize(smooth, 20), shift=(0, 0), warp=8, wavelength=550, seed=SEED)


def shifted(case: Case) -> Case:
    """The case with a misplaced map. Québec's is misplaced as it came; the others' are right, and are moved."""
    if case.name == "quebec":
        return case
    return replace(case, mapped=shapely.transform(case.mapped, lambda xy: xy + SHIFT))


def heading(columns: str) -> str:
    """The first two lines of a Markdown table, for the names of its columns with bars between them."""
    return f"| {columns} |\n|{'---|' * (columns.count('|') + 1)}"
