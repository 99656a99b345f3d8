"""Maps with known errors, on real and synthetic lidar, to fit and judge the engine's decisions by."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter1d

from benchmarks.road_sites import Site
from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import Road, curve
from pgsnakes._synthetic.scene import render
from pgsnakes._synthetic.village import village
from snakecore.model import Feature, Ties
from snakecore.rasters.source import ArraySource

SYNTHETIC = "synthetic"


@dataclass(frozen=True)
class Case:
    name: str
    landscape: str
    source: ArraySource
    mapped: Sequence[shapely.LineString]
    truth: Sequence[shapely.LineString | None]
    """For each mapped line its road, or None if it has none within reach."""
    classes: Sequence[str | None] = ()
    weight: float = 1.0

    @property
    def network(self) -> tuple[list[Feature], Ties]:
        """Lines are joined where they share a vertex."""
        parts, passes = [shapely.get_coordinates(line) for line in self.mapped], defaultdict(list)
        for index, part in enumerate(parts):
            for position, point in enumerate(part.tolist()):
                passes[tuple(point)].append((index, 0, position))
        shared = [entries for entries in passes.values() if len(entries) > 1]
        rows = np.array(
            [(junction, *entry) for junction, entries in enumerate(shared) for entry in entries], int
        ).reshape(-1, 4)
        classes = self.classes if len(self.classes) else [None] * len(parts)
        features = [Feature((part,), road_class=name) for part, name in zip(parts, classes, strict=True)]
        return features, Ties(rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3].astype(float))


def site_cases(name: str, site: Site, rng: np.random.Generator) -> Iterator[Case]:
    """A right map and five wrong ones, each of about 3 km of the site, and some lone lines."""
    classes = site.columns.get("highway", np.full(len(site.lines), None))

    def part(length: float) -> Case:
        middle = shapely.centroid(rng.choice(site.lines))
        order = np.argsort(shapely.distance(middle, site.lines))
        near = order[: np.searchsorted(np.cumsum(shapely.length(site.lines[order])), length) + 1]
        return Case(
            name,
            site.landscape,
            site.source,
            site.lines[near],
            site.lines[near],
            classes[near] if rng.random() < 0.4 else (),
        )

    yield from _spoiled(lambda: part(rng.uniform(2000, 4000)), rng)
    for _ in range(3):
        lone = replace(part(rng.uniform(100, 600)), weight=0.15)
        yield replace(lone, name=f"{name}/lone-right", mapped=_warped(lone.mapped, 0, rng.uniform(0, 1.2), rng))
        yield replace(
            lone, name=f"{name}/lone-shifted", mapped=_warped(lone.mapped, rng.uniform(4, 20), rng.uniform(0, 4), rng)
        )
    for _ in range(2):
        lone = replace(part(rng.uniform(500, 1000)), weight=0.3)
        yield replace(lone, name=f"{name}/lone-sketch", mapped=_sketched(lone.mapped, rng))
    far = part(1200)
    yield replace(
        far,
        name=f"{name}/far",
        mapped=_warped(far.mapped, rng.uniform(70, 120), 0, rng),
        truth=[None] * len(far.truth),
        weight=0.3,
    )


def synthetic_cases(rng: np.random.Generator) -> Iterator[Case]:
    """A village, and roads that have a twin, a clearer neighbour, or no trace."""
    town = village(int(rng.integers(1000, 100_000)), cell=1.0)
    layers = ("dtm", "intensity", "buildings")[: rng.choice([1, 3])]
    yield from _spoiled(
        lambda: Case("village", SYNTHETIC, town.scene.source(*layers), town.truth, town.truth, weight=0.5), rng
    )
    for kind in ("alone", "alone", "twin", "twin", "clearer", "clearer", "clearer", "clearer", "hidden", "blank"):
        axis = curve(np.column_stack([np.arange(5) * rng.uniform(50, 90), rng.normal(0, rng.choice([0.1, 18]), 5)]))
        other = shapely.offset_curve(axis, rng.choice([-1, 1]) * rng.uniform(9, 22))
        faint = Road(axis, rng.uniform(2, 4), "plain", paved=False)
        roads = {
            "alone": [Road(axis, rng.uniform(3, 10))],
            "twin": [axis, other],
            "clearer": [faint, Road(other, 8)],
            "hidden": [other],
            "blank": [],
        }[kind]
        scene = render(
            roads,
            bounds=axis.buffer(70).bounds,
            cell=rng.choice([0.5, 1.0]),
            relief=rng.uniform(0, 12),
            seed=int(rng.integers(1000, 100_000)),
        )
        source = scene.source(*("dtm", "intensity")[: rng.choice([1, 2])])
        truth = {"hidden": [axis, other], "blank": [None]}.get(kind, [axis])
        lines = [axis if line is None else line for line in truth]
        for shift in (rng.uniform(0, 2), rng.uniform(4, 22))[: 1 if kind == "clearer" else 2]:
            yield Case(kind, SYNTHETIC, source, _warped(lines, shift, 0, rng), truth, weight=0.2)


def _spoiled(right: Callable[[], Case], rng: np.random.Generator) -> Iterator[Case]:
    errors = {
        "right": lambda lines: _warped(lines, 0, rng.choice([0, 1.2]), rng),
        "shift": lambda lines: _warped(lines, rng.uniform(3, 22), rng.choice([0, 2]), rng),
        "field": lambda lines: _warped(lines, rng.uniform(0, 4), rng.uniform(3, 11), rng),
        "sheet": lambda lines: _warped(
            [_generalised(line, rng.uniform(10, 28)) for line in lines], 0, rng.uniform(0, 7), rng
        ),
        "sketch": lambda lines: _sketched(lines, rng),
        "local": lambda lines: [_bent(line, rng) if rng.random() < 0.4 else line for line in lines],
    }
    for name, spoil in errors.items():
        case = right()
        yield replace(
            case,
            name=f"{case.name}/{name}",
            mapped=spoil(case.mapped),
            weight=case.weight * (1.5 if name == "right" else 1),
        )


def _warped(lines: Sequence[shapely.LineString], shift: float, warp: float, rng: np.random.Generator) -> list:
    heading = rng.uniform(0, 2 * np.pi)
    move = (shift * np.cos(heading), shift * np.sin(heading))
    return misplace(shapely.segmentize(lines, 20), move, warp, rng.uniform(350, 650), int(rng.integers(1 << 30)))


def _sketched(lines: Sequence[shapely.LineString], rng: np.random.Generator) -> list:
    """Wrong in shape throughout, as from an old sheet or a phone's track."""
    crude = shapely.simplify(_warped(lines, rng.uniform(0, 12), 0, rng), rng.uniform(2, 7))
    return misplace(
        shapely.segmentize(crude, 30), (0, 0), rng.uniform(3, 9), rng.uniform(150, 320), int(rng.integers(1 << 30))
    )


