"""A multiple of the identity that doubles on each rejection: arc1 without a known L."""

import numpy as np

from ...core.linalg import TINY, norm
from ...core.model import Point, Trial
from .euclidean import EuclideanMetric, Regularization

_FIRST_REACH = 100.0  # the first L is low enough to allow a step of this many times |x0|


class BacktrackingMetric(EuclideanMetric):
    """Q = q I, where q - 2 tau is an estimate of L/(1 - eta) that doubles on each rejection.

    No trial fails once q meets Condition 2, so where L exists it doubles finitely often.
    """

    def __init__(self, regularization: Regularization, q0: float | None) -> None:
        super().__init__(regularization)
        self._q0 = q0

    def start(self, point: Point, psi: float = 0.0) -> None:
        estimate = norm(point.g) / (_FIRST_REACH * max(1.0, norm(point.x)))
        floor = 2 * self.tau
        self._set(np.asarray(self._q0 or floor + max(estimate, 1e-6 * floor, TINY)), psi)

    def update(self, trial: Trial) -> None:
        super().update(trial)
        if not trial.accepted and (doubled := 2 * (self.lowest - self.tau)) < np.inf:
            self._set(np.asarray(doubled), psi=1.0)
