"""The evidence map: its network, and that it does not depend on which ground is asked for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import correlate

from pgsnakes._synthetic.land import random_land
from pgsnakes._synthetic.scene import render
from snakecore.evidence import model
from snakecore.evidence.map import UNIT, EvidenceMap, blend
from snakecore.rasters.source import ArraySource
from tests.support.networks import BEND, junction_scene

AXIS = np.array(BEND.segmentize(4).coords)


def evidence_of(source, xy=AXIS, reach=30.0):
    return EvidenceMap.around(source, xy, reach, ["road", "stream"], lambda: None)


def test_a_convolution_on_pages_is_that_of_the_whole_image():
    rng = np.random.default_rng(0)
    image, matrix = rng.standard_normal((24, 24, 3), "f4"), rng.standard_normal((28, 1), "f4")
    pages = image.reshape(3, 8, 3, 8, 3).swapaxes(1, 2).reshape(9, 8, 8, 3)
    found = model.dense(matrix, model._windows(pages, np.arange(9).reshape(1, 3, 3)))[0]
    expected = correlate(image, matrix[:-1].reshape(3, 3, 3), "valid")[7:15, 7:15] + matrix[-1]
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("cell", [0.5, 1.0, 2.0, 3.0])
def test_a_cell_has_the_same_evidence_whichever_lines_ask_for_it(cell):
    source, places = render([BEND], cell=cell).source(), AXIS[40] + np.argwhere(np.ones((12, 12))) - 6
    whole, part = evidence_of(source), evidence_of(source, AXIS[40:41], 9.0)
    assert len(part.patches) < len(whole.patches) / 5
    assert np.abs(whole.at(places).astype(int) - part.at(places)).max() <= 1, "one step is a rounding error"
    assert np.median(whole.at(AXIS).max(axis=1)) * UNIT > 3


def test_a_road_shows_in_its_own_direction_and_not_as_a_stream():
    evidence, tangent = evidence_of(junction_scene().source("dtm")), np.gradient(AXIS, axis=0)
    along, across = np.median(np.einsum("nd,ndt->nt", evidence.at(AXIS), blend(tangent, [0, np.pi / 2])), axis=0)
    assert along > 3 and across < 0
    assert np.median(evidence.at(AXIS, 1)[:, None] @ blend(tangent)) < along - 4


def test_neither_the_height_nor_the_scale_of_the_intensity_counts():
    rasters = junction_scene().source("dtm", "intensity").rasters
    other = {
        name: replace(tile, values=tile.values - 150 if name == "dtm" else tile.values * 400)
        for name, tile in rasters.items()
    }
    first, second = (evidence_of(ArraySource(each)).at(AXIS).astype(int) for each in (rasters, other))
    assert np.abs(first - second).max() <= 1


def test_the_model_finds_the_objects_of_synthetic_land_that_it_was_not_fitted_on():
    levels = []
    for seed in range(12):
        scene, truths = random_land(np.random.default_rng([7, seed]))
        evidence = evidence_of(scene.source(), np.zeros((1, 2)), 100.0)
        for truth in truths:
            inside = truth.xy[(np.abs(truth.xy) < 80).all(axis=1)]
            levels += evidence.at(inside, int(truth.kind == "stream")).max(axis=1).tolist()
    assert np.median(levels) * UNIT > 2.5
