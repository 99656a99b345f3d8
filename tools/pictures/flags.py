"""One picture for each common flag. Each shows a flag that the extension raised on a scene which was made for it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import psycopg
import shapely
from matplotlib.figure import Figure

from pgsnakes._review.drawing import AFTER, BEFORE, draw_lines
from pgsnakes._synthetic.brook import brook
from pgsnakes._synthetic.creek import Channel, Valley, creek_scene
from pgsnakes._synthetic.objects import Road, curve
from pgsnakes._synthetic.scene import Scene, render
from tools.pictures.results import river
from tools.pictures.runs import FLAG, PROPOSAL, Setup, draw_land, run, save

SEEDS = range(8)
"""A scene is varied until it raises its flag, since some flags lie in a narrow band between two sure answers."""


def _line(*points: tuple[float, float]) -> shapely.LineString:
    return curve(points)


def _moved(line: shapely.LineString, north: float) -> shapely.LineString:
    return shapely.transform(line, lambda xy: xy + np.array([0, north]))


def _land(*roads: Road | shapely.LineString, seed: int) -> Scene:
    return render(roads, bounds=(-170, -110, 170, 110), seed=seed)


MAIN = _line((-130, -8), (-45, 0), (0, 0), (45, -2), (130, 10))


def no_evidence(seed: int) -> Setup:
    """A side road that no longer exists."""
    return Setup(_land(MAIN, seed=seed), [_moved(line, 4) for line in (MAIN, _line((0, 0), (15, 25), (50, 55)))])


def no_lidar(seed: int) -> Setup:
    """A missing tile."""
    scene = _land(MAIN, seed=seed)
    missing = np.abs(scene.grid.centres()[..., 0]) < 40
    rasters = {name: np.where(missing, np.float32(np.nan), values) for name, values in scene.rasters.items()}
    return Setup(replace(scene, rasters=rasters), [_moved(MAIN, 6)])


def ambiguous(seed: int) -> Setup:
    """A line between two roads."""
    return Setup(_land(_moved(MAIN, 9), _moved(MAIN, -9), seed=seed), [_moved(MAIN, seed)])


def detour(seed: int) -> Setup:
    """A deep bend that an otherwise right map cuts off, on a DTM alone."""
    west, east = [(x, 0) for x in (-700, -300, -60, -28)], [(x, 0) for x in (28, 60, 300, 700)]
    scene = render([Road(_line(*west, (-14, 6), (0, 22 + seed), (14, 6), *east), 5)], cell=1.0, relief=6, seed=2)
    return Setup(replace(scene, rasters={"dtm": scene.rasters["dtm"]}), [_line(*west, *east)])


def search_limit(seed: int) -> Setup:
    """A road at the very edge of a small radius."""
    return Setup(_land(MAIN, seed=seed), [_moved(MAIN, 12 + seed / 4)], search_radius=12)


def held_back(seed: int) -> Setup:
    """A run on a side road alone, whose junction is misplaced too."""
    roads = _line((0, -100), (0, 0), (5, 100)), _line((0, 0), (45, -2), (130, 10))
    return Setup(_land(*roads, seed=seed), [_moved(road, 5 + seed) for road in roads], ids=[1])


def collapsed(seed: int) -> Setup:
    """One road that was drawn twice."""
    return Setup(_land(MAIN, seed=seed), [_moved(MAIN, north) for north in (2 + seed, -3)])


def spike(seed: int) -> Setup:
    """A stray vertex, too far off to be brought back."""
    xy = shapely.get_coordinates(MAIN)
    xy[len(xy) // 2, 1] += 20 + 4 * seed
    return Setup(_land(MAIN, seed=seed), [shapely.LineString(xy)])


def culvert(seed: int) -> Setup:
    """A road across a brook."""
    made = brook(seed + 1)
    return Setup(made.scene, [made.mapped], "stream")


def against_flow(seed: int) -> Setup:
    """A brook that was drawn from its mouth to its source."""
    return Setup(creek_scene([Channel(MAIN)], Valley(fall=0.02), seed=seed), [_moved(MAIN, 5).reverse()], "stream")


def no_bank(seed: int) -> Setup:
    """A side basin that has been filled in."""
    setup = river()
    [outline] = setup.mapped
    basin = shapely.transform(outline.point_on_surface(), lambda xy: xy + np.array([0, 25 + 2 * seed])).buffer(26)
    return replace(setup, mapped=[outline.union(basin)])


SCENES: tuple[Callable[[int], Setup], ...] = (
    no_evidence,
    no_lidar,
    ambiguous,
    detour,
    search_limit,
    held_back,
    collapsed,
    spike,
    culvert,
    against_flow,
    no_bank,
)


def draw_flags(connection: psycopg.Connection) -> None:
    failed = [scene.__name__ for scene in SCENES if not any(_draw(connection, scene, seed) for seed in SEEDS)]
    if failed:
        raise SystemExit(f"The scenes for {', '.join(failed)} no longer raise their flags.")


def _draw(connection: psycopg.Connection, scene: Callable[[int], Setup], seed: int) -> bool:
    """Whether the scene raised its flag."""
    setup = scene(seed)
    result = run(connection, setup)
    flags = [(place, proposal) for code, place, proposal in result.flags if code == scene.__name__]
    if not flags:
        return False
    place, proposal = max(flags, key=lambda flag: flag[0].length)
    figure = Figure(figsize=(3, 1.9), layout="constrained")
    axes = figure.subplots()
    draw_land(axes, setup.scene, place.centroid.coords[0], (130, 80))
    axes.plot(*place.buffer(7).exterior.xy, color=FLAG, linewidth=2)
    draw_lines(axes, setup.mapped, BEFORE, linewidth=1.1)
    draw_lines(axes, [proposal] if proposal else [], PROPOSAL, linewidth=1.1)
    draw_lines(axes, result.adapted, AFTER, linewidth=1.1)
    save(figure, f"flag-{scene.__name__}.jpg")
    return True
