"""What to do about a stalled run: mend it, call it converged, or say what is wrong."""

import math

import numpy as np

from ..core.linalg import Array, largest, norm
from ..core.model import Metric, Trial
from ..objective.objective import Objective
from ..objective.sizes import variable_sizes
from . import failures
from .convergence import Convergence
from .precision import differences_are_noise, gradient_is_noise, nothing_to_gain
from .probe import Line, probe
from .stall import Stall
from .status import Stop, converged

_MARGIN = 4.0  # a gradient within this many times its own error is as good as zero
_WAITS_TO_RESTART, _MOST_WAITS, _MOST_WAITS_WITH_DIFFERENCES = 2, 8, 4
_MAX_RESTARTS = 20
_MAX_MENDS = 100
_NEAR = 0.5  # a relative change in f over which a measurement of its noise still holds
_SLIGHT = 1e-2  # of the whole fall in f
_FAR = 1e6  # times the size of x0


class Resume:
    """The gradient, the noise or the metric has changed: start the loop afresh."""


class Referee:
    """Spends a few evaluations to find out why there is no progress."""

    def __init__(self, objective: Objective, metric: Metric, convergence: Convergence) -> None:
        self._objective, self._metric, self._convergence = objective, metric, convergence
        self._restarts = self._mends = self._disagreements = 0
        self._restart_f = math.inf
        self._line, self._line_at = Line(), (objective.current.x, math.nan)

    def resolve(self, stall: Stall, trial: Trial | None, waits: int) -> Stop | Resume | None:
        """Return a verdict, or None to let the run go on. It was found idle `waits` times."""
        objective = self._objective
        line = self._look(trial, afresh=stall is Stall.STUCK)
        if self._mend(line):
            return Resume()
        if stall is Stall.STALE:
            return None
        if evidence := self._evidence(line, stall, waits):
            return self._verdict(evidence, line, trial)
        patience = _MOST_WAITS if objective.estimate is None else _MOST_WAITS_WITH_DIFFERENCES
        hopeless = stall is Stall.STUCK or line.disagrees or waits > patience
        self._disagreements += line.disagrees
        if self._extrapolate() or ((hopeless or waits > _WAITS_TO_RESTART) and self._restart()):
            return Resume()
        if not hopeless:
            return None
        gradient_norm = self._convergence.gradient_norm
        return self._verdict(nothing_to_gain(objective, line, _MARGIN, gradient_norm), line, trial)

    def confirm(self, success: Stop, trial: Trial | None) -> Stop | Resume:
        """Check a success whose last step cast doubt on the gradient."""
        differences = self._objective.differences
        if self._objective.estimate is not None and differences and differences.refined:
            return success
        line = self._look(trial)
        if self._objective.estimate is not None:
            return Resume() if self._mend(line) else success
        return (
            failures.wrong_gradient(line.slope, line.slope_by_values) if line.disagrees else success
        )

    def _evidence(self, line: Line, stall: Stall, waits: int) -> str | None:
        objective, margin = self._objective, _MARGIN * 2**waits
        if objective.estimate is None:
            return gradient_is_noise(objective, line, margin)
        resolution = objective.resolution(objective.current.f)
        exhausted = stall is Stall.STUCK or (
            waits > 1 and -self._metric.step(0.0).slope <= resolution
        )
        return differences_are_noise(objective, objective.estimate, margin, exhausted)

    def _verdict(self, evidence: str | None, line: Line, trial: Trial | None) -> Stop:
        objective, point, convergence = self._objective, self._objective.current, self._convergence
        if not line.disagrees and self._is_running_away():
            return failures.unbounded(point)
        if objective.estimate is not None and objective.estimate.blind:
            return failures.flat(point.f, objective.noise.at(point.f))
        if evidence:
            return converged(f"x is as accurate as the objective allows, as {evidence}")
        if line.disagrees:
            return failures.wrong_gradient(line.slope, line.slope_by_values)
        return failures.stalled(
            trial, objective.met_edge, convergence.gradient_norm, convergence.gtol
        )

    def _look(self, trial: Trial | None, afresh: bool = False) -> Line:
        """Probe the objective, unless the last probe still answers."""
        objective, (x, f) = self._objective, self._line_at
        point = objective.current
        near = objective.estimate is not None and abs(f - point.f) <= _NEAR * abs(f)
        if not ((near and not afresh) or (x is point.x and f == point.f)):
            direction = -point.g if trial is None else trial.step.s
            self._line, self._line_at = probe(objective, direction), (point.x, point.f)
        return self._line

    def _mend(self, line: Line) -> bool:
        """Take up the noise just measured and refine the differences; tell whether that is news."""
        objective, differences = self._objective, self._objective.differences
        if self._mends >= _MAX_MENDS:
            return False
        change = objective.noise.learn(line.noise, objective.current.f)
        if objective.estimate is None or differences is None:
            mended = change > 1
        elif mended := change != 1 or not differences.refined:
            before, misread = objective.current.g, change > 1 or objective.estimate.blind
            objective.refine()
            after = objective.current.g
            if misread and norm(after - before) > 0.5 * norm(before):  # Q learnt from noise
                self._metric.restart(objective.current, self._restart_sizes())
        self._mends += mended
        return mended

    def _extrapolate(self) -> bool:
        """Rule out the truncation error of central differences, unless that is done."""
        differences = self._objective.differences
        if differences is None or not differences.extrapolate():
            return False
        self._objective.refine()
        return True

    def _restart(self) -> bool:
        """Rule the metric out as the cause, unless that was just tried."""
        point = self._objective.current
        gained = self._restart_f - point.f > 100 * self._objective.resolution(point.f)
        if not gained or self._restarts >= _MAX_RESTARTS or self._disagreements > 1:
            return False
        self._restarts, self._restart_f = self._restarts + 1, point.f
        return self._metric.restart(point, self._restart_sizes())

    def _restart_sizes(self) -> Array:
        """Return the variables' sizes, in proportions set by their curvatures where known."""
        size, estimate = self._objective.sizes(), self._objective.estimate
        if estimate is None or not (known := estimate.curvature > 0).any():
            return size
        width = 1 / np.sqrt(estimate.curvature[known])
        size[known] = width * np.min(size[known] / width)
        return size

    def _is_running_away(self) -> bool:
        """Catch a run that stalled only because x grew too large for its own precision."""
        objective, point, x0 = self._objective, self._objective.current, self._objective.problem.x0
        if not largest(point.x) > _FAR * largest(variable_sizes(objective.problem, x0)):
            return False
        # At a true minimizer both the gradient and the way ahead are all but flat.
        slight = _SLIGHT * (objective.f0 - point.f)
        slope = norm(objective.free_gradient(point) * point.x)
        return slope > slight or objective.displaced(0.1 * (point.x - x0)).f < point.f - slight
