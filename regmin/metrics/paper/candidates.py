"""A dense metric blended from any source of symmetric candidates."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy

from ...core.blending import Blending
from ...core.linalg import Array, as_dense
from ...core.model import Point, Trial
from ...core.validation import symmetric
from .euclidean import BlendedMetric, Regularization

#: Called as ``source(x, s, y, Q)`` at each accepted point; None leaves Q as it is.
Source: TypeAlias = Callable[[Array, Array, Array, Any], Any]
_SHOWN_DENSE = 5000  # above this order, a source is shown a diagonal Q as a sparse array


def strategy_source(strategy: HessianUpdateStrategy, n: int) -> Source:
    """Return the candidates of one of SciPy's quasi-Newton strategies, which is left untouched."""
    strategy = deepcopy(strategy)
    strategy.initialize(n, "hess")

    def source(x: Array, s: Array, y: Array, Q: Array) -> Any:
        if not y.any():  # SciPy would warn, and skip the update
            return None
        strategy.update(s, y)
        return strategy.get_matrix()

    return source


class CandidateMetric(BlendedMetric):
    """Q is a scalar or a diagonal for as long as the candidates are, and then takes O(n^3) time.

    `name` is the source's name in error messages.
    """

    def __init__(
        self,
        regularization: Regularization,
        blending: Blending,
        q0: Array | None,
        source: Source,
        name: str,
    ) -> None:
        super().__init__(regularization, blending, q0)
        self._source, self._name = source, name

    def start(self, point: Point) -> None:
        self._Q = self.first_matrix(point)
        self._set(self._Q)

    def blend(self, trial: Trial, y: Array) -> None:
        n, Q = y.size, self._Q
        if Q.ndim == 2 or n <= _SHOWN_DENSE:
            shown = as_dense(Q, n).copy()
        else:
            shown = sparse.dia_array((np.full((1, n), Q), [0]), shape=(n, n))
        given = self._source(trial.new.x.copy(), trial.step.s.copy(), y, shown)
        if given is None:
            return
        candidate = symmetric(self._name, given, n)
        if 2 in (Q.ndim, candidate.ndim):
            self._Q, candidate = as_dense(Q, n), as_dense(candidate, n)
        distance = float(np.abs(_eigenvalues(candidate - self._Q)).max())
        lowest_candidate = float(_eigenvalues(candidate).min())
        beta, psi = self.blending.beta(trial.k, self.lowest, lowest_candidate, distance)
        self._Q = np.asarray((1 - beta) * self._Q + beta * candidate)
        self._set(self._Q, psi, beta)


def _eigenvalues(matrix: Array) -> Any:
    return np.linalg.eigvalsh(matrix) if matrix.ndim == 2 else matrix
