"""The evidence map: for each cell near some lines and each direction, the log odds that an object runs there."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from snakecore.allocator import keep_memory_warm
from snakecore.evidence import model, pages
from snakecore.evidence.inputs import MARGIN, PATCH, inputs
from snakecore.evidence.model import DIRECTIONS, PAGE, Weights
from snakecore.model import Tick
from snakecore.rasters import atlas
from snakecore.rasters.source import RasterSource

UNIT = 1 / 12
"""Of the log odds, which are held in one byte each."""
NOTHING = -96
"""In that unit, the log odds where the object cannot be seen or cannot be."""
TAKEN = 3.5
"""Metres to either side of a fixed line within which an object is that line's."""
SHORE = "shore"
"""An output that the model lacks. It shows where banks have been found."""

_INDEX = (
    np.arange(PAGE**2).reshape(PAGE // PATCH, PAGE // PATCH, 2, 2, 2, 2).transpose(0, 2, 4, 1, 3, 5).reshape(PAGE, PAGE)
)
"""Where a page holds the cell of each row and column: in the order of `model.log_odds`."""


@runtime_checkable
class Tuned(Protocol):
    """A raster source that may have a model of its own."""

    def evidence_model(self) -> Weights: ...


@dataclass(frozen=True)
class EvidenceMap:
    ground: atlas.Atlas
    layers: dict[str, np.ndarray]
    """Images on that atlas, as `pages.read_layers` gives them."""
    cell: float
    page_of: np.ndarray
    """(rows, columns) from the corner of the atlas. Where there is no page, it names a last one that holds NOTHING."""
    outputs: Sequence[str]
    values: np.ndarray
    """(outputs, pages + 1, cells, directions) int8"""
    patches: np.ndarray
    """(pages, 8, 8, 32) the model's features."""
    weights: Weights

    @classmethod
    def around(
        cls,
        source: RasterSource,
        xy: np.ndarray,
        reach: float,
        outputs: Sequence[str],
        tick: Tick,
        ignored: Collection[str] = (),
    ) -> "EvidenceMap":
        """Within `reach` metres of the (n, 2) places. It does not look at the `ignored` layers of the survey."""
        keep_memory_warm()
        weights = source.evidence_model() if isinstance(source, Tuned) else model.shipped()
        cell, split = pages.scale_of(source.cell)
        own = atlas.squares_near((xy - source.origin) * [1, -1], PAGE * cell / split, reach)
        around, per_sheet = np.argwhere(np.ones((3, 3))) - 1, atlas.PAGE * split // PAGE
        ground = atlas.Atlas.of(
            source,
            cell,
            -(-MARGIN // split) + 1 + (PAGE % split > 0),
            (own[:, None] + around).reshape(-1, 2) // per_sheet,
        )
        own -= np.rint(
            np.array([source.origin[1] - ground.top, ground.left - source.origin[0]]) * split / (PAGE * cell)
        ).astype(int)
        layers = pages.read_layers(ground, source, source.layers - set(ignored), tick)
        has_lidar = np.isfinite(layers["dtm"]).any(axis=(1, 2))[
            ground.page_of[tuple(((own[:, None] + around) // per_sheet).T)]
        ]
        own = own[has_lidar.any(axis=0) | (np.arange(len(own)) == 0)]
        state = np.zeros(np.multiply(ground.page_of.shape, per_sheet), np.int8)
        state[tuple((own[:, None] + around).T)], state[tuple(own.T)] = 1, 2
        squares = np.concatenate([own, np.argwhere(state == 1)])
        page_of = np.full(state.shape, len(squares), np.int32)
        page_of[tuple(squares.T)] = np.arange(len(squares))
        neighbours = page_of[tuple((squares[:, None] + around).transpose(2, 0, 1))].reshape(-1, 3, 3)

        void, built = np.zeros((2, len(squares) + 1, PAGE**2), bool)
        void[-1] = True

        def read(batch: slice) -> np.ndarray:
            cut = pages.cut(ground, layers, squares[batch], split)
            if "dtm" in ignored:
                cut["dtm"] = 0 * cut["dtm"]
            for mask, cells in ((void, np.isnan(cut["dtm"])), (built, cut.get("buildings", np.zeros(1)) > 0.5)):
                if cells.any():
                    mask[batch][:, _INDEX] = cells[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
            return inputs(cut)

        patches = model.features(weights, read, neighbours, len(own), tick)
        values = np.full((len(outputs), len(own) + 1, PAGE**2, DIRECTIONS), NOTHING, np.int8)
        no_lidar = np.all(void.min(axis=1)[neighbours[: len(own)]], axis=(1, 2))
        for image, output in zip(values[:, :-1], outputs, strict=True):
            if output == SHORE:
                continue
            for start in range(0, len(own), model.BATCH):
                tick()
                batch = slice(start, start + model.BATCH)
                odds = model.log_odds(weights, patches[batch], output, 1 / UNIT).reshape(-1, PAGE**2, DIRECTIONS)
                image[batch] = odds.clip(NOTHING, 127, out=odds)
            # Water often returns no echo, so only a stream may lie in a void.
            image[built[: len(own)] | (no_lidar[:, None] if output == "stream" else void[: len(own)])] = NOTHING
        return cls(ground, layers, cell / split, np.minimum(page_of, len(own)), outputs, values, patches, weights)

    def across(
        self, xy: np.ndarray, normal: np.ndarray, offsets: np.ndarray, output: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cells at some offsets along the (n, 2) unit normals of (n, 2) places, each from its (n,) output.

        Returns their (n, offsets, directions) log odds in `UNIT`, and the (n, offsets) true offsets of their centres.
        """
        base = self._in_cells(xy)
        whole, step = np.floor(base), (normal.T[::-1] * [[-1], [1]]).astype(np.float32)[..., None]
        rest = (base - whole).astype(np.float32)[..., None]
        cells = np.floor(rest + step * (offsets / self.cell).astype(np.float32))
        row, column = cells.astype(np.int32) + whole.astype(np.int32)[..., None]
        cells += np.float32(0.5) - rest
        return self._cells(row, column, output[:, None]), (cells[0] * step[0] + cells[1] * step[1]) * np.float32(
            self.cell
        )

    def at(self, xy: np.ndarray, output: np.ndarray | int = 0) -> np.ndarray:
        """(..., directions) the log odds in `UNIT` at (..., 2) places."""
        row, column = self._row_and_column(xy)
        return self._cells(row, column, output)

    def around_places(self, xy: np.ndarray, steps: np.ndarray, output: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """(n, steps, steps) the log odds in `UNIT`, so far east and north of (n, 2) places, in (n,) directions."""
        row, column = self._row_and_column(xy[:, None] + steps[:, None])
        first = output * (self.values[0].size) + direction
        return self.values.take(self._index(row[:, None], column[:, :, None]) * DIRECTIONS + first[:, None, None])

    def erase(self, segments: np.ndarray) -> None:
        """Takes away what shows along (n, 2, 2) segments, within `TAKEN` metres and 45 degrees of them."""
        self._paint(self.values, segments, TAKEN, NOTHING)

    def show_shores(self, lines: Sequence[np.ndarray]) -> None:
        """Gives the output `SHORE` these (n, 2) lines."""
        image = self.values[self.outputs.index(SHORE), None]
        self._paint(
            image, np.concatenate([np.stack([xy[:-1], xy[1:]], axis=1) for xy in lines]), self.cell, -NOTHING // 2
        )
        image[:, -1] = NOTHING

    def _paint(self, images: np.ndarray, segments: np.ndarray, reach: float, value: int) -> None:
        start, step = segments[:, 0], segments[:, 1] - segments[:, 0]
        tangent = step / np.maximum(np.hypot(*step.T), 1e-9)[:, None]
        parallel = blend(tangent, np.radians([-22, 0, 22])).max(axis=2) > 0
        aside = np.arange(-reach, reach + 0.1, 0.7 * self.cell)[:, None, None] * tangent[:, ::-1] * [-1, 1]
        for share in np.linspace(0, 1, int(np.hypot(*step.T).max(initial=0) / (0.7 * self.cell)) + 1):
            index = self._index(*self._row_and_column(start + share * step + aside))
            for direction, chosen in enumerate(parallel.T):
                images.reshape(len(images), -1, DIRECTIONS)[:, index[:, chosen], direction] = value

    def height(self, xy: np.ndarray) -> np.ndarray:
        """(...,) of the terrain, NaN without lidar."""
        return self.ground.points(xy).linear(self.layers["dtm"])[0]

    def covers(self, xy: np.ndarray) -> np.ndarray:
        """(n,) whether there is lidar at (n, 2) places, or a void in it that shows as water."""
        return np.isfinite(self.height(xy)) | (self.at(xy).max(axis=1) > 0)

    def built_on(self, xy: np.ndarray) -> np.ndarray:
        """(...,) whether the places lie inside a building."""
        if "buildings" not in self.layers:
            return np.zeros(xy.shape[:-1], bool)
        return self.ground.points(xy).linear(self.layers["buildings"])[0] > 0.75

    def features(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(..., 32) the model's features of the patches at (..., 2) places, and (...,) their cells in those patches."""
        patch, cell = np.divmod(self._index(*self._row_and_column(xy)), PATCH**2)
        return self.patches.reshape(-1, model.FINE).take(patch, axis=0, mode="clip"), cell

    def width(self, xy: np.ndarray, kind: str) -> np.ndarray:
        """(n,) metres, if an object of that kind runs through the (n, 2) places."""
        return model.widths(self.weights, self.features(xy)[0], kind) * self.cell

    def _row_and_column(self, xy: np.ndarray) -> np.ndarray:
        return np.floor(self._in_cells(xy)).astype(np.int32)

    def _in_cells(self, xy: np.ndarray) -> np.ndarray:
        """(2, ...) from the corner. The odd bit keeps places with round coordinates off the borders of the cells."""
        return np.array([self.ground.top - xy[..., 1], xy[..., 0] - self.ground.left]) / self.cell + np.pi / 200

    def _index(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        rows, columns = self.page_of.shape
        square = (row // PAGE).clip(0, rows - 1) * columns + (column // PAGE).clip(0, columns - 1)
        return self.page_of.take(square) * PAGE**2 + _INDEX.take((row & PAGE - 1) * PAGE + (column & PAGE - 1))

    def _cells(self, row: np.ndarray, column: np.ndarray, output: np.ndarray | int) -> np.ndarray:
        index = self._index(row, column) + output * (self.values.shape[1] * PAGE**2)
        # All directions of a cell are fetched as one number.
        return self.values.view(np.int64).take(index)[..., None].view(np.int8)


def blend(tangent: np.ndarray, turns: Sequence[float] | np.ndarray = (0.0,)) -> np.ndarray:
    """(n, directions, turns) takes values in `UNIT` to log odds along (n, 2) tangents, turned left by radians."""
    heading = ((np.arctan2(tangent[:, 1], tangent[:, 0])[:, None] + turns) * (DIRECTIONS / np.pi)).astype(np.float32)
    apart = heading[:, None] - np.arange(DIRECTIONS, dtype=np.float32)[:, None]
    apart -= DIRECTIONS * np.rint(apart / DIRECTIONS)
    return (1 - np.abs(apart)).clip(0, 1) * np.float32(UNIT)