def _generalised(line: shapely.LineString, sigma: float) -> shapely.LineString:
    """Smoothed along itself, as a map at a small scale cuts its bends."""
    xy = shapely.get_coordinates(line.segmentize(1))
    chord = np.linspace(xy[0], xy[-1], len(xy))
    mirrored = np.concatenate([xy - chord, (chord - xy)[-2:0:-1]])
    smooth = chord + gaussian_filter1d(mirrored, sigma, axis=0, mode="wrap")[: len(xy)]
    smooth[[0, -1]] = xy[[0, -1]]
    return shapely.LineString(smooth).simplify(1)


def _bent(line: shapely.LineString, rng: np.random.Generator) -> shapely.LineString:
    """With one stretch drawn 5 to 15 m to the side."""
    xy = shapely.get_coordinates(line.segmentize(8))
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T))]
    length = min(rng.uniform(50, 250), along[-1])
    share = ((along - rng.uniform(0, along[-1] - length)) / length).clip(0, 1)
    middle = np.abs(share - 0.5).argmin()
    east, north = xy[min(middle + 1, len(xy) - 1)] - xy[max(middle - 1, 0)]
    depth = min(rng.uniform(5, 15), length / 5) * rng.choice([-1, 1])
    return shapely.LineString(
        xy + np.outer((np.sin(np.pi * share) ** 2).round(9), [-north, east]) * depth / max(np.hypot(east, north), 1e-9)
    )
