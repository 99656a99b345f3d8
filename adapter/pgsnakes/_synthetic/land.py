"""Random synthetic land for fitting the evidence model: roads and streams of any kind, among things that look like one.

Each object is drawn along an axis, as a function of the distance along and across it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pgsnakes._synthetic.grid import Grid
from pgsnakes._synthetic.scene import Scene

CELL, HALF_SIDE = 0.5, 96.0
"""Metres."""
_AXIS = 1200
"""Metres of an axis, which is enough to leave the land on both sides however it winds."""
_ACROSS = np.arange(-160, 160, 0.25)
"""The metres to the left of the axis at which a cross section is drawn."""
_WIDTHS = ((1.8, 3.0), (3.0, 4.5), (4.5, 8.0), (8.0, 14.0), (14.0, 40.0))
_WIDTH_SHARES = (0.12, 0.24, 0.36, 0.16, 0.12)
"""Of paths, tracks, streets, main roads and motorways."""


@dataclass(frozen=True)
class Truth:
    """The middle of an object."""

    kind: str
    """`road`, `stream`, `carriageway`, or `median` for the line between two of those."""
    xy: np.ndarray
    """(n, 2) places a metre apart. They run on beyond the land."""
    width: float


def random_land(rng: np.random.Generator) -> tuple[Scene, list[Truth]]:
    """A square with cells of 0.5, 1 or 2 m, and what runs through it."""
    grid = Grid.covering((-HALF_SIDE, -HALF_SIDE, HALF_SIDE, HALF_SIDE), CELL)
    width = None if rng.random() < 0.25 else float(rng.uniform(*_WIDTHS[rng.choice(len(_WIDTHS), p=_WIDTH_SHARES)]))
    relief, hummocks = _log_uniform(rng, 0.05, 14), _log_uniform(rng, 0.004, 0.22)
    hills = relief * (
        _noise(grid, 300, rng) + 0.2 * _noise(grid, 100, rng) + rng.uniform(0, 0.04) * _noise(grid, 32, rng)
    )
    bumps = hummocks * (_noise(grid, rng.uniform(7, 16), rng) + rng.uniform(0.1, 0.6) * _noise(grid, 3, rng))
    land, edge = _Land(grid, rng, hills), (width or 0.0) / 2
    in_town = rng.random() < 0.3
    winds = edge < 4 and not in_town and rng.random() < 0.3
    main = _axis(rng, np.zeros(2), rng.uniform(10, 30) if winds else None)
    land.follow(main)
    land.fields(bumps, hummocks)
    if in_town:
        land.plots()
    for _ in range(0 if winds else rng.poisson(0.7 if in_town else 1.2)):
        land.decoy(edge + 3 if width else -6.0)
    ground = hills + hummocks * 0.5 * _noise(grid, 40, rng)
    if width is None or rng.random() < 0.25:
        water = _log_uniform(rng, 0.6, 7) if rng.random() < 0.65 else _log_uniform(rng, 7, 66)
        radius = max(_log_uniform(rng, 5, 25), 1.3 * water) if rng.random() < 0.65 else None
        land.follow(creek := _axis(rng, rng.uniform(-30, 30, 2), radius))
        ground += land.stream(water)
        if rng.random() < 0.4:
            land.follow(_axis(rng, creek[_AXIS // 2 + rng.integers(-40, 40)], rng.uniform(8, 40))[_AXIS // 2 :])
            land.stream(min(water, _log_uniform(rng, 0.6, 5)))
        elif water < 7 and rng.random() < 0.6:  # A second arm or ditch, with dry land between them.
            land.follow(
                creek + (creek[_AXIS // 2 + 20] - creek[_AXIS // 2 - 20])[::-1] * [-1, 1] * rng.uniform(0.25, 0.6)
            )
            land.stream(_log_uniform(rng, 0.6, 7))
        land.follow(main)
    land.shows_houses = in_town and bool(width) and rng.random() < 0.5
    built = land.houses(edge) if in_town and width else np.zeros(grid.shape, bool)
    if width:
        land.road(0.0, width, ground, bumps, in_town)
        if not winds and rng.random() < 0.25:
            other = float(rng.uniform(*_WIDTHS[rng.choice(3)]))
            land.road(rng.choice([-1, 1]) * (edge + other / 2 + rng.uniform(3, 15)), other, ground, bumps, in_town)
        for _ in range(rng.poisson(0.7)):
            branch = _axis(rng, main[_AXIS // 2 + rng.integers(-60, 60)], None)
            land.follow(branch[_AXIS // 2 * (rng.random() < 0.7) :])
            land.road(0.0, float(rng.uniform(*_WIDTHS[rng.choice(3)])), land.height, bumps, in_town)
    return _surveyed(grid, land, built & ~land.paved & ~land.water, rng), land.truths


class _Land:
    """Heights and intensities, which each step changes in place."""

    def __init__(self, grid: Grid, rng: np.random.Generator, hills: np.ndarray):
        self.grid, self.rng = grid, rng
        self.height, self.intensity = hills.copy(), np.zeros_like(hills)
        self.water, self.paved = np.zeros(hills.shape, bool), np.zeros(hills.shape, bool)
        self.truths: list[Truth] = []
        self.shows_in_intensity, self.shows_houses = rng.random() < 0.3, False

    def follow(self, axis: np.ndarray) -> None:
        """Lets the next steps draw along an axis, of (n, 2) places a metre apart."""
        side, tangent = 2 * int(HALF_SIDE) + 40, np.gradient(axis, axis=0)
        column, row = np.floor(axis * [1, -1] + side / 2).astype(int).T
        inside = np.flatnonzero((np.minimum(row, column) >= 0) & (np.maximum(row, column) < side))
        vertex = np.full((side, side), -1)
        vertex[row[inside], column[inside]] = inside
        nearest = ndimage.distance_transform_edt(vertex < 0, return_distances=False, return_indices=True)
        self._metre = vertex[tuple(nearest)][20:-20, 20:-20].repeat(2, axis=0).repeat(2, axis=1)
        x, y = self.grid.centres().astype(np.float32).transpose(2, 0, 1)
        for _ in range(2):
            at_x, at_y, east, north = (each.astype(np.float32)[self._metre] for each in (*axis.T, *tangent.T))
            self.along = self._metre.astype(np.float32) + (x - at_x) * east + (y - at_y) * north
            step = np.rint(self.along - self._metre).clip(-1, 1).astype(np.intp)
            self._metre = np.clip(self._metre + step, 0, len(axis) - 1)
        self.across = (y - at_y) * east - (x - at_x) * north
        self.across = np.copysign(np.hypot(self.across, self.along.clip(max=0)), self.across)
        self.axis, self._normal = axis, tangent[:, ::-1] * [-1, 1]
        self._column = np.clip((self.across - _ACROSS[0]) * 4 + 0.5, 0, len(_ACROSS) - 1).astype(np.intp)

    def record(self, kind: str, at: float, width: float) -> None:
        self.truths.append(Truth(kind, self.axis + at * self._normal, width))

    def section(self, offsets: list[float] | np.ndarray, values: list[float] | np.ndarray) -> np.ndarray:
        """A raster of the cross section through these points."""
        order = np.argsort(offsets, kind="stable")
        return np.interp(_ACROSS, np.take(offsets, order), np.take(values, order)).astype(np.float32)[self._column]

    def wavering(self, metres: float) -> np.ndarray:
        """A raster of unit variance that changes only along the axis, over about that distance."""
        values = ndimage.gaussian_filter1d(self.rng.standard_normal(_AXIS), metres / 2, mode="wrap")
        return (values / np.sqrt(np.mean(values**2))).astype(np.float32)[self._metre]

    def profile(self, height: np.ndarray, offset: float, half_width: float) -> np.ndarray:
        """A raster of the smoothed heights along a band."""
        band = np.abs(self.across - offset) < half_width + 1
        metre, sigma = self._metre[band], self.rng.uniform(5, 14)
        sums = (
            ndimage.gaussian_filter1d(np.bincount(metre, weights, _AXIS), sigma)
            for weights in (height[band], 1.0 + 0 * metre)
        )
        level = (next(sums) / np.maximum(next(sums), 1e-9)).astype(np.float32)
        return level[self._metre] + np.gradient(level)[self._metre] * (self.along - self._metre).clip(-1, 1)

    def fields(self, bumps: np.ndarray, hummocks: float) -> None:
        """Strips of land that differ in roughness, brightness and level. Their edges are the commonest decoy."""
        rng = self.rng
        edges = np.repeat(np.sort(rng.uniform(-66, 66, rng.integers(1, 5))), 2)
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
        if kind == "ditch":
            self.record("stream", at, 2 * half)
        if kind == "ditch" and half > 0.8 and rng.random() < 0.5:
            self.water |= weight > 0.999
        if kind == "railway":
            ballast = self.section(at + np.array([-half - 0.2, -half + 0.6, half - 0.6, half + 0.2]), [0, 1, 1, 0])
            self.height += ballast * (0.4 + 0.05 * rng.standard_normal(ballast.shape, np.float32))
        self.intensity -= (
            self.section(corners[[0, 1, 2, 3]], [0, 1, 1, 0]) ** 4 * rng.uniform(-0.1, 1.2) * (kind != "dike")
        )

    def stream(self, width: float) -> np.ndarray:
        """Cuts a channel with uneven banks, on a plain or in a valley. Returns what the valley adds to the heights."""
        rng, grid, half = self.rng, self.grid, width / 2
        depth = _log_uniform(rng, 0.15, 3) + 0.02 * width
        if self.shows_in_intensity and rng.random() < 0.2:
            depth *= 0.1
        bank, unevenness = _log_uniform(rng, 0.8, 4) + width * rng.uniform(0, 0.15), rng.uniform(0, 1)
        outside = np.abs(self.across) - half * np.exp(0.13 * unevenness * _noise(grid, 20 + 6 * width, rng))
        valley = np.zeros_like(outside)
        if not self.water.any() and rng.random() < 0.55:
            floor = _log_uniform(rng, 0.3, 30) * np.exp(0.5 * _noise(grid, 70, rng))
            valley = (outside - floor).clip(0, _log_uniform(rng, 8, 100)) * _log_uniform(rng, 0.03, 0.7)
            valley = ndimage.uniform_filter(valley - valley.max() * rng.uniform(0.5, 1), 3)
        self.height += valley
        if rng.random() < 0.2:
            self.height += rng.uniform(0.1, 0.6) * depth * np.exp(-(((outside - 1.5 * bank) / bank) ** 2).clip(max=30))
        rise = np.clip(outside / (bank * np.exp(0.4 * unevenness * _noise(grid, 20 + 4 * width, rng))), 0, 1)
        rise = (np.sin(np.pi / 2 * rise) ** rng.choice([1, 2])).astype(np.float32)
        if width < 3 and rng.random() < 0.5:
            cut = self.height - depth * (1 - rise) * (1 + 0.25 * unevenness * self.wavering(15))
        else:
            level = self.profile(self.height, 0, half) - depth
            if width > 6:
                level = np.full_like(level, np.percentile(level[outside < 1], 20))
            waves = _log_uniform(rng, 0.002, 0.08) * _noise(grid, rng.uniform(2, 12), rng)
            cut = level + (self.height - level) * rise + waves * (outside < 0)
        self.height = np.where(self.water, self.height, cut)
        self.intensity -= (outside < 0) * rng.uniform(0.2, 1.8) * (rng.random() < 0.85)
        self.water |= outside < 0
        self.record("stream", 0, width)
        return valley

    def road(self, at: float, width: float, ground: np.ndarray, bumps: np.ndarray, in_town: bool) -> None:
        """Grades the road, gives each side a kerb, a ditch or a verge, and banks it into the land."""
        rng, half = self.rng, width / 2
        is_track = width < 4.5 and rng.random() < 0.6
        lift = rng.choice([0.0, 0.15, -0.15, 1.0, -1.0], p=[0.33, 0.3, 0.17, 0.16, 0.04]) * _log_uniform(rng, 0.5, 3.5)
        lift = -rng.uniform(0, 0.25) if in_town and rng.random() < 0.8 else lift
        level = self.profile(ground, at, half) + lift * (1 + 0.3 * self.wavering(80))
        camber, tilt = rng.uniform(-0.01 if is_track else 0.005, 0.035), rng.normal(0, 0.03) * (rng.random() < 0.35)
        offsets, heights, shoulders = [0.0], [camber * half], []
        is_dual = width > 18 and rng.random() < 0.6
        self.record("median" if is_dual else "road", at, width)
        if is_dual:
            for side in (-1, 1):
                self.record("carriageway", at + side * (half + 1.5) / 2, half - 1.5)
            offsets, heights = (
                [0.0, -1.5, 1.5],
                [camber * half + rng.choice([-1, 1]) * rng.uniform(0.15, 0.5), camber * half, camber * half],
            )
        edges = (
            [_edge(rng, width, in_town)] * 2
            if rng.random() < 0.55
            else [_edge(rng, width, in_town), _edge(rng, width, in_town)]
        )
        for side, (beyond, above) in zip((-1, 1), edges, strict=True):
            offsets += [side * (half + step) for step in beyond]
            heights += [side * half * tilt + step for step in above]
            shoulders.append(side * (half + beyond[-1]))
            if above[-1] < -0.5:
                self.record("stream", at + side * (half + np.mean(beyond[-2:])), beyond[-1] - beyond[-2])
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
        is_hidden = (self.shows_in_intensity or self.shows_houses) and rng.random() < 0.2
        share = 0.0 if is_hidden else rng.uniform(0.4, 0.9) if faint else 1.0
        # A terrain model may lack the deck of a bridge, and a branch leaves the road that it joins as it is.
        spared = self.paved | ndimage.maximum_filter(self.water, 9) & (rng.random() < 0.35)
        self.height += (graded - self.height) * share * ~spared
        self.water &= spared | (np.abs(self.across - at) > half + 1)
        self.paved |= np.abs(self.across - at) < half + 0.5
        contrast = rng.choice([-rng.uniform(0.3, 1.2), rng.uniform(0.15, 0.6), 0.0], p=[0.6, 0.3, 0.1])
        self.intensity += (contrast - self.intensity) * self.section(
            at + np.array([-half - 0.3, -half + 0.3, half - 0.3, half + 0.3]), [0, 1, 1, 0]
        )

    def houses(self, edge: float) -> np.ndarray:
        """Rows of houses on level plots, as a mask. The ground under them is as smooth as any road."""
        rng, built, is_levelled = self.rng, np.zeros(self.height.shape, bool), self.rng.random() < 0.8
        for side in (-1, 1):
            front, depth, period = edge + _log_uniform(rng, 1, 12), rng.uniform(8, 18), rng.uniform(12, 40)
            row = np.abs(side * self.across - front - depth / 2) < depth / 2
            row &= ((self.along + rng.uniform(0, 40)) % period < period * rng.uniform(0.5, 1.1)) & (rng.random() < 0.85)
            plots = self.profile(self.height, side * (front + depth / 2), depth / 2) + rng.uniform(0, 0.4)
            self.height += ndimage.uniform_filter(row.astype(np.float32), 5) * (plots - self.height) * is_levelled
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


def _axis(rng: np.random.Generator, through: np.ndarray, radius: float | None) -> np.ndarray:
    """(n, 2) places a metre apart whose middle one is given. Its bends have about that radius, or else are gentle."""
    metres = np.arange(_AXIS) + 100 * ndimage.gaussian_filter1d(rng.standard_normal(_AXIS), 25)
    swing = rng.uniform(0.5, 1.95) if radius else rng.uniform(0, 0.45) * (rng.random() < 0.65)
    wave = 1 / (swing * radius) if radius else 2 * np.pi / rng.uniform(110, 600)
    heading = rng.uniform(0, 2 * np.pi) + swing * np.sin(wave * metres + rng.uniform(0, 2 * np.pi))
    if not radius and rng.random() < 0.15:
        corner = np.arange(_AXIS) - _AXIS / 2 - rng.uniform(-40, 40)
        heading += rng.uniform(-1.6, 1.6) * np.clip(corner / rng.uniform(8, 30), 0, 1)
    xy = np.cumsum(np.column_stack([np.cos(heading), np.sin(heading)]), axis=0)
    return xy - xy[_AXIS // 2] + through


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
    rasters = {"dtm": height} | ({"intensity": intensity} if land.shows_in_intensity else {})
    rasters |= {"buildings": built.astype(np.float32)} if land.shows_houses else {}
    rasters |= {"voids": land.water.astype(np.float32)} if land.water.any() and rng.random() < 0.15 else {}
    beyond = grid.centres() @ rng.normal(0, 1, 2) > rng.uniform(5, 60)
    missing = land.water * (rng.random() < 0.3) | built * (rng.random() < 0.3) | beyond * (rng.random() < 0.08)
    rasters |= {name: np.where(missing, np.nan, rasters[name]) for name in rasters.keys() & {"dtm", "intensity"}}
    factor = int(rng.choice([1, 2, 4], p=[0.2, 0.4, 0.4]))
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
