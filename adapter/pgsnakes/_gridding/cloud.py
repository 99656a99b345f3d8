"""A point cloud of any size, gridded block by block."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import compress
from pathlib import Path

import numpy as np

from pgsnakes._common.cores import in_threads
from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import progress_bar, say
from pgsnakes._files.lidar.cloud_files import CloudFile
from pgsnakes._files.lidar.frame import Frame, some_of
from pgsnakes._files.lidar.grid import TILE, Block, Bounds, Lattice, Window
from pgsnakes._files.lidar.inputs import Interpolation, LidarInputs, Notify
from pgsnakes._files.lidar.points import SQUARE, STEP, Echo, Kind, PointStore, Square, position
from pgsnakes._gridding.brightness import PATCH, StripBalance
from pgsnakes._gridding.delivery import Decoded, decode, per_sweep, strips_of, with_settled_classes
from pgsnakes._gridding.footprint import Footprint
from pgsnakes._gridding.reach import Area
from pgsnakes._gridding.terrain.classify import classify_block
from pgsnakes._gridding.terrain.kriging import krige
from pgsnakes._gridding.terrain.layers import derive_layers, gather, log_of
from pgsnakes._gridding.terrain.surface import REACH, coarsest_step, fit_surface

BLOCK = 8 * TILE
"""Cells along a block."""

MARGIN = 2 * REACH
"""Metres of context around a block, so that its edge comes out as it would in the middle of one."""

SQUARES_PER_BLOCK = 12
"""Along a block that is classified at once."""

AREA_STEP = 16.0
"""Metres: the side of the squares in which the edge of an area is followed."""

CELLS = (0.5, 1.0, 2.0, 4.0)
"""The cell sizes to choose from, in metres."""

GROUND_PER_CELL = 0.25
"""Echoes: a cell is at least half their spacing."""

PULSES_PER_CELL = 3.0
"""Echoes in a cell of the classification, so that few cells are empty and one echo is likely to be the ground."""


class Cloud:
    """Decodes and classifies the files when made, and grids them when iterated: all, or only within an `area`."""

    def __init__(
        self,
        clouds: Sequence[CloudFile],
        frame: Frame,
        inputs: LidarInputs,
        lattice: Lattice | None,
        scratch: Path,
        notify: Notify,
        area: Area | None = None,
    ) -> None:
        @cache
        def wanted(square: Square) -> bool:
            return area is None or area.meets(np.divide(Window(*square, 1, 1).bounds(SQUARE), frame.unit), REACH)[0]

        self._area = area
        store = PointStore(scratch / "decoded", wanted)
        with progress_bar("Reading points", sum(cloud.count or 0 for cloud in clouds) or None) as advance:
            files = decode(clouds, frame, inputs, store, advance)
        files, classes = with_settled_classes(files, store)
        if any(cloud.count is not None for cloud in clouds):
            say(classes)
        self.store = _classified(store, files, inputs, scratch, notify)
        self.points = int(sum(file.kinds.sum() for file in files))
        density = _density(self.store, Kind.DECK)
        if density == 0 and lattice is None and not (area and _has_ground_elsewhere(files, self.store)):
            raise UserError(f"no ground was found in {some_of([f.file for f in files])}", _class_hint(files))
        self._spacing = min(density**-0.5 if density else np.inf, 2 * CELLS[-1])
        self._cell = (
            round(lattice.cell_x * frame.unit, 9) if lattice else inputs.cell or _cell_for(density, GROUND_PER_CELL)
        )
        self.lattice = lattice or Lattice(0.0, 0.0, self._cell / frame.unit, self._cell / frame.unit)
        self._log_gains = _log_gains(self.store, files, notify)
        self._interpolate = krige if inputs.interpolation == Interpolation.KRIGING else fit_surface
        self._footprint = Footprint([file.hull for file in files if not file.hull.is_empty])
        self._blocks = self._plan()

    def __len__(self) -> int:
        return len(self._blocks)

    def __iter__(self) -> Iterator[Block]:
        return in_threads(lambda task: self._gridded(*task), self._windows())

    def _windows(self) -> Iterator[tuple[Window, np.ndarray, Window, np.ndarray]]:
        """Each block with its wanted cells, and its context with the flown ones. GDAL stays in the main thread."""
        cell = self._cell
        for core, wanted in self._blocks:
            context = core.grown(int(np.ceil(MARGIN / cell)))
            window = (self._footprint.window(context, cell) or core).grown(1).snapped(coarsest_step(cell))
            window = window if min(window.shape) > coarsest_step(cell) else window.grown(coarsest_step(cell))
            yield core, wanted, window, self._footprint.mask(window, cell)

    def _gridded(self, core: Window, wanted: np.ndarray, window: Window, flown: np.ndarray) -> Block:
        cells = gather(self.store, window, self._cell, self._log_gains)
        layers = derive_layers(cells, flown, self._cell, self._spacing, self._interpolate)
        inner = core.within(window)
        return Block(core, {name: values[inner] for name, values in layers.items()}, flown[inner] & wanted)

    def _plan(self) -> list[tuple[Window, np.ndarray]]:
        """The flown part of each block with points and of those beside it, which may be water; its wanted cells."""
        squares = (Window(row, column, 1, 1).bounds(SQUARE) for row, column in self.store.squares)
        with_points = {block for square in squares for block in Window.around(square, self._cell).split(BLOCK)}
        blocks = {near for block in with_points for near in block.grown(1).split(BLOCK)}
        parts = (self._footprint.window(block, self._cell) for block in sorted(blocks, key=lambda b: (b.row, b.column)))
        if self._area is None:
            return [(part, np.ones((1, 1), bool)) for part in parts if part]
        step = max(int(AREA_STEP / self._cell), 1)
        return [near for part in parts if part and (near := self._area.part_of(part, self.lattice, step))]


def near_clouds(clouds: Sequence[CloudFile], frame: Frame, area: Area) -> list[CloudFile]:
    """The files, and the parts of files that have an index, whose points bear on the area."""

    def is_near(cloud: CloudFile, bounds: Bounds | None) -> bool:
        return bounds is None or area.meets([frame.placements[cloud.declared.file].box(bounds)], REACH)[0]

    near = [cloud.limited_to(partial(is_near, cloud)) for cloud in clouds if is_near(cloud, cloud.declared.bounds)]
    return [cloud for cloud in near if cloud.count != 0]


def _has_ground_elsewhere(files: Sequence[Decoded], store: PointStore) -> bool:
    return not store.squares or any(file.kinds[Kind.GROUND] for file in files)


def _classified(
    store: PointStore, files: Sequence[Decoded], inputs: LidarInputs, scratch: Path, notify: Notify
) -> PointStore:
    """The store with ground and buildings found wherever the supplier did not say."""
    kinds = np.array([file.kinds for file in files])
    groundless, undecided = kinds[:, Kind.GROUND] == 0, kinds[:, Kind.OTHER] > 0
    if inputs.ground_classes and groundless.all():
        raise UserError(f"no point is in class {', '.join(map(str, inputs.ground_classes))}", _class_hint(files))
    untouched = kinds[:, Kind.OTHER] == kinds.sum(axis=1)
    unfiltered = groundless & undecided & (untouched | groundless.all())
    roofless = unfiltered | (undecided & (inputs.buildings is None and not kinds[:, Kind.BUILDING].any()))
    for chosen, notice in (
        (unfiltered & (not inputs.reclassify), "No ground class in {}: the ground is found by filtering."),
        (
            groundless & ~unfiltered & kinds.any(axis=1),
            f"No ground in {{}}: the terrain has a hole beyond {REACH:g} m from other ground.",
        ),
        (roofless & ~unfiltered, "No building class in {}: buildings are detected."),
    ):
        if chosen.any():
            notify(notice.format(some_of([file.file for file in compress(files, chosen)])))
    if not roofless.any():
        return store
    cell = max(_cell_for(_density(store, Kind.OTHER), PULSES_PER_CELL), 1.0)
    target, side = PointStore(scratch / "classified"), SQUARES_PER_BLOCK
    corners = sorted({(row // side * side, column // side * side) for row, column in store.squares})
    with progress_bar("Classifying points", len(corners)) as advance:
        for row, column in corners:
            block = Window(row, column, side, side)
            classify_block(store, target, block, cell, per_sweep(files, unfiltered), per_sweep(files, roofless))
            advance(1)
    return target


def _density(store: PointStore, last_kind: Kind) -> float:
    """Echoes per square metre of the kinds up to `last_kind`, over the 8 m patches that have any."""
    echoes = patches = 0
    shift = int(np.log2(8 / STEP))
    for square in sorted(store.squares)[:: len(store.squares) // 1000 + 1]:
        points = store.read(square)
        chosen = points["kind"] <= last_kind.value
        patch = (points["south"] >> shift << 8 | points["east"] >> shift)[chosen]
        echoes, patches = echoes + len(patch), patches + int(np.count_nonzero(np.bincount(patch)))
    return echoes / (max(patches, 1) * 8**2)


def _cell_for(density: float, echoes: float) -> float:
    return next((cell for cell in CELLS if density * cell**2 >= echoes), CELLS[-1])


def _log_gains(store: PointStore, files: Sequence[Decoded], notify: Notify) -> np.ndarray:
    """For each sweep, what evens out its log intensity; NaN where it has none to speak of."""
    strips, lit = strips_of(files), per_sweep(files, [np.isfinite(file.brightness) for file in files])
    if lit.any() and (dark := [file.file for file in files if np.isnan(file.brightness) and file.kinds.any()]):
        notify(f"The intensity of {some_of(dark)} is constant, and is left out.")
    balance = StripBalance(strips.max() + 1)
    for square in sorted(store.squares):
        points = store.read(square)
        open_ground = (points["kind"] == Kind.GROUND.value) & (points["echo"] == Echo.ONLY.value)
        points = points.compress(open_ground & lit[points["sweep"]])
        if len(points):
            at = position(square, points, Window(*square, 1, 1), SQUARE)
            rows, columns = (axis * SQUARE + PATCH / 2 + 0.5 for axis in at)  # patches straddle the edges of tiles
            balance.observe(strips[points["sweep"]], rows, columns, log_of(points["intensity"]))
    return np.where(lit, balance.log_gains()[strips], np.float32(np.nan))


def _class_hint(files: Sequence[Decoded]) -> str:
    present = ", ".join(map(str, np.flatnonzero(sum(file.classes for file in files))))
    return f"The classes present are {present}. Name the ground's with --ground-class, or give --reclassify."
