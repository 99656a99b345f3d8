"""Tuning the model of roads on synthetic land whose roads look like none that it knows."""

import numpy as np
import pytest
import shapely

from snakecore.errors import InputError
from snakecore.evidence import model
from snakecore.rasters.source import ArraySource, Tile
from snakecore.verbs.network import tuning
from snakecore.verbs.network.tuning import tune
from tests.support.networks import network


def test_the_gradient_is_that_of_the_loss():
    rng, layers, shape = np.random.default_rng(1), tuning.shipped_layers(), (6, len(tuning.OFFSETS))
    examples = rng.random((*shape, model.FINE), "f4"), rng.integers(16, size=shape), rng.random((6, 4, 8), "f4") / 16
    earlier = rng.standard_normal(shape, "f4")
    for name, slope in tuning.gradient(layers, examples, earlier)[1].items():
        step = 0.01 * slope / np.linalg.norm(slope)
        up, down = (tuning.gradient({**layers, name: layers[name] + s * step}, examples, earlier)[0] for s in (1, -1))
        assert (up - down) / 2 == pytest.approx((step * slope).sum(), rel=0.05)


@pytest.mark.parametrize("weights", ["", "{}", '{"layers": []}', '{"road": "AAAA", "road_out": ""}', "null"])
def test_stored_weights_of_another_form_are_refused_with_a_remedy(weights):
    with pytest.raises(InputError) as caught:
        model.tuned(model.FORMAT, weights)
    assert "--forget" in caught.value.hint


def unusual_land(size=750.0):
    """A grid of streets. Those from west to east are plain embankments, and the others a ribbon of rough setts."""
    ticks = np.arange(45, size, 110.0)
    lines = [shapely.LineString([(x, y) for x in ticks]) for y in ticks] + [
        shapely.LineString([(x, y) for y in ticks]) for x in ticks
    ]
    x, y = np.meshgrid(np.arange(size) + 0.5, size - np.arange(size) - 0.5)
    across_x, across_y = (np.abs((values - 45 + 55) % 110 - 55) for values in (x, y))
    noise = np.random.default_rng(0).normal(0, 0.02, x.shape)
    is_stripe = (across_x < 3) & (across_y > 8)
    height = np.interp(across_y, [3, 5], [0.5, 0]) + noise * np.where(is_stripe, 4, 1)
    return lines, ArraySource({"dtm": Tile(0, size, 1, 1, height.astype("f4"))})


def test_tuning_learns_the_roads_that_the_shipped_model_only_carries_along():
    lines, source = unusual_land()
    mapped = [shapely.affinity.translate(line, 0, 5) for line in lines]
    result = tune([(*network(mapped), source)])
    assert result.model is not None and result.gain > 1.5
    assert result.km > 2 * result.held_back_km > 1


def test_too_little_road_tunes_nothing():
    lines, source = unusual_land()
    result = tune([(*network(lines[:1]), source)])
    assert (result.had_enough, result.model) == (False, None)
