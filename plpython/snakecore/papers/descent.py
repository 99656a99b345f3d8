"""A ribbon snake's descent in an image energy."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array, diags_array

from snakecore.geometry.graph import Graph, dot, limited
from snakecore.model import Tick
from snakecore.settings import Settings
from snakecore.solver.snake import SETTLED, Shape, Snake

LEAST_VISCOSITY = 1e-5
HALF_WIDTHS = (0.25, 25.0)
"""Metres, the least and the most."""


class Energy(Protocol):
    """An image energy, with the weights that suit it."""

    alpha: float
    beta: float
    kappa: float
    iterations: int

    def first_width(self, xy: np.ndarray, stated: np.ndarray) -> np.ndarray:
        """(n,) half widths to start from, given those that the layer states or NaN."""

    def force(self, xy: np.ndarray, half_width: np.ndarray | None) -> np.ndarray:
        """(n, 3) minus the gradient by x, y and w."""


@dataclass(frozen=True)
class Descent:
    """Runs snakes on one network. All energies are per metre of line, so node spacing changes no balance."""

    graph: Graph
    shape: Shape
    stated: np.ndarray
    """(n,) the half widths that the layer or the options state, or NaN."""
    settings: Settings
    tick: Tick

    def run(self, energy: Energy, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (n, 2) displacement and (n,) half width at which the snake settles, from the displacement `start`."""
        graph, settings = self.graph, self.settings
        matrix, keeping = self._internal(energy, start)
        snake = Snake(matrix, (settings.gamma + LEAST_VISCOSITY) * graph.share, graph.fixed)
        constant, pull = (
            np.insert(keeping, 2, 0, axis=1),
            (_chosen(settings.kappa, energy.kappa) * graph.share)[:, None],
        )
        width = energy.first_width(graph.xy + start, self.stated)

        def force(state: np.ndarray) -> np.ndarray:
            return constant + pull * energy.force(
                graph.xy + state[:, :2], width + state[:, 2] if settings.ribbon else None
            )

        def constrain(before: np.ndarray, state: np.ndarray) -> np.ndarray:
            if settings.internal == "classic":
                _hold_ends(graph, before[:, :2], state[:, :2])
            return np.column_stack(
                [limited(state[:, :2], settings.search_radius), np.clip(width + state[:, 2], *HALF_WIDTHS) - width]
            )

        def is_settled(moves: np.ndarray) -> bool:
            return moves.max() < SETTLED if settings.t_stop is None else moves.sum() < settings.t_stop

        steps = int(_chosen(settings.max_iterations, energy.iterations))
        state = snake.descend(np.insert(start, 2, 0, axis=1), force, steps, self.tick, constrain, is_settled)
        return state[:, :2], width + state[:, 2] if settings.ribbon else np.full(len(graph), np.nan)

    def _internal(self, energy: Energy, rest: np.ndarray) -> tuple[csr_array, np.ndarray]:
        """A, and the (n, 2) force of the shape to keep. The options weight plain differences, as in the thesis."""
        settings, graph = self.settings, self.graph
        alpha = _chosen(settings.alpha, energy.alpha / graph.spacing**2)
        beta = _chosen(settings.beta, energy.beta / graph.spacing**4)
        stretching, bending = self.shape.stretching, self.shape.bending
        if settings.internal == "classic":
            # Eq. 15 has no first-order term at ends and junctions; there it would only shrink the network.
            stretching = diags_array(1.0 * (graph.degree == 2)) @ stretching
        alpha0, beta0 = (0.0, 0.0) if settings.internal == "classic" else (alpha, beta)
        alpha0, beta0 = _chosen(settings.alpha0, alpha0), _chosen(settings.beta0, beta0)
        mapped, first, second = graph.xy - graph.xy[0], graph.spacing**2, graph.spacing**4
        force = first * (stretching @ (alpha0 * rest + (alpha0 - alpha) * mapped))
        force += second * (bending @ (beta0 * rest + (beta0 - beta) * mapped))
        return alpha * first * stretching + beta * second * bending, force


def _chosen(option: float | None, default: float) -> float:
    return default if option is None else option


def _hold_ends(graph: Graph, before: np.ndarray, after: np.ndarray) -> None:
    """The end-node constraint (2009 paper, 2.4): a free end moves only across the line. Changes `after`."""
    ends = graph.degree == 1
    tangent = graph.tangents(graph.xy + before)[ends]
    after[ends] -= tangent * dot(after[ends] - before[ends], tangent)[:, None]
