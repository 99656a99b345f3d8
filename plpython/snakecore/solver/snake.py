"""The network snake with a rigid shape model (thesis Eq. 13-16), on a sparse factorisation."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from snakecore.geometry import sparse
from snakecore.geometry.graph import Graph, norm
from snakecore.model import Tick

SETTLED = 0.002
"""Metres: a step in which no node moves farther ends a descent."""
SHORTEST_EDGE = 0.5
"""Shorter edges count as this long, which keeps the matrix well conditioned."""


class Shape:
    """The internal energy's two terms, integrated over metres. Nothing is smoothed across a junction (Eq. 15)."""

    def __init__(self, graph: Graph, rigidity: np.ndarray | float = 1.0):
        """`rigidity` (n,) weights the bending at each node."""
        (a, b), node = graph.edges.T, np.arange(len(graph))
        weight = np.tile(1 / np.maximum(graph.edge_length, SHORTEST_EDGE), 2)
        values = np.concatenate([np.bincount(np.concatenate([a, b]), weight, len(graph)), -weight])
        rows, columns = np.concatenate([node, a, b]), np.concatenate([node, b, a])
        self.stretching = sparse.matrix(values, rows, columns, (len(graph),) * 2)
        """The matrix of the integral of |v'|²."""
        per_metre = rigidity * (graph.degree == 2) / np.maximum(graph.share, SHORTEST_EDGE)
        self.bending = self.stretching @ sparse.matrix(values * per_metre[rows], rows, columns, (len(graph),) * 2)
        """The matrix of the integral of |v''|²."""


class Snake:
    """Eq. 14 in terms of the displacement u = v - v⁰, which keeps large coordinates from costing precision:

    u' = (A + gamma I)⁻¹ (gamma u + force), where `force` holds (A⁰ - A) v⁰ and the image's pull.
    """

    def __init__(self, matrix: csr_array, viscosity: np.ndarray, fixed: np.ndarray, springs: np.ndarray | float = 0):
        """`springs` (n,) is added to the diagonal of A."""
        self._free = ~fixed[:, None]
        self._viscosity = viscosity[:, None]
        entries, node = matrix.tocoo(), np.arange(len(fixed))
        values = np.r_[entries.data * ~(fixed[entries.row] | fixed[entries.col]), viscosity + springs + fixed]
        system = csc_array((values, (np.r_[entries.row, node], np.r_[entries.col, node])), matrix.shape)
        self._solve = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=1).solve

    def step(self, displacement: np.ndarray, force: np.ndarray) -> np.ndarray:
        """The next (n, d) displacement. Fixed nodes have none."""
        return self._solve((self._viscosity * displacement + force) * self._free)

    def descend(
        self,
        start: np.ndarray,
        force: Callable[[np.ndarray], np.ndarray],
        steps: int,
        tick: Tick,
        constrain: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda _, after: after,
        is_settled: Callable[[np.ndarray], bool] = lambda moves: moves.max() < SETTLED,
    ) -> np.ndarray:
        """The last (n, d) state. `constrain` takes the states before and after a step, and `is_settled` its moves."""
        state = start
        for _ in range(steps):
            tick()
            before, state = state, constrain(state, self.step(state, force(state)))
            if is_settled(norm(state - before)):
                break
        return state
