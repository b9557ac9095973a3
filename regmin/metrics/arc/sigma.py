"""The sigma rule of `arc`, which has no units of its own."""

import math

from ...core.model import Trial
from .metric import OwnNormMetric

_GOOD_RATIO, _POOR_RATIO = 0.5, 0.1
_GROWTH, _CUT = 4.0, 0.5  # of the radius, after a good and a poor step
_LEAST_SHORTENING, _MOST_SHORTENING, _MOST_SHORTENING_EVER = 0.5, 0.1, 1e-4


class OwnNormSigma:
    """Choose the sigma that keeps the step within a radius, in the norm of Q.

    Sigma is 0 whenever the full quasi-Newton step fits.
    """

    def __init__(self, metric: OwnNormMetric) -> None:
        self._metric = metric

    def first(self) -> float:
        self._radius, self._rejections = math.inf, 0
        return 0.0

    def next(self, trial: Trial) -> float:
        metric = self._metric
        if not trial.accepted:
            self._radius = math.inf
            self._rejections += 1
            return metric.sigma_for(metric.fraction * self._shortening(trial))
        self._rejections = 0
        taken = math.sqrt(trial.step.curvature)
        if not trial.rho > _POOR_RATIO:
            self._radius = _CUT * taken
        elif trial.step.sigma or not trial.step.bounded:  # else a bound alone made the step short
            earned = _GROWTH * taken if trial.rho > _GOOD_RATIO else taken
            self._radius = max(earned, self._radius) if self._radius < math.inf else earned
        return (
            metric.sigma_for(self._radius / metric.length) if metric.length > self._radius else 0.0
        )

    def _shortening(self, trial: Trial) -> float:
        """Return where the parabola through the rejected value is least, within limits.

        The lower limit falls as rejections mount, to cross many orders of magnitude quickly.
        """
        least = max(_MOST_SHORTENING ** min(max(self._rejections - 1, 1), 9), _MOST_SHORTENING_EVER)
        excess = -trial.decrease - trial.step.slope
        if not 0 < excess < math.inf:
            return least
        return min(max(-0.5 * trial.step.slope / excess, least), _LEAST_SHORTENING)
