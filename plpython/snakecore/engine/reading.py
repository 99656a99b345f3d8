"""Reading the evidence along one course after another, without sampling the same ground twice."""

from dataclasses import dataclass, replace

import numpy as np

from snakecore.engine.parameters import Fitted
from snakecore.engine.profiles import Profiles
from snakecore.evidence import road_model, strips
from snakecore.evidence.corridors import Background
from snakecore.evidence.detector import Detector
from snakecore.evidence.roads import RoadDetector
from snakecore.geometry.graph import dot, normals
from snakecore.geometry.strokes import Strokes
from snakecore.model import Tick

SAME_DIRECTION = 0.99
"""The cosine of the angle, 8 degrees, within which a cross section stands in for another."""
TURNED = 0.97
"""The cosine of the angle, 14 degrees, from which an object that crosses a strip shows better in a strip along
itself."""
TURNED_REACH = 6
"""Metres to either side of a free course that are read along it."""
GAP = -1.0
"""The log odds of a place without lidar beside others that have some. At 0, a gap would draw a line off a faint
road."""
FLOOR = -4.0
"""The least log odds."""


@dataclass(frozen=True)
class Reader:
    """The evidence for some strokes."""

    detector: Detector
    fitted: Fitted
    strokes: Strokes
    background: Background
    """Of each station."""
    size: np.ndarray
    """(s,) as `road_model.size_of` gives it."""
    hidden: np.ndarray
    """(s,) under ground or on a bridge, where the lidar says nothing of the line."""
    tick: Tick

    def along(self, xy: np.ndarray, reach: int, chosen: np.ndarray | None = None) -> Profiles:
        """The log odds within an even `reach` of metres from the (s, 2) course. They are 0 at stations not `chosen`."""
        axis = self.strokes.axis(xy, strips.SPACING, strips.LEAD)
        values = np.zeros((len(axis.xy), 2 * reach), np.float32)
        wanted = np.zeros(len(axis.xy), bool)
        wanted[axis.row] = ~self.hidden if chosen is None else chosen & ~self.hidden
        rows = np.flatnonzero(np.convolve(wanted, np.ones(2 * strips.LEAD + 1), "same"))
        part = axis.rows(rows)
        for batch in strips.sample_strips(self.detector, part, self.background, reach, self.tick):
            inner = slice(batch.rows.start + strips.LEAD, batch.rows.stop - strips.LEAD)
            values[rows[inner]] = self._log_odds(batch, part.station[inner], reach)
        return Profiles(axis.xy[axis.row], normals(axis.tangent[axis.row]), values[axis.row] * wanted[axis.row, None])

    def on_another_course(self, station: int, count: int) -> "Reader":
        """For one stroke of `count` stations that are all like this one."""
        like, stroke = np.full(count, station), Strokes(np.arange(count), np.array([0, count]))
        return replace(
            self,
            strokes=stroke,
            background=self.background.at(like),
            size=self.size[like],
            hidden=np.zeros(count, bool),
        )

    def again(self, known: Profiles, xy: np.ndarray) -> Profiles:
        """Like `along`, with the reach of `known`, whose cross sections serve wherever they lie in the right
        direction."""
        strokes, reach = self.strokes, known.values.shape[1] // 2
        axis = strokes.axis(xy, strips.SPACING, strips.LEAD)
        centre, normal = axis.xy[axis.row], normals(axis.tangent[axis.row])
        ahead = np.round(dot(known.centre - centre, normals(known.normal)) / strips.SPACING).astype(int)
        other = strokes.step(ahead)
        gap = np.abs(dot(known.centre[other] - centre, normals(normal)))
        fits = (dot(known.normal[other], normal) > SAME_DIRECTION) & (gap < 0.75 * strips.SPACING) & ~self.hidden[other]
        source = Profiles(known.centre[other], known.normal[other], known.values[other])
        shift = source.offset_of(centre)
        values = source.run(shift + known.offsets[0], 2 * reach)
        values *= np.abs(shift.astype(np.float32)[:, None] + known.offsets) < reach
        fits &= ~self.hidden
        values[~fits] = self.along(xy, reach, ~fits).values[~fits]
        return Profiles(centre, normal, values)

    def with_turned(self, evidence: Profiles, xy: np.ndarray) -> Profiles:
        """The evidence, raised to what strips along the (s, 2) course show, where that crosses its cross sections
        askew."""
        axis = self.strokes.axis(xy, strips.SPACING, strips.LEAD)
        cosine = dot(normals(axis.tangent[axis.row]), evidence.normal)
        turned = (cosine < TURNED) & (cosine > 0.2) & ~self.hidden
        if not turned.any():
            return evidence
        fresh = self.along(xy, TURNED_REACH, turned)
        offset = (evidence.offsets - evidence.offset_of(fresh.centre)[:, None]) * cosine[:, None]
        near = turned[:, None] & (np.abs(offset) < TURNED_REACH)
        return evidence.with_values(np.where(near, np.maximum(evidence.values, fresh.at(offset)), evidence.values))

    def _log_odds(self, batch: strips.Batch, station: np.ndarray, reach: int) -> np.ndarray:
        """(inner rows, offsets) the model's and the template's evidence together. They make different mistakes."""
        parameters, model = self.fitted.parameters, self.fitted.model
        response, blocked = strips.template_response(self.detector, batch, reach)
        significance = self.background.significance(response, station).clip(-1, 8).T
        total = (significance - np.float32(parameters.template_chance)) * np.float32(parameters.template_weight)
        if model is not None and isinstance(self.detector, RoadDetector):
            grid = road_model.as_grid(self.detector.model_inputs(batch.readings, batch.cues))
            total += road_model.evidence(model(grid), self.size[station]) * np.float32(parameters.model_weight)
        ceiling = np.float32(parameters.ceiling)
        total = np.minimum(total, ceiling * np.tanh(np.abs(total) / ceiling)).clip(FLOOR)
        unseen = np.isnan(total)
        np.copyto(total, np.float32(GAP) * ~unseen.all(axis=1, keepdims=True), where=unseen)
        return total + blocked.T * (np.float32(FLOOR) - total)
