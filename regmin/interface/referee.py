"""What to do about a stalled run: mend it, call it converged, or say what is wrong."""

import math

import numpy as np

from ..core.linalg import EPS, Array, largest, norm
from ..core.model import Metric, Point, Trial
from .convergence import Convergence
from .differences import Estimate
from .objective import Objective
from .probe import Line, probe
from .sizes import variable_sizes
from .stall import Stall
from .status import Status, Stop, converged

_MARGIN = 4.0  # a gradient within this many times its own error is as good as zero
_APPROXIMATE_GTOL = 1e-3  # the most that the error of a user's gradient can excuse
_WAITS_TO_RESTART, _MOST_WAITS, _MOST_WAITS_WITH_DIFFERENCES = 2, 8, 4
_MAX_RESTARTS = 20
_MAX_MENDS = 100
_NEAR = 0.5  # a relative change in f over which a measurement of its noise still holds
_FAR = 1e8  # times the size of x0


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
        line = self._look(trial)
        if self._mend(line):
            return Resume()
        if stall is Stall.STALE:
            return None
        margin = _MARGIN * 2**waits
        if (estimate := objective.estimate) is not None:
            evidence = self._at_limit_of_differences(estimate, margin, stall is Stall.STUCK, waits)
        else:
            evidence = self._at_limit_of_gradient(line, margin)
        if evidence is None:
            patience = _MOST_WAITS if estimate is None else _MOST_WAITS_WITH_DIFFERENCES
            hopeless = stall is Stall.STUCK or line.disagrees or waits > patience
            self._disagreements += line.disagrees
            if self._extrapolate() or ((hopeless or waits > _WAITS_TO_RESTART) and self._restart()):
                return Resume()
            if not hopeless:
                return None
            evidence = self._at_limit_of_values(line)
        if stop := self._running_away():
            return stop
        if estimate is not None and estimate.blind:
            return self._flat()
        if evidence is None:
            return _wrong_gradient(line) if line.disagrees else self._stalled(trial)
        return converged(f"x is as accurate as the objective allows, as {evidence}")

    def confirm(self, success: Stop, trial: Trial | None) -> Stop | Resume:
        """Check a success whose last step cast doubt on the gradient."""
        differences = self._objective.differences
        if self._objective.estimate is not None and differences and differences.refined:
            return success
        line = self._look(trial)
        if self._objective.estimate is not None:
            return Resume() if self._mend(line) else success
        return _wrong_gradient(line) if line.disagrees else success

    def _look(self, trial: Trial | None) -> Line:
        """Probe the objective, unless the last probe still answers."""
        objective, (x, f) = self._objective, self._line_at
        point = objective.current
        near = objective.estimate is not None and abs(f - point.f) <= _NEAR * abs(f)
        if not (near or (x is point.x and f == point.f)):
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
        """Return the variables' sizes, in the proportions of their curvatures if those are known."""
        size, estimate = self._sizes(), self._objective.estimate
        if estimate is None or not (known := estimate.curvature > 0).any():
            return size
        width = 1 / np.sqrt(estimate.curvature[known])
        size[known] = width * np.min(size[known] / width)
        return size

    def _sizes(self) -> Array:
        return variable_sizes(self._objective.problem, self._objective.current.x)

    def _at_limit_of_gradient(self, line: Line, margin: float) -> str | None:
        scaled = norm(self._objective.free_gradient(self._objective.current) * self._sizes())
        if scaled <= margin * line.gradient_noise and not line.disagrees:
            return f"the scaled gradient {scaled:.2g} <= {margin:g} times its noise, {line.gradient_noise:.2g}"
        return None

    def _at_limit_of_values(self, line: Line) -> str | None:
        decrease = line.attainable_decrease()
        resolution = self._objective.resolution(self._objective.current.f)
        if line.disagrees:
            return None
        gradient = self._convergence.gradient_norm
        if abs(line.slope) < _MARGIN * line.slope_error and gradient <= _APPROXIMATE_GTOL:
            return f"`jac` is approximate, and its norm {gradient:.2g} is within its own error"
        if decrease <= resolution:
            return f"f can fall by only {decrease:.2g} <= its resolution, {resolution:.2g}"
        return None

    def _at_limit_of_differences(
        self, estimate: Estimate, margin: float, stuck: bool, waits: int
    ) -> str | None:
        point = self._objective.current
        g, resolution = (
            np.abs(self._objective.free_gradient(point)),
            self._objective.resolution(point.f),
        )
        limit = margin * (estimate.error + estimate.curvature * EPS * np.abs(point.x))
        if stuck or (waits > 1 and -self._metric.step(0.0).slope <= resolution):
            limit = np.maximum(limit, np.sqrt(2 * estimate.curvature) * math.sqrt(resolution))
        if not np.all(g <= limit):
            return None
        worst = np.where(g > 0, g / limit, 0.0).argmax()
        return f"each gradient entry is within what the noise in f hides ({g[worst]:.2g} <= {limit[worst]:.2g})"

    def _running_away(self) -> Stop | None:
        """Catch a run that stalled only because x grew too large for its own precision."""
        point, problem = self._objective.current, self._objective.problem
        growth = largest(point.x) / largest(variable_sizes(problem, problem.x0))
        rate = -float(self._objective.free_gradient(point).dot(point.x - problem.x0))
        if growth > _FAR and rate > 1e-3 * (self._objective.f0 - point.f):
            return unbounded(point)
        return None

    def _flat(self) -> Stop:
        point = self._objective.current
        return Stop(
            Status.STALLED,
            f"Every finite difference vanished: f = {point.f:.6g} changes by no more than its noise, "
            f"{self._objective.noise.at(point.f):.2g}, around x. Start elsewhere, supply `jac`, or "
            "leave `eps` and `finite_diff_rel_step` unset.",
        )

    def _stalled(self, trial: Trial | None) -> Stop:
        convergence = self._convergence
        if trial is not None and not math.isfinite(self._objective.latest.f):
            advice = "f is NaN or infinite just beyond x: pass `bounds` or change the variables"
        else:
            advice = "Check the gradient, and that f is smooth here, or set `x_scale` or `noise`"
        return Stop(
            Status.STALLED,
            f"No step makes progress, and nothing shows that x is stationary (gradient norm "
            f"{convergence.gradient_norm:.2g}, tolerance {convergence.gtol:g}). {advice}.",
        )


def unbounded(point: Point) -> Stop:
    """Return the verdict on a run that goes off without limit."""
    return Stop(
        Status.UNBOUNDED,
        f"The objective seems to be unbounded below: f = {point.f:.3g} and still falling, with x as "
        f"large as {largest(point.x):.3g}. Check its sign, or add `bounds` or a penalty.",
    )


def _wrong_gradient(line: Line) -> Stop:
    return Stop(
        Status.WRONG_GRADIENT,
        f"The gradient disagrees with the objective: along a short step `jac` predicts a change of "
        f"{line.slope:.3g}, but the values give {line.slope_by_values:.3g}, over 10% apart. Check "
        "the gradient with scipy.optimize.check_grad, or leave `jac` out.",
    )
