"""The blended diagonal of the BFGS update: arc4."""

import numpy as np

from ...core.bfgs import diagonal_update
from ...core.linalg import Array, all_finite, largest
from ...core.model import Point, Trial
from .euclidean import BlendedMetric, has_curvature


class DiagonalBFGS(BlendedMetric):
    """A diagonal Q, in O(n) time and memory."""

    def start(self, point: Point) -> None:
        self._set(np.full(point.x.size, self.first_matrix(point)))

    def blend(self, trial: Trial, y: Array) -> None:
        s, d = trial.step.s, self.spectrum.values
        if not has_curvature(s, y):
            return
        candidate = diagonal_update(d, s, y, float(s.dot(y)))
        if all_finite(candidate):
            lowest_candidate, distance = float(candidate.min()), largest(candidate - d)
            beta, psi = self.blending.beta(trial.k, self.lowest, lowest_candidate, distance)
            self._set((1 - beta) * d + beta * candidate, psi, beta)
