"""The thesis's two detectors of wrong stretches. Both are relative, so they need most of a network to be right."""

import numpy as np

from snakecore.geometry.graph import Graph


def high_image_energy(image: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Eq. 28: of the chosen nodes, those whose (n,) image energy is two sigma above the mean."""
    return among & (image > _level(image, among, 2))


def strained(graph: Graph, image: np.ndarray, internal: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Eq. 29: those above the mean image energy that have a neighbour one sigma above the mean internal energy."""
    tense = internal > _level(internal, among, 1)
    return among & (image > _level(image, among, 0)) & tense[graph.neighbours].any(axis=1)


def internal_energy(graph: Graph, displacement: np.ndarray) -> np.ndarray:
    """(n,) |u'|² + |u''|² of the displacement, with derivatives by the metre and by the node spacing."""
    behind, ahead = displacement[graph.neighbours.T] - displacement
    step = np.maximum(graph.share, 1.0)[:, None]
    return (((ahead - behind) / (2 * step)) ** 2 + ((ahead + behind) / step * (graph.degree == 2)[:, None]) ** 2).sum(1)


def _level(values: np.ndarray, among: np.ndarray, sigmas: float) -> float:
    chosen = values[among & np.isfinite(values)]
    return float(chosen.mean() + sigmas * chosen.std()) if len(chosen) else np.inf
