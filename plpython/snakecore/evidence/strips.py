"""Strips of lidar along a course: one cross section every few metres, and what the template and the model make of
it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from snakecore.evidence.corridors import ROW_STEP, Background
from snakecore.evidence.detector import Detector
from snakecore.evidence.ribbon import Template
from snakecore.geometry.strokes import Axis
from snakecore.model import Tick

SPACING = 4.0
"""Metres between stations."""
LEAD = 3
"""Rows to either side of a station that its evidence depends on."""
BORDER = 22
"""Metres to either side of a place that its evidence depends on: half a motorway and its verge."""
BATCH_SAMPLES = 24_000
"""So few that the model's intermediate results stay in the processor's cache."""


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of an axis, sampled a metre apart. The first and last `LEAD` rows only serve the others."""

    rows: slice
    readings: list[np.ndarray]
    """As the detector reads them."""
    cues: np.ndarray
    """(cues, across, rows)"""


def offsets(reach: int) -> np.ndarray:
    """The metres to the left at which a strip has evidence: one in the middle of each metre."""
    return np.arange(-reach, reach) + 0.5


def sample_strips(detector: Detector, axis: Axis, background: Background, reach: int, tick: Tick) -> Iterator[Batch]:
    """`background` is that of each station, and `reach` an even number of metres."""
    across, along = offsets(reach + BORDER), np.array([-0.5, 0.5]) * ROW_STEP
    size, levels = max(BATCH_SAMPLES // len(across), 8 * LEAD), background.cues
    for start in range(0, len(axis.xy) - 2 * LEAD, size):
        tick()
        rows = slice(start, min(start + size + 2 * LEAD, len(axis.xy)))
        places = detector.atlas.patches(axis.xy[rows], axis.tangent[rows], across, along)
        readings = detector.read(places.linear, axis.tangent[rows])
        yield Batch(rows, readings, detector.cues(readings, levels[..., axis.station[rows]])[:, :, 0])


def template_response(detector: Detector, batch: Batch, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """(offsets, inner rows) the response of the best ribbon, NaN without lidar, and how far something blocks it."""
    template = Template(1.0, reach, np.array(detector.half_widths), detector.flank)
    spare, count = (batch.cues.shape[1] - len(template.across)) // 2, batch.cues.shape[2] - 2 * LEAD
    cues = batch.cues[:, spare : spare + len(template.across)] if spare >= 0 else _widened(batch.cues, -spare)
    behind, here, ahead = (cues[..., LEAD + step : LEAD + step + count] for step in (-1, 0, 1))
    found = detector.respond((behind + here + ahead) * np.float32(1 / 3), template)
    best = reduce(np.fmax, found.by_width)
    best[found.unseen] = np.nan
    blocked = np.zeros_like(best) if found.blocked is None else found.blocked
    return (best[1:] + best[:-1]) * np.float32(0.5), (blocked[1:] + blocked[:-1]) * np.float32(0.5)


def _widened(cues: np.ndarray, count: int) -> np.ndarray:
    """For a template that is wider than the strip: its outermost ribbons then reach beyond the lidar."""
    return np.pad(cues, ((0, 0), (count, count), (0, 0)), constant_values=np.nan)
