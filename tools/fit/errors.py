"""Maps with known errors, made from right ones. Vertices that lines share stay shared."""

import numpy as np
import shapely

from pgsnakes._synthetic.creek import generalised
from snakecore.model import Ties


def misplaced(lines: np.ndarray, error: str, seed: int) -> np.ndarray:
    """`error` is a name and its metres, such as `warp 8`."""
    name, *sizes = error.split()
    errors = {
        "right": lambda *_: lines,
        "shift": _shift,
        "warp": _warp,
        "smoothed": _smoothed,
        "sketch": _sketch,
        "bulges": _bulges,
    }
    return errors[name](lines, np.random.default_rng([seed, len(lines)]), *map(float, sizes))


def ties_of(lines: np.ndarray) -> Ties:
    """Lines are joined where they share a vertex."""
    xy, feature = shapely.get_coordinates(lines, return_index=True)
    _, junction, count = np.unique(xy, axis=0, return_inverse=True, return_counts=True)
    position, tied = np.arange(len(xy)) - np.searchsorted(feature, feature), count[junction] > 1
    return Ties(junction[tied], feature[tied], 0 * feature[tied], position[tied].astype(float))


def _shift(lines: np.ndarray, rng: np.random.Generator, metres: float) -> np.ndarray:
    move = metres * _directions(rng, 1)
    return shapely.transform(lines, lambda xy: xy + move)


def _warp(lines: np.ndarray, rng: np.random.Generator, rms: float) -> np.ndarray:
    """By a dozen plane waves, 280 to 1100 m long."""
    waves = _directions(rng, 12) * 2 * np.pi / np.exp(rng.uniform(np.log(280), np.log(1100), (12, 1)))
    phases, moves = rng.uniform(0, 2 * np.pi, 12), _directions(rng, 12) * rms / np.sqrt(6)
    return shapely.transform(shapely.segmentize(lines, 20), lambda xy: xy + np.cos(xy @ waves.T + phases) @ moves)


def _smoothed(lines: np.ndarray, rng: np.random.Generator, sigma: float, rms: float) -> np.ndarray:
    """As on a small-scale sheet: the bends are cut, and the whole is warped."""
    return _warp(np.array([generalised(line, sigma) for line in lines]), rng, rms)


def _sketch(lines: np.ndarray, rng: np.random.Generator, tolerance: float, rms: float) -> np.ndarray:
    """With few vertices, each of which is off on its own unless another lies close to it."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    places, place, count = np.unique(xy @ [1, 1j], return_inverse=True, return_counts=True)
    kept = (count > 1) | np.isin(places, shapely.get_coordinates(shapely.simplify(lines, tolerance)) @ [1, 1j])
    alike = np.exp(-((np.abs(places[kept, None] - places[kept]) / 20) ** 2))
    places[kept] += alike @ (rng.normal(0, rms / 2**0.5, (kept.sum(), 2)) @ [1, 1j]) / np.sqrt((alike**2).sum(axis=1))
    moved = places[place[kept[place]]]
    return shapely.linestrings(moved.real, moved.imag, indices=line[kept[place]])


def _bulges(lines: np.ndarray, rng: np.random.Generator, metres: float) -> np.ndarray:
    """A right map that bulges to one side about every 500 m, by up to so many metres and over 80 to 200 m."""
    length = shapely.length(lines)
    chosen = lines[rng.choice(len(lines), round(length.sum() / 500) + 1, p=length / length.sum())]
    at = rng.uniform(0, shapely.length(chosen) - 0.1)
    centre, ahead = (shapely.get_coordinates(shapely.line_interpolate_point(chosen, at + step)) for step in (0, 0.1))
    moves = (
        (ahead - centre)[:, ::-1]
        * [-10, 10]
        * (metres * rng.uniform(0.5, 1, len(at)) * rng.choice([-1, 1], len(at)))[:, None]
    )
    radius = rng.uniform(40, 100, len(at))

    def bulged(xy: np.ndarray) -> np.ndarray:
        share = np.maximum(1 - (np.linalg.norm(xy[:, None] - centre, axis=2) / radius) ** 2, 0) ** 2.5
        return xy + share @ moves / np.maximum(share.sum(axis=1, keepdims=True), 1)

    return shapely.transform(shapely.segmentize(lines, 15), bulged)


def _directions(rng: np.random.Generator, count: int) -> np.ndarray:
    angle = rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([np.cos(angle), np.sin(angle)])
