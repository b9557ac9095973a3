"""What the paper's metrics share: a step regularized in the Euclidean norm."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ...core.blending import Blending
from ...core.inverse import Inverse
from ...core.linalg import Array, norm
from ...core.model import Change, Metric, Point, Step, Trial
from ...core.secular import penalty
from ...core.subproblem import Spectrum

_MIN_COSINE = 1e-8  # a BFGS update is skipped unless s'y exceeds this times |s||y|


@dataclass(frozen=True)
class Regularization:
    """The power r of the model, and the tolerance tau of its minimization."""

    power: float
    tau: float


class EuclideanMetric(Metric):
    """A metric for the paper's model. Subclasses keep `spectrum`, or replace `solve`."""

    point: Point
    spectrum: Spectrum

    def __init__(self, regularization: Regularization) -> None:
        self.power, self.tau = regularization.power, regularization.tau

    @property
    def lowest(self) -> float:
        """The lowest eigenvalue of Q."""
        return self.spectrum.lowest

    def prepare(self, point: Point) -> None:
        self.point = point

    def solve(self, sigma: float) -> tuple[Array, float]:
        """Return the step s and s'Qs."""
        return self.spectrum.solve(self.point.g, sigma, self.power, self.tau)

    def step(self, sigma: float) -> Step:
        s, curvature = self.solve(sigma)
        slope = float(self.point.g.dot(s))
        regularizer = penalty(norm(s), sigma, self.power)
        return Step(self.point.x + s, s, sigma, slope, curvature, regularizer)

    def update(self, trial: Trial) -> None:
        if trial.accepted:
            self.prepare(trial.new)

    def inverse(self) -> Inverse:
        inverse = self.spectrum.inverse()
        return np.full(self.point.x.size, inverse) if inverse.ndim == 0 else inverse

    def _set(self, Q: Array, psi: float = 0.0, beta: float = math.nan) -> None:
        self.spectrum = Spectrum.of(Q)
        if self.journal is not None:
            self.journal.append(Change("set", (Q,), psi, beta))


class BlendedMetric(EuclideanMetric):
    """A metric that moves towards a candidate after each accepted step, by the paper's rules."""

    def __init__(
        self, regularization: Regularization, blending: Blending, q0: Array | None
    ) -> None:
        super().__init__(regularization)
        self.blending, self._q0 = blending, q0
        if q0 is not None and not (lowest := Spectrum.of(q0).lowest) > blending.floor(0):
            raise ValueError(
                f"`q0` must have its eigenvalues above the floor a + 1 = {blending.floor(0):.7g}, "
                f"but its lowest is {lowest:.7g}. Scale it up, or leave it out."
            )

    def first_matrix(self, point: Point) -> Array:
        """Return Q_0 as a scalar, a diagonal or a matrix."""
        if self._q0 is not None:
            return self._q0
        return np.asarray(max(2 * self.blending.floor(0), norm(point.g)))

    def update(self, trial: Trial) -> None:
        if trial.accepted:
            self.prepare(trial.new)
            self.blend(trial, trial.new.g - trial.point.g)

    @abstractmethod
    def blend(self, trial: Trial, y: Array) -> None:
        """Move Q towards the candidate, given the change y in the gradient."""


def has_curvature(s: Array, y: Array) -> bool:
    """Tell whether a pair is fit for a BFGS update."""
    return bool(_MIN_COSINE * norm(s) * norm(y) < s.dot(y) < math.inf)
