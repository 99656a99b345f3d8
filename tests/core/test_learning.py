"""The model of roads, its gradient, and tuning it on synthetic land whose roads look like none that it knows."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from networks import network

from pgsnakes._learning import training
from pgsnakes._learning.examples import corridor_examples
from pgsnakes._learning.own_land import tune
from snakecore.errors import InputError
from snakecore.evidence import road_model, strips
from snakecore.evidence.convnet import ConvNet
from snakecore.evidence.roads import MODEL_INPUTS
from snakecore.rasters.source import ArraySource, Tile


def test_the_flat_network_is_a_convolution():
    rng = np.random.default_rng(0)
    model, grid = training.new_model(rng), rng.normal(size=(9, 26, 2 * len(MODEL_INPUTS))).astype("f4")
    expected = grid
    for layer in model.layers:
        (down, right), (rows, columns, _) = layer.step, expected.shape
        taps = [expected[k * down : rows - (2 - k) * down, k * right : columns - (2 - k) * right] for k in range(3)]
        expected = sum(tap @ weights for tap, weights in zip(taps, layer.weights, strict=False)) + layer.bias
        expected = expected if layer is model.layers[-1] else expected.clip(0)
    assert model(grid) == pytest.approx(expected, abs=1e-4)
    assert model.margin == (strips.LEAD, strips.BORDER // 2) == road_model.shipped_model().margin


def test_the_shipped_model_prefers_no_side_and_no_direction():
    inputs = np.random.default_rng(0).normal(size=(8, 60, len(MODEL_INPUTS))).astype("f4")
    mirrored = inputs[::-1, ::-1] * np.r_[-1, np.ones(len(MODEL_INPUTS) - 1)]
    one, other = (
        road_model.log_odds(road_model.shipped_model()(road_model.as_grid(x)), np.array([2, 2]))
        for x in (inputs, mirrored)
    )
    assert np.ptp(one) > 1
    assert one == pytest.approx(other[::-1, ::-1], abs=1e-3)


def test_the_gradient_is_that_of_the_loss(monkeypatch):
    monkeypatch.setattr(training, "SHARPENING", 1.0)
    rng = np.random.default_rng(1)
    model, batch = training.new_model(rng), corridor_examples(rng)
    gradients = training.gradient(model, batch)[1]
    for index, (layer, slope) in enumerate(zip(model.layers, gradients, strict=True)):
        step = 0.01 * slope.weights / np.linalg.norm(slope.weights)
        nudged = (
            [*model.layers[:index], replace(layer, weights=layer.weights + sign * step), *model.layers[index + 1 :]]
            for sign in (1, -1)
        )
        up, down = (training.gradient(ConvNet(layers), batch)[0] for layers in nudged)
        assert (up - down) / 2 == pytest.approx((step * slope.weights).sum(), rel=0.05)


@pytest.mark.parametrize("weights", ["", "{}", '{"layers": []}', '{"layers": [{"step": 1}]}', "null"])
def test_stored_weights_of_another_form_are_refused_with_a_remedy(weights):
    with pytest.raises(InputError) as caught:
        road_model.tuned_model(road_model.FORMAT, weights)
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
    tuning = tune([(*network(mapped), source)])
    assert tuning.model is not None and tuning.gain > 1.5
    assert tuning.km > 2 * tuning.held_back_km > 1


def test_too_little_road_tunes_nothing():
    lines, source = unusual_land()
    tuning = tune([(*network(lines[:1]), source)])
    assert (tuning.had_enough, tuning.model) == (False, None)
