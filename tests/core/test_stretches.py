"""Splicing another course into a line, on synthetic curves."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from snakecore.geometry.ruler import Ruler
from snakecore.geometry.stretches import Shape, marked, proposed, restored, through
from snakecore.geometry.wkb import Geometry

NONE = np.empty((0, 2))
FOOT = 0.3048


def shape_of(*paths, unit=1.0, holds=NONE):
    return Shape(Geometry(5, paths), unit, NONE, holds)


def meander(step):
    """Its loops come within 12 m of each other."""
    along = np.arange(0, 600, step)
    heading = 1.9 * np.sin(along / 20)
    return np.cumsum(np.column_stack([np.cos(heading), np.sin(heading)]) * step, axis=0)


@settings(max_examples=25)
@given(
    st.floats(0, 550), st.floats(5, 150), st.floats(-4, 4), st.floats(-4, 4), st.sampled_from([1, FOOT]), st.booleans()
)
def test_a_restored_stretch_lies_on_the_target_and_the_rest_stays(start, length, dx, dy, unit, is_reversed):
    target = meander(1.0)[::4] / unit
    present = (meander(1.0)[:597:2] + np.array([dx, dy])) / unit
    ruler = Ruler(present[::-1] if is_reversed else present, unit)
    end = min(start + length, ruler.length)
    geometry, [course] = restored(shape_of(ruler.path, unit=unit), Geometry(2, (target,)), [ruler.cut(start, end)])
    line = shapely.LineString(geometry.paths[0])
    assert shapely.distance(shapely.points(course), shapely.LineString(target)).max() < 1e-6
    assert line.is_simple
    assert line.length * unit == pytest.approx(ruler.length, abs=20)
    reach = max(35, np.hypot(dx, dy) / 0.06 + 15)
    far = ruler.path[(ruler.along < start - reach) | (ruler.along > end + reach)]
    assert set(map(tuple, far)) <= set(map(tuple, geometry.paths[0]))


def test_a_proposal_gets_z_and_m_and_other_parts_stay():
    other, line = np.array([[0, 50, 1, 1], [100, 50, 1, 1.0]]), np.array([[100, 0, 10, 0], [0, 0, 20, 100.0]])
    mark, course = np.array([[40, 0], [60, 0.0]]), np.array([[40, 0], [50, 9], [60, 0.0]])
    geometry, _ = proposed(shape_of(other, line), [mark], [course])
    assert geometry.paths[0] is other
    assert geometry.paths[1] == pytest.approx(
        np.array([line[0], [60, 0, 14, 40], [50, 9, 15, 50], [40, 0, 16, 60], line[1]])
    )


def test_an_easing_ends_at_a_hold_and_a_pin_is_met_exactly():
    line = np.array([[0, 0], [200, 0.0]])
    geometry = through(shape_of(line, holds=np.array([[110, 0.0]])), np.array([100, 5.0]))
    assert geometry.paths[0] == pytest.approx(np.array([[0, 0], [100, 5], [110, 0], [200, 0]]))


def test_a_point_stands_for_the_line_around_it_and_no_length_is_no_error():
    [stretch] = marked(Geometry(2, (np.array([[0, 0], [200, 0.0]]),)), [np.array([[4, 1.0]])], 1)
    assert stretch == pytest.approx(np.array([[0, 0], [14, 0]]))
    dot = np.zeros((2, 2))
    assert restored(shape_of(dot), Geometry(2, (dot + 1,)), [dot])[0].paths[0].tolist() == [[1, 1], [1, 1]]
