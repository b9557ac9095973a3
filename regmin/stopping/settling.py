"""The part of the default stopping test that does not depend on the units of f or x.

A gradient below 1e-5 means little if f is tiny, x is huge or the run is on a flat tail.
"""

import math

import numpy as np

from ..core.acceptance import unexplained_change
from ..core.linalg import EPS, Array, largest, norm
from ..core.model import Metric, Trial
from ..objective.objective import Objective

_XTOL = 1e-4  # of the distance still to go, relative to the size of x
_LONG_STEP = 1e-2  # relative to the size of x
_RELATIVE_GTOL = 1e-3  # of the gradient, relative to the sizes of x and f
_VANISHING = 1e-2  # f is on its way to 0 if at least this share of it is expected to go
_NIL_DISTANCE = 1e-7  # f is as good as 0 if it would rise by as much over this relative distance
_ORDINARY_FALL = 1e-2  # of f since the start
_GRACE = 500  # trials, beyond as many again as it took to get the gradient small
_CONFIRMATIONS = 3  # passes in a row, where one is not to be trusted


class Settling:
    """Looks, at iterates whose gradient is small, for evidence that x has little way to go."""

    def __init__(self, objective: Objective, metric: Metric) -> None:
        self._objective, self._problem, self._metric = objective, objective.problem, metric
        self.passes = 0  # in a row
        self._deadline = math.inf
        self.misled = False  # whether the gradient has been small while x was far from settled

    def evidence(self, trial: Trial, gradient: Array) -> str | None:
        """Return the evidence at the new point, whose free `gradient` is given, if there is any."""
        old, new, s = trial.point, trial.new, trial.step.s
        size = self._size(new.x)
        moved = largest(s / size)
        # Estimate what is left twice: by the model, and by the gradient that the step removed.
        ahead = self._metric.step(0.0)
        removed = norm(np.where(gradient != 0, new.g - old.g, 0.0))
        steps_left = norm(gradient) / removed if removed else math.inf if gradient.any() else 0.0
        distance = max(largest(ahead.s / size), steps_left * moved)
        gain = max(-ahead.slope, -steps_left * float(gradient.dot(s)))

        # Both estimates miss a valley that the run has only just reached; this test does not.
        fallen = self._objective.f0 - new.f
        f_size = min(abs(new.f), fallen) if self.misled else abs(new.f)
        # A variable that started at 0 may be as large as any other.
        outer_size = np.where(self._problem.x0 == 0, largest(size), size)
        level = largest(gradient * outer_size) <= _RELATIVE_GTOL * f_size
        # It cannot hold where the minimum is 0, so excuse an f that is about 0, or soon will be.
        nil = np.divide(removed, norm(s)) * (_NIL_DISTANCE * norm(size)) ** 2
        level |= abs(new.f) <= max(gain / _VANISHING, nil)
        if fallen >= _ORDINARY_FALL:  # f is not tiny, so the small gradient means something
            self._deadline = min(self._deadline, 2 * trial.k + _GRACE)
            if trial.k >= self._deadline:
                return (
                    "it has been that small for long, although x still creeps along a flat valley"
                )
        negligible = EPS * min(1.0, fallen)  # ends a run whose infimum is not attained
        if not (level and (distance <= _XTOL or gain < negligible)):
            self.passes = 0
            self.misled |= distance > _LONG_STEP
            return None

        self.passes += 1
        leap = moved > _LONG_STEP and unexplained_change(trial) > 0.01 * trial.decrease
        if (self.misled or leap) and self.passes < _CONFIRMATIONS:
            return None
        if distance <= _XTOL:
            return f"the relative distance still to go is about {distance:.2g} <= {_XTOL:g}"
        return f"f has about {gain:.2g} < {negligible:.2g} left to fall"

    def _size(self, x: Array) -> Array:
        """Return |x|, but at least 1 unless the whole problem is smaller than that."""
        least = self._problem.x_scale
        if least is None:
            least = np.asarray(min(1.0, max(largest(x), largest(self._problem.x0))) or 1.0)
        return np.maximum(np.abs(x), least)
