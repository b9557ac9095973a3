"""The sigma rule of `arc_newton`: the least sigma that keeps the step within a radius."""

import math

import numpy as np

from ...core.linalg import norm
from ...core.model import Trial
from ..arc.sigma import OwnNormSigma, least_shortening
from .metric import NewtonMetric

_TOLERATED = 0.5  # the relative error of the quadratic model that the next step should have
_CUT, _GROWTH = 0.5, 4.0  # the limits of the radius's change after an accepted step
_WARY_GROWTH = 1.5  # after a step that came after a rejection
_FARTHEST_FIRST = 1e3  # times the size of x: a Hessian that is nearly singular is no guide


class NewtonSigma:
    """Sigma is 0 whenever the Newton step fits. With products, the rule is that of `arc`."""

    def __init__(self, metric: NewtonMetric) -> None:
        self._metric = metric
        self._other: OwnNormSigma | None = None

    def first(self) -> float:
        if self._metric.quasi is not None:
            self._other = OwnNormSigma(self._metric.quasi)
            return self._other.first()
        model = self._metric.model
        self._radius, self._rejections = 0.0, 0
        if model.free is None or model.free.definite:
            return model.sigma_for(
                _FARTHEST_FIRST * norm(model.weights * (1 + np.abs(model.point.x)))
            )
        return model.sigma_for(norm(model.weights) / math.sqrt(model.weights.size))  # about 1 long

    def next(self, trial: Trial) -> float:
        if self._metric.quasi is not None:
            return self.first() if self._other is None else self._other.next(trial)
        model, step = self._metric.model, trial.step
        length = norm(model.weights * step.s)
        wary, self._rejections = self._rejections, 0 if trial.accepted else self._rejections + 1
        if not trial.accepted:
            self._radius = min(length, self._radius or length) * self._shortening(trial)
        else:
            error = abs(1 + trial.decrease / (step.slope + 0.5 * step.curvature))
            factor = max(np.cbrt(np.divide(_TOLERATED, error)), _CUT)
            earned = length * min(factor, _WARY_GROWTH if wary else _GROWTH)
            # A step that the radius did not shorten says nothing against the radius.
            self._radius = max(earned, self._radius) if factor >= 1 and not step.sigma else earned
        return model.sigma_for(self._radius)

    def _shortening(self, trial: Trial) -> float:
        """Return where the cubic through the rejected value is least, within limits."""
        step, least = trial.step, least_shortening(self._rejections)
        cubic = -trial.decrease - step.slope - 0.5 * step.curvature
        if not 0 < cubic < math.inf:
            return least
        half = step.curvature / (6 * cubic)
        where = math.sqrt(half * half + max(-step.slope, 0.0) / (3 * cubic)) - half
        return min(where, _CUT) if where > least else least
