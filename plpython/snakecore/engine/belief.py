"""The probability that the object runs along a course.

The search and the free courses give one by their own models, which take stations as independent and know nothing of a
road that the map lacks. A small fitted correction makes it a probability that holds on real land.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from snakecore.engine.courses import FreeCourses
from snakecore.engine.profiles import Profiles
from snakecore.engine.search import Posterior
from snakecore.evidence.convnet import ConvNet
from snakecore.geometry.regions import Neighbourhoods
from snakecore.geometry.strokes import Strokes

RIGHT = 4.0
"""Metres from its object within which a line counts as right."""
NEAR, STRETCH, FAR = 1, 6, 25
"""Stations to either side over which evidence is averaged."""
EVIDENCE_RANGE = (-2.5, 4.0)
"""Log odds beyond these count as these in a mean."""
PLAIN_ROAD, PLAIN_GAP = (2.2, 2.8), (-0.6, 0.0)
"""The log odds over which a free course comes to lie plainly on a road, and the shape beside it stops lying on none."""
PLAIN_RELIEF = 0.8
"""The share of the correction that is waived for such a bend. It was fitted mostly to doubtful ones."""
_SURE = 1e-3
"""No probability is nearer to 0 or 1 before its correction."""


@dataclass(frozen=True)
class Belief:
    """What is known at each station. Methods take a course as its (s, 2) places."""

    strokes: Strokes
    mapped: np.ndarray
    """(s, 2)"""
    shape: np.ndarray
    """(s, 2) the mapped shape, displaced."""
    evidence: Profiles
    """About that shape."""
    posterior: Posterior
    courses: FreeCourses
    calibration: ConvNet | None

    def probability(self, xy: np.ndarray) -> np.ndarray:
        """(s,) that the object runs within `RIGHT` metres."""
        if self.calibration is None:
            return self._modelled(xy)[0]
        predictors = self.predictors(xy)
        correction = self.calibration(predictors[:, None])[:, 0, 0]
        return expit(predictors[:, 0] * 3 + correction * (1 - PLAIN_RELIEF * self._plain_bend))

    def log_odds(self, xy: np.ndarray) -> np.ndarray:
        """(s,) the best evidence within a metre or so."""
        return self._nearby.at(self.evidence.offset_of(xy))

    def rival_offset(self, xy: np.ndarray) -> np.ndarray:
        """(s,) metres to the left of the course at which the search sees the likeliest other road."""
        below, offsets = self._regional, self.evidence.offsets
        mass = below.run(offsets[0] + below.offset_of(self.evidence.centre) - 2, len(offsets) + 3)
        score = np.log((mass[:, 3:] - mass[:, :-3]).clip(_SURE, 1)) + self._rivals[-1].T
        own = self.evidence.offset_of(xy)
        score[np.abs(offsets - own[:, None]) <= RIGHT + 2] = -20
        return self.strokes.mean(offsets[self.strokes.mean(score, STRETCH).argmax(axis=1)] - own, NEAR)

    def predictors(self, xy: np.ndarray) -> np.ndarray:
        """(s, k) what the correction goes by, each of about unit size. The first is a third of the uncorrected log
        odds."""
        mean, offset_of = self.strokes.mean, self.evidence.offset_of
        offset, own = offset_of(xy), self.log_odds(xy)
        moved, reshaped = np.abs(offset - offset_of(self.mapped)), np.abs(offset - offset_of(self.shape))
        is_own = np.abs(self.evidence.offsets[:, None] - offset.astype(np.float32)) <= RIGHT + 1
        barred = is_own * np.float32(EVIDENCE_RANGE[1] - EVIDENCE_RANGE[0])
        columns = [
            *(logit(part.clip(_SURE, 1 - _SURE)) / 3 for part in self._modelled(xy)),
            *(mean(own, reach) / 2 for reach in (NEAR, STRETCH, FAR)),
            *((rivals - barred).max(axis=0, initial=EVIDENCE_RANGE[0]) / 2 for rivals in self._rivals),
            np.log1p(moved / 2),
            np.log1p(reshaped / 2),
            mean(np.minimum(moved / RIGHT, 2), FAR),
            mean(np.minimum(reshaped / RIGHT, 2), FAR),
        ]
        return np.column_stack([*columns, self._context]).astype(np.float32)

    def _modelled(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The uncorrected probability, and those by the search alone and by the free courses alone."""
        by_search, by_courses = _within(self._regional, xy), _within(self.courses.below, xy)
        apart = np.interp(np.abs(self.evidence.offset_of(xy) - self.evidence.offset_of(self.shape)), (2, 6), (0, 1))
        return by_courses * self._at_shape + apart * np.minimum(by_search, 1 - self._at_shape), by_search, by_courses

    @cached_property
    def _plain_bend(self) -> np.ndarray:
        """(s,) from 0 to 1."""
        free = self.shape + self.evidence.normal * self.courses.offset[:, None]
        on_free, on_shape = (self.strokes.mean(self.log_odds(xy), 3) for xy in (free, self.shape))
        return np.interp(on_free, PLAIN_ROAD, (0, 1)) * np.interp(on_shape, PLAIN_GAP, (1, 0))

    @cached_property
    def _regional(self) -> Profiles:
        return self.posterior.across(self.mapped, self.evidence.normal)

    @cached_property
    def _at_shape(self) -> np.ndarray:
        """(s,) the probability, by the search, that the shape was displaced rightly."""
        return _within(self._regional, self.shape)

    @cached_property
    def _nearby(self) -> Profiles:
        return self.evidence.with_values(self.evidence.values.clip(*EVIDENCE_RANGE)).widened(1)

    @cached_property
    def _rivals(self) -> list[np.ndarray]:
        """(k, s) the evidence for courses parallel to the shape, over a short and a long stretch."""
        return [self.strokes.mean(self._nearby.values, reach).T.copy() for reach in (STRETCH, FAR)]

    @cached_property
    def _context(self) -> np.ndarray:
        """(s, k) the predictors that are the same for every course."""
        mean, region, around = self.strokes.mean, self.posterior.region, Neighbourhoods(self.mapped)
        staying, displaced = self.log_odds(self.mapped), self.log_odds(self.shape)
        stations = around.total(np.ones(len(staying)))
        return np.column_stack(
            [
                mean(staying, STRETCH) / 2,
                mean(staying, FAR) / 2,
                mean(displaced, FAR) / 2,
                around.total(staying) / stations / 2,
                around.total(displaced) / stations / 2,
                np.log(stations / 100),
                logit(self._at_shape.clip(_SURE, 1 - _SURE)) / 3,
                self.posterior.right[region] * 2 - 1,
                self.posterior.absent[region] * 2,
                np.log(self.posterior.drift[region]),
                np.log(self.courses.wrong_share / 0.03) / 2,
            ]
        )


def _within(cumulative: Profiles, xy: np.ndarray) -> np.ndarray:
    """(s,) the probability within `RIGHT` metres of the places. Each value sums up to the far edge of its metre."""
    low, high = cumulative.at(cumulative.offset_of(xy)[:, None] + np.array([-RIGHT - 0.5, RIGHT - 0.5])).T
    return (high - low).clip(0, 1)
