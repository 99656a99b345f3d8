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


def test_a_stream_that_is_put_back_meets_a_held_road_at_their_old_vertex():
    road = np.array([(0, 50), (0, 0), (0, -2), (0, -50)], float)
    adapted, drawn = (np.array([(-50, y + 9), (0, y), (50, y)], float) for y in (-2, 0))
    strands = Strands([Strand(road, road, 0, True, NO_HINTS), Strand(adapted, drawn, 1, False, NO_HINTS)])
    join_networks(strands, 0.5, lambda: None)
    assert strands.changed() == {}


def test_a_centre_line_stays_between_banks_that_have_moved_off_it():
    x = np.linspace(0, 200, 41)
    line, bend = np.column_stack([x, 0 * x]), np.column_stack([0 * x, 8 * np.exp(-(((x - 100) / 30) ** 2))])
    drawn, adapted = (
        shapely.get_coordinates(shapely.Polygon(np.r_[np.add(xy, (0, half)), np.subtract(xy, (0, half))[::-1]]))
        for xy, half in ((line, 5), (line + bend, 2))
    )
    strands = Strands([Strand(drawn, adapted, 0, False, NO_HINTS), Strand(line[2:-2], line[2:-2], 1, False, NO_HINTS)])
    keep_sides(strands, 0.5, lambda: None)
    assert shapely.Polygon(adapted).contains(shapely.LineString(strands.lines[1]))
    assert (np.diff(strands.lines[1][:, 0]) > 0).all()
