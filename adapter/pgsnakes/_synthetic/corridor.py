"""Random synthetic corridors for fitting the road model: roads of any kind, among things that only look like one.

Everything runs parallel to one gently winding axis, so the land is a function of the distance along and across it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pgsnakes._synthetic.grid import Grid
from pgsnakes._synthetic.scene import Scene
from snakecore.geometry.graph import normals

CELL = 0.5
LENGTH, HALF_WIDTH = 150.0, 66.0
"""Metres of a corridor."""
_ACROSS = np.arange(-120, 120, 0.25)
"""The metres to the left of the axis at which a cross section is drawn."""
_WIDTHS = ((1.8, 3.0), (3.0, 4.5), (4.5, 8.0), (8.0, 14.0), (14.0, 40.0))
_WIDTH_SHARES = (0.12, 0.24, 0.36, 0.16, 0.12)
"""Of paths, tracks, streets, main roads and motorways."""


@dataclass(frozen=True)
class Corridor:
    scene: Scene
    axis: np.ndarray
    """(n, 2) the middle of the corridor."""
    roads: list[np.ndarray]
    """The (n, 2) middle of each road: none, one on the axis, or that and a smaller one alongside."""
    widths: list[float]
    is_dual: bool
    """Its road has two carriageways and a median."""


def corridor(rng: np.random.Generator) -> Corridor:
    """A corridor with cells of 0.5, 1 or 2 m."""
    grid = Grid.covering((-LENGTH / 2 - 24, -LENGTH / 2 - 24, LENGTH / 2 + 24, LENGTH / 2 + 24), CELL)
    along, across, axis = _frame(grid, rng)
    width = None if rng.random() < 0.15 else float(rng.uniform(*_WIDTHS[rng.choice(len(_WIDTHS), p=_WIDTH_SHARES)]))
    relief, hummocks = _log_uniform(rng, 0.1, 14), _log_uniform(rng, 0.008, 0.22)
    hills = relief * (
        _noise(grid, 300, rng) + 0.2 * _noise(grid, 100, rng) + rng.uniform(0, 0.04) * _noise(grid, 32, rng)
    )
    bumps = hummocks * (_noise(grid, rng.uniform(7, 16), rng) + rng.uniform(0.1, 0.6) * _noise(grid, 3, rng))
    land = _Land(along, across, rng, hills)
    land.fields(bumps, hummocks)
    edge = 0.0 if width is None else width / 2
    in_town, ground = rng.random() < 0.3, hills + hummocks * 0.5 * _noise(grid, 40, rng)
    if in_town:
        land.plots()
    for _ in range(rng.poisson(1.0 if in_town else 1.6)):
        land.decoy(edge + 3 if width else -6.0)
    roads = [] if width is None else [(0.0, width)]
    if roads and rng.random() < 0.3:
        other = float(rng.uniform(*_WIDTHS[rng.choice(3)]))
        roads.insert(rng.integers(2), (rng.choice([-1, 1]) * (edge + other / 2 + rng.uniform(4, 15)), other))
    for at, size in roads:
        land.road(at, size, ground, bumps, in_town)
    built = land.houses(edge) if in_town else np.zeros(grid.shape, bool)
    for at, size in roads:
        built &= np.abs(across - at) > size / 2 + 1
    lines = [axis + at * normals(_unit(np.gradient(axis, axis=0))) for at, _ in roads]
    return Corridor(_surveyed(grid, land, built, rng), axis, lines, [size for _, size in roads], land.is_dual)


class _Land:
    """Heights and intensities, which each step changes in place."""

    def __init__(self, along: np.ndarray, across: np.ndarray, rng: np.random.Generator, hills: np.ndarray):
        self.along, self.across, self.rng = along, across, rng
        self._column = np.clip((across - _ACROSS[0]) * 4 + 0.5, 0, len(_ACROSS) - 1).astype(np.int32)
        self._metre = np.clip(along + 200, 0, 399).astype(np.int32)
        self.height, self.intensity = hills.copy(), np.zeros_like(hills)
        self.water, self.is_dual = np.zeros(hills.shape, bool), False

    def section(self, offsets: list[float] | np.ndarray, values: list[float] | np.ndarray) -> np.ndarray:
        """A raster of the cross section through these points."""
        order = np.argsort(offsets, kind="stable")
        return np.interp(_ACROSS, np.take(offsets, order), np.take(values, order)).astype(np.float32)[self._column]

    def wavering(self, metres: float) -> np.ndarray:
        """A raster of unit variance that changes only along the axis, over about that distance."""
        values = ndimage.gaussian_filter1d(self.rng.standard_normal(400), metres / 2, mode="wrap")
        return (values / np.sqrt(np.mean(values**2))).astype(np.float32)[self._metre]

    def profile(self, height: np.ndarray, offset: float, half_width: float) -> np.ndarray:
        """A raster of the smoothed heights along a band."""
        band = np.abs(self.across - offset) < half_width + 1
        metre, sigma = self._metre[band], self.rng.uniform(5, 14)
        sums = (
            ndimage.gaussian_filter1d(np.bincount(metre, weights, 400), sigma)
            for weights in (height[band], 1.0 + 0 * metre)
        )
        level = (next(sums) / np.maximum(next(sums), 1e-9)).astype(np.float32)
        return level[self._metre] + np.gradient(level)[self._metre] * (self.along + 199.5 - self._metre)

    def fields(self, bumps: np.ndarray, hummocks: float) -> None:
        """Strips of land that differ in roughness, brightness and level. Their edges are the commonest decoy."""
        rng = self.rng
        edges = np.repeat(np.sort(rng.uniform(-HALF_WIDTH, HALF_WIDTH, rng.integers(1, 5))), 2)
        edges += np.tile([-0.7, 0.7], len(edges) // 2)

        def by_field(spread: float) -> np.ndarray:
            return self.section(edges, np.repeat(rng.normal(0, spread, len(edges) // 2 + 1), 2)[1:-1])

        self.height += bumps * np.exp(by_field(0.5)) + by_field(_log_uniform(rng, 0.01, 0.3))
        self.intensity += by_field(0.2)
        if rng.random() < 0.15:
            self.height += min(hummocks, 0.06) * np.sin(self.across * rng.uniform(0.5, 2.5)) * (by_field(1) > 0)

    def plots(self) -> None:
        """Yards and gardens: small rectangles, each at a level of its own."""
        rng = self.rng
        levels = rng.normal(0, _log_uniform(rng, 0.03, 0.25), (64, 64)).astype(np.float32)
        row, column = ((values // rng.uniform(6, 25)).astype(np.int32) % 64 for values in (self.along, self.across))
        self.height += ndimage.uniform_filter(levels[row, column], rng.integers(2, 7))

    def decoy(self, clear: float) -> None:
        """A ditch, a dike, a railway or a terrace, at least `clear` metres from the axis."""
        rng = self.rng
        kind = rng.choice(["ditch", "dike", "railway", "terrace"], p=[0.5, 0.17, 0.13, 0.2])
        half = {
            "ditch": _log_uniform(rng, 0.25, 9),
            "dike": rng.uniform(0.1, 1),
            "railway": rng.choice([1.7, 3.8]),
        }.get(kind, 0.1)
        size = _log_uniform(rng, 0.2, 2.5)
        slope = size * rng.uniform(1.2, 3)
        at = rng.choice([-1, 1]) * (clear + half + slope + rng.exponential(9))
        corners = at + np.array([-half - slope, -half, half, half + slope])
        if kind == "terrace":
            self.height += self.section(corners[[0, 2]], [0, size * rng.choice([-1, 1])]) * (
                1 + 0.2 * self.wavering(40)
            )
            return
        weight = self.section(corners, [0, 1, 1, 0])
        if kind == "dike" or (kind == "ditch" and half < 1):
            self.height += weight * size * (1 if kind == "dike" else -1) * (1 + 0.2 * self.wavering(20))
        else:
            level = self.profile(self.height, at, half) + (size if kind == "railway" else -size)
            self.height += weight * (level - self.height)
        if kind == "ditch" and half > 1.5 and rng.random() < 0.5:
            self.water |= weight > 0.999
        if kind == "railway":
            ballast = self.section(at + np.array([-half - 0.2, -half + 0.6, half - 0.6, half + 0.2]), [0, 1, 1, 0])
            self.height += ballast * (0.4 + 0.05 * rng.standard_normal(ballast.shape, np.float32))
        self.intensity -= (
            self.section(corners[[0, 1, 2, 3]], [0, 1, 1, 0]) ** 4 * rng.uniform(-0.1, 1.2) * (kind != "dike")
        )

    def road(self, at: float, width: float, ground: np.ndarray, bumps: np.ndarray, in_town: bool) -> None:
        """Grades the road, gives each side a kerb, a ditch or a verge, and banks it into the land."""
        rng, half = self.rng, width / 2
        is_track = width < 4.5 and rng.random() < 0.6
        lift = rng.choice([0.0, 0.15, -0.15, 1.0, -1.0], p=[0.33, 0.3, 0.17, 0.16, 0.04]) * _log_uniform(rng, 0.5, 3.5)
        lift = -rng.uniform(0, 0.25) if in_town and rng.random() < 0.8 else lift
        level = self.profile(ground, at, half) + lift * (1 + 0.3 * self.wavering(80))
        camber, tilt = rng.uniform(-0.01 if is_track else 0.005, 0.035), rng.normal(0, 0.03) * (rng.random() < 0.35)
        offsets, heights, shoulders = [0.0], [camber * half], []
        if width > 18 and rng.random() < 0.65:
            self.is_dual = True
            offsets, heights = [0.0, -1.5, 1.5], [camber * half + rng.uniform(-0.4, 0.3), camber * half, camber * half]
        edges = (
            [_edge(rng, width, in_town)] * 2
            if rng.random() < 0.55
            else [_edge(rng, width, in_town), _edge(rng, width, in_town)]
        )
        for side, (beyond, above) in zip((-1, 1), edges, strict=True):
            offsets += [side * (half + step) for step in beyond]
            heights += [side * half * tilt + step for step in above]
            shoulders.append(side * (half + beyond[-1]))
        surface = level + self.section(np.add(offsets, at), heights) * (1 + rng.uniform(0.05, 0.4) * self.wavering(12))
        roughness = rng.uniform(0.1, 0.6) if is_track else rng.uniform(0, 0.12)
        surface += bumps * self.section(
            at + np.array([-half - 2, -half, half, half + 2]), [0.6, roughness, roughness, 0.6]
        )
        bank = self.section(
            at + np.array([shoulders[0] - 100, *shoulders, shoulders[1] + 100]), [100, 0, 0, 100]
        ) * _log_uniform(rng, 0.12, 0.9)
        graded = np.clip(self.height, surface - bank, surface + bank)
        faint = is_track and rng.random() < 0.4
        self.water &= np.abs(self.across - at) > half + 1
        self.height += (graded - self.height) * (rng.uniform(0.4, 0.9) if faint else 1)
        contrast = rng.choice([-rng.uniform(0.3, 1.2), rng.uniform(0.15, 0.6), 0.0], p=[0.65, 0.2, 0.15])
        self.intensity += (contrast - self.intensity) * self.section(
            at + np.array([-half - 0.3, -half + 0.3, half - 0.3, half + 0.3]), [0, 1, 1, 0]
        )

    def houses(self, edge: float) -> np.ndarray:
        """Rows of houses on level plots, as a mask. The ground under them is as smooth as any road."""
        rng, built = self.rng, np.zeros(self.height.shape, bool)
        for side in (-1, 1):
            front, depth, period = edge + _log_uniform(rng, 1, 12), rng.uniform(8, 18), rng.uniform(12, 40)
            row = np.abs(side * self.across - front - depth / 2) < depth / 2
            row &= ((self.along + rng.uniform(0, 40)) % period < period * rng.uniform(0.5, 1.1)) & (rng.random() < 0.85)
            plots = self.profile(self.height, side * (front + depth / 2), depth / 2) + rng.uniform(0, 0.4)
            self.height += ndimage.uniform_filter(row.astype(np.float32), 5) * (plots - self.height)
            built |= row
        return built


def _edge(rng: np.random.Generator, width: float, in_town: bool) -> tuple[list[float], list[float]]:
    """The corners of one side of a road: metres beyond its edge, and above it."""
    kind = rng.choice(
        ["kerb", "ditch", "verge"],
        p=[0.65, 0.05, 0.3] if in_town else [0.12, 0.48, 0.4] if width > 4 else [0.03, 0.22, 0.75],
    )
    if kind == "kerb":
        kerb, pavement = rng.uniform(0.04, 0.16), rng.uniform(1, 3.5)
        return [0, 0.2, pavement], [0, kerb, kerb + 0.025 * pavement]
    verge = _log_uniform(rng, 0.3, 4 if width > 4 else 1.2)
    drop = verge * rng.uniform(-0.08, 0.03)
    if kind == "verge":
        return [0, verge], [0, drop]
    depth = _log_uniform(rng, 0.15, 1.4)
    slope, floor = depth * rng.uniform(1.3, 4), _log_uniform(rng, 0.2, 3)
    return [0, verge, verge + slope, verge + slope + floor], [0, drop, drop - depth, drop - depth]


def _frame(grid: Grid, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rasters of the metres along and to the left of a random axis through the middle, and that axis."""
    angle, wave, phase = rng.uniform(0, np.pi), 2 * np.pi / rng.uniform(110, 600), rng.uniform(0, 2 * np.pi)
    swing = rng.uniform(0, 0.45) / wave * (rng.random() < 0.7)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    x, y = (grid.centres() @ turn).astype(np.float32).transpose(2, 0, 1)
    rise = np.float32(swing * wave) * np.cos(np.float32(wave) * x + np.float32(phase))
    across = (
        y - np.float32(swing) * (np.sin(np.float32(wave) * x + np.float32(phase)) - np.float32(np.sin(phase)))
    ) / np.sqrt(1 + rise**2)
    run = np.arange(-LENGTH / 2, LENGTH / 2 + 1, 2.0)
    axis = np.column_stack([run, swing * (np.sin(wave * run + phase) - np.sin(phase))]) @ turn.T
    return x + across.clip(-20, 20) * rise / np.sqrt(1 + rise**2), across, axis


