"""A dense metric blended from any source of symmetric candidates."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from ...core.blending import Blending
from ...core.linalg import Array, as_dense
from ...core.model import Point, Trial
from ...core.validation import symmetric
from .euclidean import BlendedMetric, Regularization

#: Called as ``source(x, s, y, Q)`` at each accepted point; None leaves Q as it is.
Source: TypeAlias = Callable[[Array, Array, Array, Array], Any]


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
    """O(n^3) time for each accepted step. `name` is the source's name in error messages."""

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
        self._Q = as_dense(self.first_matrix(point), point.x.size)
        self._set(self._Q)

    def blend(self, trial: Trial, y: Array) -> None:
        given = self._source(trial.new.x.copy(), trial.step.s.copy(), y, self._Q.copy())
        if given is None:
            return
        candidate = as_dense(symmetric(self._name, given, y.size), y.size)
        distance = float(np.abs(np.linalg.eigvalsh(candidate - self._Q)).max())
        lowest_candidate = float(np.linalg.eigvalsh(candidate)[0])
        beta, psi = self.blending.beta(trial.k, self.lowest, lowest_candidate, distance)
        self._Q = (1 - beta) * self._Q + beta * candidate
        self._set(self._Q, psi, beta)
