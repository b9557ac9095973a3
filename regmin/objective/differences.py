"""Gradients by finite differences: the scheme, the steps, and an estimate of the error."""

from dataclasses import dataclass

import numpy as np

from ..core.linalg import EPS, Array, all_finite
from ..core.model import Point
from .calls import Calls
from .central_steps import StepSearch
from .problem import Problem
from .sizes import variable_sizes
from .stencil import Stencil

_CLEAR = 100.0  # times the noise: a change in f that shows a slope beyond doubt
_FINE = 1e5  # times the noise: a change in f that rules out coarser, hidden rounding
_MEMORY = 1e6  # f(x0) speaks for the size of an f that is at most this much smaller
_MAX_ROUNDS = 12
_MIN_RELATIVE_STEP = 1e3 * EPS


@dataclass(frozen=True)
class Estimate:
    """A gradient with what is known of it, variable by variable."""

    g: Array
    error: Array
    step: Array
    curvature: Array  # 0 where it is not known
    blind: bool  # whether differences that vanished in rounding may hide a slope


class Differences:
    """Forward differences until `refine` is called, and central ones after, unless told otherwise.

    Central differences measure each variable's curvature, and keep its step where noise and
    truncation balance. That frees them from the variables' units.
    """

    def __init__(self, problem: Problem, calls: Calls, f0: float) -> None:
        self._problem, self._calls, self._f0 = problem, calls, f0
        self._stencil = Stencil(problem, calls)
        self._adaptive = problem.eps is None and problem.finite_diff_rel_step is None
        self.scheme = problem.finite_diff or "2-point"
        self.refined = self.scheme != "2-point"
        self.extrapolating = False  # whether a second central difference cancels truncation
        self._central_step: Array | None = None
        self._curvature = np.zeros(problem.x0.size)
        # Whether each variable's last response was fine enough for a difference of 0 to be real.
        self._fine = np.zeros(self._stencil.movable.size, dtype=bool)

    def refine(self, point: Point, noise: float) -> Estimate:
        """Measure curvatures at `point`, and leave forward differences if that is allowed."""
        self.refined = True
        if self._problem.finite_diff is None:
            self.scheme = "3-point"
        elif self.scheme == "2-point":
            self._central(point, noise)
        return self.estimate(point, noise)

    def extrapolate(self) -> bool:
        """Move to the last and dearest scheme, and tell whether that is allowed and new."""
        allowed = self._adaptive and self.scheme == "3-point" and not self.extrapolating
        self.extrapolating |= allowed
        return allowed

    def estimate(self, point: Point, noise: float) -> Estimate:
        """Return the gradient at `point`, where f is off by about `noise`."""
        schemes = {"2-point": self._forward, "3-point": self._central, "cs": self._complex_step}
        estimate = schemes[self.scheme](point, noise)
        self._calls.njev += 1
        if not self.refined and not all_finite(estimate.g):  # the steps may be far too long
            return self.refine(point, noise)
        return estimate

    def _forward(self, point: Point, noise: float) -> Estimate:
        i, curvature = self._stencil.movable, self._curvature
        h = self._first_step(point, noise, 1 / 2)
        if self._adaptive and self._central_step is not None:
            h = np.where(noise * curvature > 0, 2 * np.sqrt(noise / curvature), self._central_step)
            h = np.maximum(h, _MIN_RELATIVE_STEP * np.abs(point.x))
        g, error, step = np.zeros((3, h.size))
        move, rise = self._stencil.chords(point, i, h[i])
        g[i], step[i] = rise / move, np.abs(move)
        error[i] = noise / step[i] + 0.5 * curvature[i] * step[i]
        self._fine = np.where(rise == 0, self._fine, np.abs(rise) <= _FINE * noise)
        blind = not (rise.any() or curvature.any()) or not (
            self.refined or self._fine[rise == 0].all()
        )
        return Estimate(g, error, step, curvature, blind and i.size > 0)

    def _central(self, point: Point, noise: float) -> Estimate:
        i, search = self._stencil.movable, self._search(point, noise)
        g, error, step, curvature, truncation = np.zeros((5, point.x.size))
        telling = np.zeros(point.x.size, dtype=bool)  # whether f showed a minimum or a slope
        for _ in range(_MAX_ROUNDS):
            fit = self._stencil.parabolas(point, i, search.h[i])
            wall = search.beside_wall(i, fit)  # x is then on a level floor, not on a slope
            g[i], truncation[i] = np.where(wall, 0.0, [fit.slope, fit.truncation])
            step[i], error[i] = fit.step, noise * fit.amplification
            curvature[i] = np.where(search.visible(fit) & ~wall, np.fmax(fit.curvature, 0.0), 0.0)
            telling[i] = (curvature[i] > 0) | (fit.high > _CLEAR * noise)
            if not (self._adaptive and (i := search.advance(i, fit)).size):
                break
        if self.extrapolating and (i := np.flatnonzero(truncation)).size:
            wide = self._stencil.parabolas(point, i, 2 * step[i])
            weight = truncation[i] / (wide.truncation - truncation[i])
            correction = weight * (g[i] - wide.slope)
            g[i] += np.where((np.abs(weight) < 1) & np.isfinite(correction), correction, 0.0)
            error *= 1.5
        self._central_step, self._curvature = search.h, curvature
        return Estimate(g, error, step, curvature, bool(step.any() and not telling.any()))

    def _search(self, point: Point, noise: float) -> StepSearch:
        least = _MIN_RELATIVE_STEP * np.abs(point.x)
        if self._adaptive and self._central_step is not None:
            h = np.maximum(self._central_step, least)
        else:
            h = self._first_step(point, noise, 1 / 3)
        f_size = max(abs(point.f), min(abs(self._f0), _MEMORY * max(abs(point.f), noise)))
        return StepSearch(h, least, variable_sizes(self._problem, point.x), f_size, noise)

    def _complex_step(self, point: Point, noise: float) -> Estimate:
        i, h = self._stencil.movable, self._first_step(point, 0.0, 2.0)
        g, zeros = np.zeros((2, h.size))
        g[i] = self._stencil.imaginary_parts(point, i, h[i]) / h[i]
        return Estimate(g, zeros, zeros, zeros, False)

    def _first_step(self, point: Point, noise: float, order: float) -> Array:
        """Return the user's step, or each variable's size times the precision of f to `order`."""
        problem, x = self._problem, point.x
        precision = min(noise / abs(point.f), 1e-4) if point.f else 0.0
        step = max(precision, self._calls.precision) ** order * variable_sizes(problem, x)
        if problem.finite_diff_rel_step is not None:
            given = problem.finite_diff_rel_step * np.abs(x)
        else:
            given = step if problem.eps is None else problem.eps
        usable = given > 0 if self.scheme == "cs" else x + given != x
        return np.where(usable, given, step)
