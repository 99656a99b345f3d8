"""The displacements that the search chooses from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Labels:
    """A square grid (north, east) of displacements about zero, of which those within `radius` are allowed."""

    radius: float
    step: float = 2.0

    @cached_property
    def axis(self) -> np.ndarray:
        count = max(int(self.radius / self.step), 1)
        return (np.arange(-count, count + 1) * self.step).astype(np.float32)

    @property
    def size(self) -> int:
        return len(self.axis)

    @property
    def reach(self) -> float:
        return float(self.axis[-1])

    @cached_property
    def length(self) -> np.ndarray:
        """(size, size)"""
        return np.hypot(self.axis[:, None], self.axis)

    @cached_property
    def vectors(self) -> np.ndarray:
        """(2, size * size) east and north."""
        return np.stack(np.meshgrid(self.axis, self.axis)).reshape(2, -1)

    @cached_property
    def barred(self) -> np.ndarray:
        """(size, size) infinite beyond the radius, else 0."""
        return np.where(self.length > self.radius, np.float32(np.inf), np.float32(0))

    def about(self, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each label minus each of (n, 2) displacements: east as (n, 1, size), and north as (n, size, 1)."""
        east, north = self.axis - centre.T.astype(np.float32)[:, :, None]
        return east[:, None, :], north[:, :, None]

    def projected(self, centre: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """(n, size, size) how far each label is from `centre` along the (n, 2) unit vectors, signed."""
        east, north = self.about(centre)
        x, y = direction.T.astype(np.float32)[:, :, None, None]
        return east * x + north * y

    def displacement(self, chosen: np.ndarray) -> np.ndarray:
        """(n, 2) east and north of flat label indices."""
        return np.column_stack([self.axis[chosen % self.size], self.axis[chosen // self.size]]).astype(float)

    def nearest(self, displacement: np.ndarray) -> np.ndarray:
        """The flat indices of the labels nearest to (..., 2) displacements."""
        index = np.clip(np.round(displacement / self.step).astype(int) + self.size // 2, 0, self.size - 1)
        return index[..., 1] * self.size + index[..., 0]
