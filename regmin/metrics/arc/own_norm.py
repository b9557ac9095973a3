"""The metric of `arc`: a quasi-Newton matrix that also supplies the norm of the regularization.

With m(s) = f + g's + |s|_Q^2 / 2 + (sigma/r) |s|_Q^r, the minimizer is a multiple of -inv(Q) g.
This is regmin's extension of the paper; docs/theory.md has its proof.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.box import Box
from ...core.linalg import TINY, Array, norm
from ...core.model import Change, Metric, Point, Step, Trial
from ...core.secular import penalty, solve_diagonal

_LARGE_START = 1e3  # a variable that starts beyond this takes a first step in proportion
_RESTART_LENGTH = 0.1  # of the first step after a restart, relative to the variables' sizes
_CONCAVE_FACTOR = 0.1  # on the curvature along a step that showed none, so that steps lengthen
_MAX_CORRECTION = 3.0  # of the measured curvature by the values of f, either way
_LEAST_CORRECTION = 0.01  # a smaller one gains nothing, and brings in the rounding error of f
_RELIABLE_DECREASE = 1e3  # times the resolution of f, for that correction


@dataclass(frozen=True)
class Setting:
    """The options of `arc` that both forms of its metric take."""

    power: float
    box: Box | None
    x_scale: Array | None
    budget: float


class OwnNormMetric(Metric):
    """What the dense and the limited-memory form share: the step, the pair and the budget."""

    point: Point
    length: float  # of the unregularized step, in the norm of Q
    fraction: float  # of that step, in the latest trial

    def __init__(self, setting: Setting) -> None:
        self.power, self.box, self._setting = setting.power, setting.box, setting
        self._spent = 0.0
        self.frozen = False

    def first_seed(self, point: Point, size: Array | None = None) -> Array:
        """Return a diagonal inv(Q) whose step has length 1, or for a restart a tenth of `size`."""
        length = 1.0 if size is None else _RESTART_LENGTH
        if size is None:
            size = self._setting.x_scale
        if size is None:
            size = np.maximum(np.abs(point.x) / _LARGE_START, 1.0)
        slope = norm(size * (point.g if self.box is None else self.box.free(point.x, point.g)))
        return np.clip(size * (size * (length / slope if slope > TINY else 1.0)), 1e-300, 1e300)

    def step(self, sigma: float) -> Step:
        length = self.length
        if not (sigma and 0 < length < math.inf):
            self.fraction = 1.0
        elif self.power == 3:
            self.fraction = 2 / (1 + math.sqrt(1 + 4 * sigma * length))
        else:
            shortened = solve_diagonal(np.array([length]), np.ones(1), sigma, self.power)
            self.fraction = -float(shortened[0]) / length
        step = self.quadratic_step(sigma)
        if sigma:
            step.penalty = penalty(math.sqrt(step.curvature), sigma, self.power)
        return step

    def sigma_for(self, fraction: float) -> float:
        """Return the sigma that `step` turns into this fraction alpha of the full step.

        They are tied by alpha (1 + sigma (alpha length)^(r-2)) = 1.
        """
        alpha = np.float64(fraction)
        sigma = (1 / alpha - 1) / (alpha * self.length) ** (self.power - 2)
        return float(sigma) if sigma < 1e300 else 1e300

    def update(self, trial: Trial) -> None:
        if trial.accepted:
            if not self.frozen and trial.step.curvature > 0:
                y, sy = self._pair(trial)
                if 0 < sy < math.inf:
                    self.learn(trial.step, y, sy)
            self.prepare(trial.new)

    def _pair(self, trial: Trial) -> tuple[Array, float]:
        """Return the change y in the gradient, adjusted to what f showed, and s'y > 0."""
        old, new, step = trial.point, trial.new, trial.step
        y = new.g - old.g
        if step.bounded:  # learn nothing about the variables that did not move
            y = np.where(step.s == 0, self.times_step(step), y)
        sy = float(step.s.dot(y))
        if not sy > 0:
            y = _CONCAVE_FACTOR * self.times_step(step)
            return y, float(step.s.dot(y))
        decrease = old.f - new.f
        if decrease > _RELIABLE_DECREASE * trial.resolution:
            # Take the curvature, at the new point, of the cubic through both values and slopes.
            factor = 4 + 6 * (decrease + step.slope) / sy
            factor = min(max(factor, 1 / _MAX_CORRECTION), _MAX_CORRECTION)
            if abs(factor - 1) > _LEAST_CORRECTION:
                y *= factor
                sy *= factor
        return y, sy

    def afford(self, growth: float, shrinkage: float) -> bool:
        """Charge a change of Q, given in logarithms; refuse it for good if the budget is short."""
        cost = growth + shrinkage
        if self.frozen or not cost < math.inf:  # an overflow says nothing about the next change
            return False
        self.frozen = self._spent + cost > self._setting.budget
        if not self.frozen:
            self._spent += float(cost)
        return not self.frozen

    def note(self, kind: str, data: tuple[Any, ...], growth: float = 0.0) -> None:
        """Add a change to the journal, if there is one."""
        if self.journal is not None:
            self.journal.append(Change(kind, data, float(np.expm1(growth))))

    def facts(self) -> dict[str, Any]:
        return {"metric_spent": self._spent}

    @abstractmethod
    def quadratic_step(self, sigma: float) -> Step:
        """Return `fraction` of the full step, within the bounds and with no penalty filled in."""

    @abstractmethod
    def times_step(self, step: Step) -> Array:
        """Return Qs for the latest step."""

    @abstractmethod
    def learn(self, step: Step, y: Array, sy: float) -> None:
        """Update Q with the pair (s, y), whose s'y is positive and finite, if the budget allows."""
