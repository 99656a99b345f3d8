"""Finding synthetic bridges, and what the bridge energy does for the thesis's snake."""

from functools import cache

import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.bridge import PARAPET, render_bridge
from pgsnakes._synthetic.objects import House, Road
from pgsnakes._synthetic.scene import render
from snakecore.evidence.bridges.candidates import Candidate
from snakecore.evidence.bridges.detect import detect
from snakecore.rasters.source import ArraySource, Tile
from tests.support.networks import adapt, distances, error, line, moved

OVER = Road(line((-70, -25), (70, 25)), 7, "plain")
UNDER = Road(line((15, -60), (-15, 60)), 6, "plain")
SKEWED = Road(line((-40, -60), (40, 60)), 6, "plain")
SPANS = [line((-70, -25), (-14, -5)), line((-14, -5), (14, 5)), line((14, 5), (70, 25))]
X, Y = np.meshgrid(np.arange(-59.75, 60, 0.5), np.arange(59.75, -60, -0.5))


@cache
def scene(below=UNDER, cell=1.0, deck_in_dtm=True):
    return render_bridge(OVER, below, cell=cell, deck_in_dtm=deck_in_dtm)


def near(source, *places, radius=30):
    return detect([Candidate(np.array(place, float), "crossing") for place in places], source, radius, lambda: None)


def terrain(dtm):
    return ArraySource({"dtm": Tile(-60, 60, 0.5, 0.5, dtm.astype("f4"))})


@pytest.mark.parametrize(
    ("below", "cell", "surface"),
    [(UNDER, 1.0, "dtm"), (SKEWED, 0.5, "dtm"), (UNDER, 1.0, "dsm")],
    ids=["square", "skewed", "dsm"],
)
def test_a_bridge_is_found_once_from_candidates_beside_it(below, cell, surface):
    first, second = near(scene(below, cell, surface == "dtm").source(), (9, -9), (-4, 12))
    assert first is second
    assert first.surface == surface
    assert first.centre == pytest.approx([0, 0], abs=0.5)
    assert abs(first.direction @ [25, -70]) < np.hypot(25, 70) * np.sin(np.radians(2))
    assert (first.width, first.clearance) == pytest.approx((7 + 2 * PARAPET, 5), abs=0.5)


def test_a_short_bridge_over_water_is_found_between_long_quays():
    (bridge,) = near(terrain(np.where((np.abs(Y) < 4) & (np.abs(X) > 2), np.nan, 1.0)), (6, 6))
    assert (*bridge.centre, bridge.length, bridge.width) == pytest.approx((0, 0, 8, 4), abs=0.6)


def test_what_is_no_bridge():
    valley = np.clip(0.6 * (14 - np.abs(X)), 0, 5)
    dam = np.maximum(-valley, -0.5 * np.maximum(np.abs(Y) - 4, 0))
    pier = np.where((X > -10) & ((X > 15) | (np.abs(Y) > 3)), np.nan, 1.0)
    barn = render(houses=[House(shapely.box(-12, -4, 12, 4))], bounds=(-60, -60, 60, 60)).source()
    for source in (terrain(dam), terrain(pier), barn, scene(deck_in_dtm=False).source("dtm"), terrain(X * np.nan)):
        assert near(source, (3, 3)) == [None]
    assert near(scene().source(), (0, 30), radius=10) == [None]


@pytest.mark.parametrize("shape", [{}, {"internal": "classic", "alpha": 0.1, "beta": 0.2}], ids=["rigid", "classic"])
def test_only_the_bridge_energy_brings_a_road_onto_its_deck_and_the_underpass_below_it(shape):
    truth = [OVER.line, UNDER.line]

    def errors(nu):
        lines = adapt(moved(truth, 6, -6), scene().source(), method="thesis", nu=nu, **shape).lines
        return [distances(result, true, trim=0.35).max() for result, true in zip(lines, truth, strict=True)]

    assert errors(0)[0] > 5
    assert max(errors(1)) < 1


def test_lines_that_share_a_deck_keep_apart():
    lanes = [*moved([OVER.line], -0.7, 1.9), *moved([OVER.line], 0.7, -1.9)]
    lines = adapt(moved([*lanes, UNDER.line], 6, -6), scene().source(), method="thesis").lines
    on_deck = shapely.intersection(lines[:2], shapely.Point(0, 0).buffer(10))
    assert shapely.distance(*on_deck) > 1.5
    assert OVER.line.buffer(OVER.width / 2).contains(on_deck).all()


def test_the_attribute_on_bridge_makes_a_candidate():
    lines = adapt(moved(SPANS, 6, -6), scene().source(), attributes={1: {"on_bridge": True}}, method="thesis").lines
    assert error(lines[1], OVER.line) < 0.5


@pytest.mark.parametrize("attributes", [None, {1: {"on_bridge": True}}])
@pytest.mark.parametrize(("method", "shift"), [("pgsnakes", 5), ("thesis", 1)])
def test_a_deck_that_the_dtm_lacks_puts_no_kink_in_the_road(method, shift, attributes):
    source = scene(SKEWED, deck_in_dtm=False).source("dtm", "intensity")
    lines = adapt(moved(SPANS, shift, -shift), source, attributes=attributes, method=method).lines
    assert distances(lines[1], OVER.line, trim=0).max() < 0.75
