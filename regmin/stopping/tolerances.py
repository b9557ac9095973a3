"""The tolerances: SciPy's where the user gives them, and by default a test that is free of units.

A gradient below 1e-5 means little if f is tiny, x is huge or the run is on a flat tail. So the
default also asks that x has little way to go, by measures that no scale or origin changes.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..core.linalg import EPS, Array, largest, norm
from ..core.model import Metric, Point, Trial
from ..objective.objective import Objective

_DEFAULT_GTOL = 1e-5  # SciPy's
XTOL = 1e-4  # of the distance still to go, relative to a variable's size
_LEVEL = 1e-3  # of f: the most that the slope may promise over a variable's whole size
_VANISHING = 1e-2  # f is on its way to 0 if at least this share of it is expected to go
_NEGLIGIBLE = 1e-10  # of f
_CREEP = 500  # trials, beyond as many again as it took to get the gradient small
_WOLFE = 0.9  # a step that leaves more of its slope than this would not end a line search


@dataclass(slots=True)
class Tolerances:
    """The options that say when to stop."""

    gtol: float | None  # None for the default test
    norm: float
    ftol: float
    xrtol: float
    xtol: float
    maxiter: float


@dataclass(slots=True)
class Met:
    """A tolerance that is met, in words."""

    evidence: str
    by_default: bool = False  # rather than one that the user gave
    on_gradient: bool = True
    gain: float = 0.0  # how much further f is expected to fall


class Convergence:
    """Decides at each iterate whether a tolerance is met."""

    def __init__(self, objective: Objective, metric: Metric, given: Tolerances) -> None:
        self.objective, self.metric, self.given = objective, metric, given
        self.gtol = _DEFAULT_GTOL if given.gtol is None else given.gtol
        self._box = objective.problem.box
        self._unit = objective.problem.x_scale if given.gtol is None else None
        self.gradient_norm = math.nan  # at the point last tested
        self._deadline, self._trusted = math.inf, True

    def test(self, point: Point, trial: Trial | None) -> Met | None:
        """Test an iterate, which `trial` led to unless the run has just begun or resumed."""
        given, box, gradient = self.given, self._box, point.g
        if box is not None:
            project = box.free if given.gtol is None else box.projected_gradient
            gradient = project(point.x, gradient)
        self.gradient_norm = self.norm(gradient)
        if self.gradient_norm <= self.gtol and (met := self._small_gradient(gradient, trial)):
            return met
        return (
            self._small_change(trial)
            if trial and (given.ftol or given.xrtol or given.xtol)
            else None
        )

    def norm(self, gradient: Array) -> float:
        """Return the norm that `gtol` applies to."""
        v = gradient if self._unit is None else gradient * self._unit
        peak, order = largest(v), self.given.norm
        if order == math.inf or not peak:
            return peak
        return peak * float(np.linalg.norm(v / peak, order))

    def _small_gradient(self, gradient: Array, trial: Trial | None) -> Met | None:
        name = "gradient" if self._box is None else "projected gradient"
        evidence = f"{name} norm {self.gradient_norm:.2g} <= {self.gtol:g}"
        if self.given.gtol is not None:
            return Met(evidence)
        if not self.gradient_norm:
            return Met(evidence, by_default=True)
        if trial is None:
            return None
        settled, gain = self._settled(gradient, trial)
        # A gradient that was small before x had settled is no witness, so ask twice in a row.
        trusted, self._trusted = self._trusted, bool(settled)
        return Met(f"{evidence}, and {settled}", True, gain=gain) if settled and trusted else None

    def _settled(self, gradient: Array, trial: Trial) -> tuple[str, float]:
        """Return the evidence, if any, that x has little way to go, and what f has left to fall."""
        objective, new, s = self.objective, trial.new, trial.step.s
        size, fall = objective.scales.size(new.x), objective.fall
        slopes, moves, removed = np.abs(gradient), np.abs(s), np.abs(new.g - trial.point.g)
        # Estimate what is left twice: by the model, and by the gradient that the step removed.
        ahead, effect = self.metric.step(0.0), removed.dot(moves)
        steps_left = slopes.dot(moves) / effect if effect else math.inf
        left = np.maximum(np.abs(ahead.s), steps_left * moves)
        gain = max(-ahead.slope, -steps_left * gradient.dot(s))
        # Each variable is judged on its own. Those that fail must hold the lesser part of the gain.
        near = np.copysign(slopes * left, XTOL * size - left).sum() >= 0

        # Both estimates miss a valley that the run has only just reached; the slope does not.
        # It cannot be small beside a minimum of 0, so excuse an f that is about 0, or soon will be.
        nil = (_LEVEL * XTOL * removed.dot(size)) ** 2 / effect
        vanishing = abs(new.f) <= max(gain / _VANISHING, nil)
        if vanishing or (
            largest(slopes * size) <= _LEVEL * fall
            and largest(slopes * np.maximum(size, np.abs(new.x))) <= _LEVEL * abs(new.f)
        ):
            if near:
                return f"the relative distance still to go is below {XTOL:g}", gain
            if gain <= min(_NEGLIGIBLE * min(abs(new.f), 1.0), XTOL / 10 * fall):  # a warm start
                return f"f has only about {gain:.2g} left to fall", gain
            if gain < EPS * min(fall, 1.0) and (vanishing or gain <= trial.resolution):
                return (
                    f"f has about {gain:.2g} left to fall, although x has not settled: the "
                    "minimum is flat, or the infimum is not attained"
                ), gain
        if gain <= trial.resolution and fall <= trial.resolution / XTOL**2 and steps_left < 1:
            return f"f has about {gain:.2g} left to fall, which it cannot resolve", gain
        if fall >= _VANISHING:  # f is not tiny, so the small gradient means something
            self._deadline = min(self._deadline, 2 * trial.k + _CREEP)
            if trial.k >= self._deadline:
                return (
                    "it has long been so, although x creeps along a flat valley",
                    math.inf,
                )
        return "", gain

    def _small_change(self, trial: Trial) -> Met | None:
        """Apply SciPy's `ftol`, `xrtol` and `xtol`, to a step that could end a line search.

        A metric that learns the curvature has to expect no more of the next step.
        """
        given, old, new, step = self.given, trial.point, trial.new, trial.step
        if new.g.dot(step.s) < _WOLFE * step.slope:
            return None
        fall, s = abs(old.f - new.f), step.s
        if self.metric.learns:
            ahead = self.metric.step(0.0)
            fall, s = max(fall, -0.5 * ahead.slope), max(s, ahead.s, key=norm)
        if given.ftol and (share := fall / max(abs(old.f), abs(new.f), 1.0)) <= given.ftol:
            evidence = f"relative reduction of f {share:.2g} <= ftol = {given.ftol:g}"
        elif given.xrtol and (share := norm(s) / (given.xrtol + norm(new.x))) <= given.xrtol:
            evidence = f"relative step {share:.2g} <= xrtol = {given.xrtol:g}"
        elif given.xtol and (mean := np.abs(s).mean()) <= given.xtol:
            evidence = f"mean step {mean:.2g} <= xtol = {given.xtol:g}"
        else:
            return None
        return Met(evidence, on_gradient=False)
