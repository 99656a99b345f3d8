"""Pages hold the survey's values, however it is tiled."""

from dataclasses import replace

import numpy as np
import pytest

from snakecore.rasters.atlas import Atlas
from snakecore.rasters.gaps import read_filled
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


def test_finer_cells_are_averaged_over_those_that_have_a_value():
    fine = tile(1000, 5000, 0.25, 80)
    fine.values[::2, ::2] = np.nan
    source, xy = ArraySource({"dtm": fine}), np.array([(1010.25, 4990.25)])
    atlas = Atlas.around(source, xy, 1.0)
    assert atlas.points(xy).nearest(atlas.read(source, "dtm", int))[0] == pytest.approx(plane(*xy.T), abs=0.05)


def test_small_gaps_are_filled_across_pages_and_large_or_long_ones_stay():
    whole = tile(1000, 5000, 0.5, 200)
    small, lasting = np.zeros((2, 200, 200), bool)
    small[1:100, 1:-1] = np.random.default_rng(0).random((99, 198)) < 0.05
    small[110:120, 40:50] = small[126:130, 62:66] = True
    lasting[140:151, 140:151] = lasting[150:152, 20:90] = lasting[160:190, 100] = True
    source = ArraySource({"dtm": replace(whole, values=np.where(small | lasting, np.float32(np.nan), whole.values))})
    xy = np.stack(np.meshgrid(np.arange(1000.25, 1100, 0.5), np.arange(4999.75, 4900, -0.5)), axis=-1)
    atlas = Atlas.around(source, xy.reshape(-1, 2), 1.0)
    image = read_filled(atlas, source, "dtm", int)
    np.testing.assert_allclose(atlas.points(xy).nearest(image)[0], np.where(lasting, np.nan, whole.values), atol=1e-3)
    assert np.isfinite(atlas.points(xy[1:100, 1:-1] + 0.1).linear(image)[0]).all()
