"""Signs that a run has stopped making progress. `referee` finds out why."""

import math
from enum import Enum

import numpy as np

from ..core.acceptance import unexplained_change
from ..core.linalg import norm
from ..core.model import Trial
from ..objective.objective import Objective

_PATIENCE_EXACT = 10  # idle trials before a look, with a gradient that is cheap and exact
_PATIENCE_DIFFERENCES = 3
_CHECK_EVERY, _MISMATCHES = 10, 5  # trials between spot checks, and failed ones in a row
_CRAWL = 1e-12  # a relative step that is close to the rounding of x
_SHRINKAGE = 100.0  # over which the rejections of a smooth objective grow markedly milder
_MAX_REJECTIONS = 2500  # in a row: more than it takes to halve a step across all of float64
_FORWARD_STEPS = 10.0  # forward differences cannot guide a step this few times their own


class Stall(Enum):
    """How sure it is that the run cannot go on as it is."""

    STALE = "stale"  # the run goes well, but the noise should be measured again
    IDLE = "idle"  # for some time, neither f nor the gradient has fallen
    SUSPECT = "suspect"  # shorter steps do no better, or the gradient is in doubt
    STUCK = "stuck"  # no other trial point is left


class StallWatch:
    """Reads the trials as they come."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._f, self._gradient = objective.current.f, math.inf
        self._idle = self._next_check = self._mismatches = self._crawls = 0
        self._mismatches_allowed = _MISMATCHES
        self.waits = 0  # how often the run was found idle since it last made progress
        self.forget_rejections()

    def forget_rejections(self) -> None:
        """Start a new series of rejections."""
        self._rejections = 0
        self._previous: tuple[float, float] | None = None  # sigma and slope
        self._reference: tuple[float, float] | None = None  # slope and relative rise in f
        self._suspected = False

    def accepted(self, trial: Trial, gradient_norm: float) -> Stall | None:
        """Note a successful trial."""
        objective, new = self._objective, trial.new
        if self._rejections:
            self.forget_rejections()
        if new is trial.point:
            return Stall.STUCK
        fell = abs(self._f - new.f) > objective.resolution(new.f)
        if fell or gradient_norm < 0.5 * self._gradient:
            self._f, self._gradient, self._idle, self.waits = new.f, gradient_norm, 0, 0
        else:
            self._idle += 1
        if (estimate := objective.estimate) is None:
            return self._out_of_patience(_PATIENCE_EXACT) or self._spot_check(trial)
        assert objective.differences is not None
        if not objective.differences.refined and (
            not fell or np.all(np.abs(trial.step.s) <= _FORWARD_STEPS * estimate.step)
        ):
            return Stall.SUSPECT
        if norm(new.g * estimate.step) <= norm(estimate.error * estimate.step):
            return Stall.SUSPECT
        stale = Stall.STALE if objective.noise.is_stale(new.f) else None
        return self._out_of_patience(_PATIENCE_DIFFERENCES) or stale

    def rejected(self, trial: Trial) -> Stall | None:
        """Note an unsuccessful trial."""
        step = trial.step
        self._rejections += 1
        repeated, self._previous = (
            self._previous == (step.sigma, step.slope),
            (step.sigma, step.slope),
        )
        if trial.new is trial.point or repeated or self._rejections > _MAX_REJECTIONS:
            return Stall.STUCK
        if self._suspected or not (step.slope < 0 and math.isfinite(trial.new.f)):
            return None
        miss = (trial.decrease + step.slope) / step.slope  # the error of the linear model
        if self._reference is None:
            self._reference = step.slope, miss
        elif _SHRINKAGE * step.slope >= self._reference[0]:
            self._suspected = miss > 0.1 * self._reference[1]
            self._reference = step.slope, miss
        return Stall.SUSPECT if self._suspected else None

    def _spot_check(self, trial: Trial) -> Stall | None:
        """Catch a wrong gradient that still lets f creep down, by sampling the steps."""
        if trial.k < self._next_check:
            return None
        self._next_check = trial.k + _CHECK_EVERY
        crawling = np.all(np.abs(trial.step.s) <= _CRAWL * np.abs(trial.new.x))
        self._crawls = self._crawls + 1 if crawling else 0
        if self._crawls > 2:
            return Stall.STUCK
        unexplained = unexplained_change(trial) > 0.1 * trial.decrease
        self._mismatches = self._mismatches + 1 if unexplained else 0
        if self._mismatches < self._mismatches_allowed:
            return None
        self._mismatches_allowed *= 2
        return Stall.SUSPECT

    def _out_of_patience(self, patience: int) -> Stall | None:
        if self._idle < patience * 2**self.waits:
            return None
        self._idle = 0
        self.waits += 1
        return Stall.IDLE
