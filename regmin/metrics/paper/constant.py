"""A constant matrix, the paper's simplest way to meet Condition 1."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...core.inverse import Inverse, SolvedInverse
from ...core.linalg import Array
from ...core.model import Change, Point
from ...core.subproblem import Krylov, Spectrum
from .euclidean import EuclideanMetric, Regularization


class ConstantMetric(EuclideanMetric):
    """A scalar, diagonal or dense Q, whose eigenvalues are at least `floor` and above 2 tau."""

    def __init__(self, regularization: Regularization, Q: Array, floor: float) -> None:
        super().__init__(regularization)
        self._Q = Q
        self.spectrum = Spectrum.of(Q)
        _require_floor(self.lowest, floor, self.tau)

    def start(self, point: Point) -> None:
        if self.journal is not None:
            self.journal.append(Change("set", (self._Q,)))


class OperatorMetric(EuclideanMetric):
    """A sparse or operator Q. Its floor is checked on the Ritz values as they come."""

    def __init__(self, regularization: Regularization, Q: LinearOperator, floor: float) -> None:
        super().__init__(regularization)
        self._Q, self._floor = Q, floor

    @property
    def lowest(self) -> float:
        return max(self._floor, 2 * self.tau)  # all that is known

    def start(self, point: Point) -> None:
        if self.journal is not None:
            self.journal.append(Change("set", (self._Q,)))

    def prepare(self, point: Point) -> None:
        self.point = point
        self._krylov = Krylov(self._Q, point.g)

    def solve(self, sigma: float) -> tuple[Array, float]:
        solution = self._krylov.solve(sigma, self.power, self.tau)
        _require_floor(self._krylov.spectrum.lowest, self._floor, self.tau)
        return solution

    def inverse(self) -> Inverse:
        return SolvedInverse(self._Q, np.ones(self._Q.shape[0]))


def _require_floor(lowest: float, floor: float, tau: float) -> None:
    if not (lowest > 2 * tau and lowest >= floor * (1 - 1e-12)):
        need = f"at least a = {floor:.7g}" if floor > 2 * tau else f"above 2*tau = {2 * tau:g}"
        raise ValueError(
            f"`metric` must be positive definite, with eigenvalues {need}, but has one of "
            f"{lowest:.7g} or less. Add a multiple of the identity to it."
        )
