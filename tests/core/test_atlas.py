"""Pages hold the survey's values, however it is tiled."""

from dataclasses import replace

import numpy as np
import pytest

from snakecore.rasters.atlas import Atlas
from snakecore.rasters.source import ArraySource, Tile


def plane(x, y):
    return 0.3 * (x - 1000) - 0.2 * (y - 5000)


def tile(left, top, cell, size):
    x, y = np.meshgrid(left + (np.arange(size) + 0.5) * cell, top - (np.arange(size) + 0.5) * cell)
    return Tile(left, top, cell, cell, plane(x, y).astype("f4"))


@pytest.mark.parametrize(
    ("dtm_cell", "cell", "offset"), [(1, 1, 0), (1, 1, 0.3), (1, 2.5, 0), (1, 0.25, 0), (0.1, 0.5, 0)]
)
def test_a_layer_on_any_grid_is_sampled_in_the_right_place(dtm_cell, cell, offset):
    layers = {"dtm": tile(1000, 5000, dtm_cell, 2), "dsm": tile(1000 + offset, 5000 - offset, cell, round(200 / cell))}
    source, xy = ArraySource(layers), np.random.default_rng(0).uniform((1010, 4810), (1190, 4990), (500, 2))
    atlas = Atlas.around(source, xy, 1.0)
    (values,) = atlas.points(xy).linear(atlas.read(source, "dsm", lambda: None))
    assert values == pytest.approx(plane(*xy.T), abs=1e-3)


def test_pages_follow_the_line_and_not_its_box():
    source = ArraySource({"dtm": tile(1000, 5000, 1, 100)})
    diagonal = np.linspace((1000, 5000), (21_000, -15_000), 3000)
    atlas = Atlas.around(source, diagonal, 40)
    assert len(atlas.squares) < 2000 < atlas.page_of.size / 40
    (values,) = atlas.points(np.array([(1050.0, 4950), (1150, 4850), (9e5, 0)])).linear(atlas.read(source, "dtm", int))
    assert np.isnan(values).tolist() == [False, True, True]


def test_a_later_tile_wins_only_where_it_has_data():
    class Overlapping(ArraySource):
        def tiles(self, layer, boxes):
            first = self.rasters[layer]
            return [first, replace(first, values=np.where(first.values > 10, np.float32(-1), np.float32(np.nan)))]

    source, xy = Overlapping({"dtm": tile(1000, 5000, 1, 50)}), np.array([(1005.5, 4994.5), (1040.5, 4959.5)])
    atlas = Atlas.around(source, xy, 1.0)
    assert atlas.points(xy).nearest(atlas.read(source, "dtm", lambda: None))[0] == pytest.approx([2.75, -1])
