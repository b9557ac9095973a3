"""Watches the trials, has `decide` rule on a run that may be over, and carries the ruling out."""

from dataclasses import dataclass

import numpy as np

from ..core.linalg import EPS, Array, norm
from ..core.model import Metric, Point, Trial
from ..objective.objective import Objective
from . import messages
from .decision import Action, decide
from .evidence import Evidence, Memory
from .stall import StallWatch
from .status import Stop
from .tolerances import Convergence, Met, Tolerances

_RUNAWAY_X = 1e30  # times the size of x0
_RUNAWAY_F = 1e100  # times the size of f(x0)


@dataclass(frozen=True)
class Resume:
    """Start the loop afresh: with a new gradient, noise or metric, or from a `lower` point."""

    lower: Point | None = None


class Referee:
    """`objective` has been started."""

    def __init__(self, objective: Objective, metric: Metric, tolerances: Tolerances) -> None:
        self._objective, self._metric, self._maxiter = objective, metric, tolerances.maxiter
        self.convergence = Convergence(objective, metric, tolerances)
        self._stalls = StallWatch(objective, metric.learns)
        self._memory = Memory()
        unit = objective.problem.x_scale
        self._x_limit = _RUNAWAY_X * max(norm(objective.first.x), 1 if unit is None else norm(unit))
        self._f_limit = -_RUNAWAY_F * max(abs(objective.first.f), 1.0)

    def rejected(self, trial: Trial) -> Stop | Resume | None:
        """Rule on a trial that failed; None lets the loop go on."""
        return self._rule(trial, None) if self._stalls.rejected(trial) else None

    def arrived(self, trial: Trial | None, nit: int) -> Stop | Resume | None:
        """Rule on iterate number `nit`, which `trial` led to unless the run begins or resumes."""
        objective, convergence = self._objective, self.convergence
        point = objective.current
        if (met := convergence.test(point, trial)) and (ruling := self._rule(trial, met)):
            leaves = isinstance(ruling, Resume) and ruling.lower is not None
            return self.out_of_iterations() if leaves and nit >= self._maxiter else ruling
        if not nit & (nit - 1):  # the first steps are the longest
            objective.scales.visit(point.x)
        if point.f < self._f_limit or (not nit % 8 and norm(point.x) > self._x_limit):
            return messages.unbounded(point)
        if nit >= self._maxiter:
            return self.out_of_iterations()
        if trial and self._stalls.accepted(trial, convergence.gradient_norm):
            return self._rule(trial, None)
        return None

    def out_of_iterations(self) -> Stop:
        """Return the verdict at `maxiter`."""
        return self.over_budget(
            f"Maximum number of iterations has been exceeded (maxiter = {self._maxiter:g}). "
            "Raise `maxiter`"
        )

    def over_budget(self, reason: str) -> Stop:
        """Return the verdict at any limit."""
        return messages.over_budget(reason, self.convergence.gradient_norm, self.convergence.gtol)

    def _rule(self, trial: Trial | None, met: Met | None) -> Stop | Resume | None:
        objective, metric = self._objective, self._metric
        evidence = Evidence(self.convergence, self._memory, trial, met, self._stalls.waits)
        action = decide(evidence)
        if action is Action.GO_ON:
            return None
        if action is Action.ADAPT:
            self._adapt(evidence)
        elif action is Action.EXTRAPOLATE:
            assert objective.differences is not None
            objective.differences.extrapolate()
            objective.refine()
        elif action is Action.RESTART:
            self._memory.restart_f = objective.current.f
            # The rounding error of one variable must not swamp the steps of the others.
            muted = np.where(evidence.at_rounding, EPS, 1.0)
            metric.restart(objective.current, muted * self._restart_sizes())
        elif action is not Action.LEAVE:
            return messages.verdict(action, evidence, objective, self.convergence)
        self._memory.mends += 1
        self._stalls.resume()
        return Resume(evidence.finding.lower if action is Action.LEAVE else None)

    def _adapt(self, evidence: Evidence) -> None:
        """Take the differences afresh, and forget a metric that has learnt from their errors."""
        objective = self._objective
        if objective.estimate is not None:
            before, misread = objective.current.g, evidence.noise_rose or evidence.blind
            objective.refine()
            if misread and norm(objective.current.g - before) > 0.5 * norm(before):
                self._metric.restart(objective.current, self._restart_sizes())

    def _restart_sizes(self) -> Array:
        """Return the variables' extents, in proportions set by their curvatures where known."""
        objective = self._objective
        size, estimate = objective.scales.move(objective.current.x, 1.0), objective.estimate
        if estimate is None:
            return size
        size = np.maximum(size, estimate.step)
        if (known := estimate.curvature > 0).any():
            width = 1 / np.sqrt(estimate.curvature[known])
            size[known] = width * np.median(size[known] / width)
        return size
