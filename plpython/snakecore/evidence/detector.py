"""What the solvers ask of a model of roads or of streams."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from snakecore.evidence.ribbon import Template
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.sampling import Sampler
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings


@dataclass(frozen=True)
class Response:
    """How ribbons fit, as arrays (offsets, ...)."""

    by_width: Iterator[np.ndarray]
    """For each half width of the template. Higher is better; NaN is a ribbon that reaches beyond the lidar."""
    unseen: np.ndarray
    """There is no lidar to judge any ribbon by."""
    blocked: np.ndarray | None = None
    """From 0 to 1: how far something that cannot be the object, such as a building, is in the way."""


class Detector(Protocol):
    """Turns cross sections of the lidar into the response of a ribbon template."""

    atlas: Atlas
    half_widths: tuple[float, ...]
    """The few that the search tries."""
    flank: float
    """Metres beside the ribbon that it is compared with."""
    signed: tuple[int, ...]
    """The cues that change their sign when a cross section is seen from the other side."""
    filter_reach: float
    """Metres around a cell that its rasters' filters need."""
    coarsest_cell: float
    """Metres. An adaptation splits coarser cells into four, which `snakes._block_megabytes` must know."""

    def __init__(self, atlas: Atlas, source: RasterSource, settings: Settings, tick: Tick): ...

    def spread(self, measured: np.ndarray) -> np.ndarray:
        """The sigma of a chance response, given the spread measured in the corridor."""

    def height(self, xy: np.ndarray) -> np.ndarray:
        """(n,) of the terrain, NaN without lidar."""

    def blocked(self, xy: np.ndarray) -> np.ndarray:
        """(n,) 1 inside a building."""

    def read(self, sample: Sampler, tangent: np.ndarray) -> list[np.ndarray]:
        """What the cues are made of, at places (across, along, nodes) on lines with these (nodes, 2) directions."""

    def cues(self, readings: list[np.ndarray], background: np.ndarray | None) -> np.ndarray:
        """(cues, across, along - 1, nodes): between each two rows of samples, relative to the background if given."""

    def respond(self, cues: np.ndarray, template: Template) -> Response:
        """From cues (cues, across, ...) that have been averaged along the line."""


def standardised(intensity: np.ndarray, level: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Intensity in sigmas of the corridor, whatever the sensor's scale. Glints are cut off, and gaps are 0."""
    sigmas = (intensity - level) / np.maximum(spread, 0.05 * np.abs(level) + np.float32(1e-9))
    return zero_gaps(np.clip(sigmas, -4, 4, out=sigmas))


def zero_gaps(values: np.ndarray) -> np.ndarray:
    """Replaces NaN with 0, in place."""
    if (gaps := np.isnan(values)).any():
        np.copyto(values, 0, where=gaps)
    return values


def squeezed(values: np.ndarray) -> np.ndarray:
    """Of float32 values: linear near 0, and logarithmic beyond 1. Like asinh, and several times quicker."""
    size = np.abs(values)
    size += 1
    bits = np.log(size, out=size).view(np.uint32)
    bits |= values.view(np.uint32) & np.uint32(1 << 31)
    return size


def between(samples: np.ndarray) -> np.ndarray:
    """The mean of each two successive rows of (across, along, nodes)."""
    return (samples[:, 1:] + samples[:, :-1]) * np.float32(0.5)


def robust_level(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median of the last axis without NaN, and a sigma from its upper quartile.

    The lower half is no guide to chance: it holds the strong negative response beside every real ribbon.
    """
    ordered = np.sort(values, axis=-1)
    last = np.maximum(np.isfinite(ordered).sum(axis=-1, keepdims=True) - 1, 0)
    quantiles = np.take_along_axis(ordered, np.round(last * [0.5, 0.75]).astype(int), axis=-1)
    return quantiles[..., 0], (quantiles[..., 1] - quantiles[..., 0]) / 0.6745
