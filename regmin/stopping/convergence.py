"""The tolerances: SciPy's where the user gives them, and a scale-aware test by default."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.acceptance import unexplained_change
from ..core.linalg import Array, largest, norm
from ..core.model import Metric, Point, Trial
from ..objective.objective import Objective
from .settling import Settling
from .status import Stop, converged

_DEFAULT_GTOL = 1e-5  # SciPy's
_LARGE = 10.0  # by default, the gradient of a variable larger than this counts in proportion


@dataclass(slots=True)
class Tolerances:
    """The options that say when to stop."""

    gtol: float | None  # None for the default, scale-aware test
    norm: float
    ftol: float
    xrtol: float
    maxiter: float


class Convergence:
    """Decides at each iterate whether a tolerance is met."""

    def __init__(self, objective: Objective, metric: Metric, tolerances: Tolerances) -> None:
        self._tolerances = tolerances
        self._objective, self._problem = objective, objective.problem
        self._settling = Settling(objective, metric)
        self._default = tolerances.gtol is None
        self.gtol = _DEFAULT_GTOL if tolerances.gtol is None else tolerances.gtol
        self._unit = self._problem.x_scale if self._default else None
        self.gradient_norm = math.nan  # at the point last tested
        self.in_doubt = False  # whether the gradient there has to be looked into

    def test(self, point: Point, trial: Trial | None) -> Stop | None:
        """Test an iterate, which `trial` led to unless it is the start or was refined."""
        problem, given = self._problem, self._tolerances
        if self._default or problem.box is None:
            gradient = self._objective.free_gradient(point)
        else:
            gradient = problem.box.projected_gradient(point.x, point.g)
        self.in_doubt = False
        self.gradient_norm = self._norm(gradient if self._unit is None else gradient * self._unit)
        if self._default and self.gradient_norm <= self.gtol:
            self.gradient_norm = self._norm(gradient * self._weights(point))
        if not self.gradient_norm <= self.gtol:
            self._settling.passes = 0
        elif stop := self._small_gradient(point, gradient, trial):
            return stop
        return self._small_change(trial) if trial and (given.ftol or given.xrtol) else None

    def _norm(self, v: Array) -> float:
        peak, order = largest(v), self._tolerances.norm
        if order == math.inf or not peak:
            return peak
        return peak * float(np.linalg.norm(v / peak, order))

    def _weights(self, point: Point) -> Array | float:
        if not self._default:
            return 1.0
        return np.maximum(np.abs(point.x) / _LARGE, 1.0 if self._unit is None else self._unit)

    def _small_gradient(self, point: Point, gradient: Array, trial: Trial | None) -> Stop | None:
        error = 0.0
        if (estimate := self._objective.estimate) is not None:
            held = (gradient == 0) & (np.abs(point.g) > estimate.error)
            error = self._norm(np.where(held, 0.0, estimate.error) * self._weights(point))
            if error > self.gtol or estimate.blind:
                self.in_doubt = True
                return None
        name = "gradient" if self._problem.box is None else "projected gradient"
        evidence = f"{name} norm {self.gradient_norm:.2g} <= {self.gtol:g}"
        if self._default and (gradient.any() or error):
            if trial is None or not (settled := self._settling.evidence(trial, gradient)):
                return None
            evidence += f", and {settled}"
        self.in_doubt = trial is not None and self._contradicts(trial)
        return converged(evidence)

    def _contradicts(self, trial: Trial) -> bool:
        """Tell whether the last step suggests that the small gradient is not the true one."""
        allowed = 0.25 * abs(trial.decrease)
        if not self._settling.misled:
            allowed = max(allowed, self.gtol * float(np.abs(trial.step.s).sum()))
        return unexplained_change(trial) > allowed

    def _small_change(self, trial: Trial) -> Stop | None:
        """Apply L-BFGS-B's `ftol` and BFGS's `xrtol`."""
        given, old, new = self._tolerances, trial.point, trial.new
        reduction = abs(old.f - new.f) / max(abs(old.f), abs(new.f), 1.0)
        if given.ftol and reduction <= given.ftol:
            return converged(f"relative reduction of f {reduction:.2g} <= ftol = {given.ftol:g}")
        if given.xrtol:
            relative = norm(trial.step.s) / (given.xrtol + norm(new.x))
            if relative <= given.xrtol:
                return converged(f"relative step {relative:.2g} <= xrtol = {given.xrtol:g}")
        return None