def _surveyed(grid: Grid, land: _Land, built: np.ndarray, rng: np.random.Generator) -> Scene:
    """What a scanner and a gridding program make of the land: noise, interpolation between sparse echoes, and cells."""
    height = land.height + _log_uniform(rng, 0.004, 0.12) * rng.standard_normal(grid.shape, np.float32)
    if rng.random() < 0.5:
        echoes = (rng.random(grid.shape, np.float32) < _log_uniform(rng, 0.12, 0.9)).astype(np.float32)
        blur, base = rng.uniform(0.7, 1.6), ndimage.uniform_filter(height, 9)
        height = base + ndimage.gaussian_filter((height - base) * echoes, blur) / (
            ndimage.gaussian_filter(echoes, blur) + 1e-4
        )
    if built.any() and rng.random() < 0.7:
        reached = ndimage.gaussian_filter((~built).astype(np.float32), 6) + 1e-6
        base = ndimage.uniform_filter(height, 25)
        height = np.where(built, base + ndimage.gaussian_filter((height - base) * ~built, 6) / reached, height)
    speckle = rng.uniform(0.04, 0.3) * rng.standard_normal(grid.shape, np.float32)
    intensity = 100 * np.exp(land.intensity + speckle + rng.uniform(0.03, 0.2) * _noise(grid, 10, rng))
    rasters = {"dtm": height} | ({"intensity": intensity} if rng.random() < 0.3 else {})
    rasters |= {"buildings": built.astype(np.float32)} if built.any() and rng.random() < 0.5 else {}
    rasters |= {"voids": land.water.astype(np.float32)} if land.water.any() and rng.random() < 0.5 else {}
    beyond = land.along * rng.normal(0, 0.3) + land.across * rng.choice([-1, 1]) > rng.uniform(5, 40)
    missing = land.water * (rng.random() < 0.6) | built * (rng.random() < 0.3) | beyond * (rng.random() < 0.08)
    rasters |= {name: np.where(missing, np.nan, rasters[name]) for name in rasters.keys() & {"dtm", "intensity"}}
    factor = int(rng.choice([1, 2, 4], p=[0.25, 0.45, 0.3]))
    rows, columns = (size // factor for size in grid.shape)
    coarse = {
        name: values[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor).mean(axis=(1, 3))
        for name, values in rasters.items()
    }
    return Scene(
        Grid(grid.left, grid.top, CELL * factor, (rows, columns)), {n: v.astype(np.float32) for n, v in coarse.items()}
    )


def _noise(grid: Grid, wavelength: float, rng: np.random.Generator) -> np.ndarray:
    """Like `Grid.noise`, by two matrix products, which is many times quicker on a small grid."""
    step = wavelength / 2 / grid.cell
    cells, knots = np.arange(grid.shape[0]) / step + rng.random(), np.arange(-2, grid.shape[0] / step + 3)
    basis = np.exp(-np.minimum((cells[:, None] - knots) ** 2, 30)).astype(np.float32)
    basis /= np.sqrt((basis**2).sum(axis=1, keepdims=True))
    return basis @ rng.standard_normal((len(knots), len(knots)), np.float32) @ basis.T


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.hypot(*vectors.T)[:, None]
