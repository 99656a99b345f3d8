"""Synthetic networks that were placed apart are fitted to each other."""

import numpy as np
import pytest
import shapely

from snakecore.verbs.sheet.sides import keep_ashore, keep_sides
from snakecore.verbs.sheet.strands import Strand, Strands
from snakecore.verbs.sheet.tracks import NO_HINTS
from snakecore.verbs.sheet.weave import join_networks


def test_a_stream_still_passes_under_a_road_that_was_placed_in_its_lake():
    lake = np.array([(0, 0), (50, 0), (100, 0), (100, -60), (0, -60), (0, 0)], float)
    road = np.array([(-60, 30), (30, 3), (50, 3), (70, 3), (160, 30)], float)
    brook = np.array([(50, 80), (50, 3), (50, 0)], float)
    moves = [(lake, 0), (road, (1, -5)), (brook, (2, -5))]
    strands = Strands([Strand(xy, xy + move, number, False, NO_HINTS) for number, (xy, move) in enumerate(moves)])
    keep_ashore(strands, 0.5, lambda: None)
    join_networks(strands, 0.5, lambda: None)
    bank, road, brook = map(shapely.LineString, strands.lines)
    assert road.distance(bank) > 2.9 and brook.is_simple
    assert brook.intersection(road).y == pytest.approx(3)
    assert brook.coords[-1] == pytest.approx((52, 0), abs=0.5) and brook.distance(bank) < 1e-6
    assert [flag.code for _, flag in strands.flags] == ["kept_aside"]


def test_a_road_over_a_river_that_has_become_narrow_is_left_alone():
    river = np.array([(0, 0), (200, 0), (200, -18), (0, -18), (0, 0)], float)
    road = np.array([(100, 100), (100, -100)], float)
    moves = [(river, river * (1, 0.4) + (0, 6)), (road, road + np.array([7, 0]))]
    strands = Strands([Strand(*pair, number, False, NO_HINTS) for number, pair in enumerate(moves)])
    keep_sides(strands, 0.5, lambda: None)
    assert strands.changed() == {} and strands.flags == []
