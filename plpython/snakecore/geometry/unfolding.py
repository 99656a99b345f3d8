"""The remedy where a displacement folds geometry over: there it becomes a plain translation, which folds nothing."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.graph import norm

FIRST_RADIUS = 2.0
"""Metres. The translation holds within a place's radius, and has faded out at three times that."""


@dataclass
class Unfolding:
    """The places that have needed it."""

    places: list[tuple[np.ndarray, float, np.ndarray]] = field(default_factory=list)
    """The (2,) centre before the move, the radius, and the (2,) translation."""

    def add(self, xy: np.ndarray, displacement: np.ndarray) -> None:
        """Takes (n, 2) folds and how they moved. A fold that an earlier place did not mend gets a wider one."""
        earlier = len(self.places)
        for centre, move in zip(xy, displacement, strict=True):
            if all(np.hypot(*(centre - other)) > radius for other, radius, _ in self.places[earlier:]):
                near = [
                    radius for other, radius, _ in self.places[:earlier] if np.hypot(*(centre - other)) < 3 * radius
                ]
                self.places.append((centre, 2 * max(near, default=FIRST_RADIUS / 2), move))

    def apply(self, xy: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        """The (n, 2) displacement of these points, with the translations blended in."""
        if not self.places:
            return displacement
        result, tree = displacement.copy(), KDTree(xy)
        for centre, radius, move in self.places:
            near = tree.query_ball_point(centre, 3 * radius)
            share = np.clip(1.5 - norm(xy[near] - centre) / (2 * radius), 0, 1)[:, None]
            result[near] += (move - result[near]) * share
        return result

    def nearest(self, xy: np.ndarray) -> list[int]:
        """The nearest of the (n, 2) points to each place that affects any, each once."""
        distances = ((norm(xy - centre), radius) for centre, radius, _ in self.places)
        return sorted({int(distance.argmin()) for distance, radius in distances if distance.min() < 3 * radius})
