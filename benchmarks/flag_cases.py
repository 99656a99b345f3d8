"""Seeded cases with a known truth for each feature, many of them made to be hard."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from pyogrio import raw

from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import Road, curve
from pgsnakes._synthetic.scene import Scene, render
from pgsnakes._synthetic.village import ORIGIN, village

SITES = {"delft": "road", "lozere": "road", "quebec": "road", "oostrum": "stream"}


@dataclass(frozen=True)
class Case:
    group: str
    survey: str
    """A real site's name, or `synthetic`."""
    kind: str
    mapped: np.ndarray
    truth: np.ndarray
    """For each mapped line where it belongs, or None for one that was invented."""
    scene: Scene | None = None
    layers: tuple[str, ...] = ()


def real_cases(sites: Path, seed: int) -> Iterator[Case]:
    """The mapped lines are the truth, except in Quebec, where the reference is."""
    for number, (site, kind) in enumerate(SITES.items()):
        mapped = truth = _read(sites / site / f"{kind}s.gpkg")
        if site == "quebec":
            truth = np.array([shapely.LineString(shapely.get_coordinates(_read(sites / site / "reference.gpkg")))])
        for group, lines, true in _starts(mapped, truth, np.random.default_rng([seed, number])):
            yield Case(group, site, kind, lines, true)


def synthetic_cases(seed: int) -> Iterator[Case]:
    """A village, with all layers or the terrain alone by turns, and roads beside unmapped twins."""
    rng = np.random.default_rng([seed, len(SITES)])
    made = village(seed, cell=1.0)
    layers = ("dtm", "intensity", "buildings") if seed % 2 else ("dtm",)
    for group, lines, true in _starts(np.array(made.truth), np.array(made.truth), rng):
        yield Case(group, "synthetic", "road", lines, true, made.scene, layers)

    roads = [curve(ORIGIN + np.column_stack([[0, 100, 200, 300], y + rng.uniform(-8, 8, 4)])) for y in (0, 250, 500)]
    twins = [shapely.offset_curve(road, rng.choice([-1, 1]) * rng.uniform(13, 22)) for road in roads]
    scene = render([Road(line, rng.uniform(4, 8)) for line in roads + twins], cell=1.0, seed=seed)
    lines = [misplace([road], (0, rng.uniform(-14, 14)), 1.5, seed=seed)[0] for road in roads]
    yield Case("parallel decoys", "synthetic", "road", np.array(lines), np.array(roads), scene, layers)


def errors(result: shapely.LineString, truth: shapely.LineString | None) -> np.ndarray:
    """The distance from the truth, at each metre of the result."""
    count = max(round(result.length), 1)
    places = shapely.line_interpolate_point(result, (np.arange(count) + 0.5) / count, normalized=True)
    return np.full(count, np.inf) if truth is None else shapely.distance(places, truth)


def _starts(
    mapped: np.ndarray, truth: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    def moved(least: float, most: float, warp: float) -> np.ndarray:
        length, angle = rng.uniform([least, 0], [most, 2 * np.pi])
        shift = (length * np.cos(angle), length * np.sin(angle))
        return np.array(misplace(list(shapely.segmentize(mapped, 20)), shift, warp, 400, int(rng.integers(2**31))))

    yield "shifted", moved(0, 18, 0), truth
    yield "shifted and warped", moved(0, 12, rng.uniform(2, 5)), truth
    yield "beyond the radius", moved(38, 60, 1), truth
    invented = [_invented(truth, rng) for _ in range(max(len(truth) // 8, 1))]
    yield "invented roads", np.array([*moved(0, 8, 1), *invented]), np.array([*truth, *[None] * len(invented)])


def _invented(truth: np.ndarray, rng: np.random.Generator) -> shapely.LineString:
    """A line near the network that for the most part follows none of its lines."""
    network = shapely.multilinestrings(truth)
    while True:
        start = shapely.get_coordinates(network.interpolate(rng.random(), normalized=True))[0] + rng.normal(0, 25, 2)
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.2, rng.integers(3, 9)))
        line = shapely.LineString(start + np.cumsum(25 * np.column_stack([np.cos(heading), np.sin(heading)]), axis=0))
        if np.median(errors(line, network)) > 10:
            return line


def _read(path: Path) -> np.ndarray:
    return shapely.force_2d(shapely.from_wkb(raw.read(path)[2]))
