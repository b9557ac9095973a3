"""Gradients by finite differences: the scheme, the steps, and an estimate of the error."""

from dataclasses import dataclass

import numpy as np

from ..core.linalg import EPS, Array, all_finite
from ..core.model import Point
from .calls import Calls
from .options import Problem
from .sizes import variable_sizes
from .stencil import Parabolas, Stencil

_VISIBLE = 15.0  # times the noise: a smaller second difference is not a measurement
_RESOLVED = 60.0  # times the noise: the least second difference to aim for,
_STEEP = 1e3  # unless the first difference is this many times the noise
_STEP_SLACK = 5.0  # a step within this factor of the best is not worth more calls
_LENGTHEN, _SHORTEN = 30.0, 1e-3  # the most that a step changes in one round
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
        blind = not (rise.any() or curvature.any()) if self.refined else not rise.all()
        return Estimate(g, error, step, curvature, blind and i.size > 0)

    def _central(self, point: Point, noise: float) -> Estimate:
        i, size = self._stencil.movable, variable_sizes(self._problem, point.x)
        least = _MIN_RELATIVE_STEP * np.abs(point.x)
        if self._adaptive and self._central_step is not None:
            h = np.maximum(self._central_step, least)
        else:
            h = self._first_step(point, noise, 1 / 3)
        g, error, step, curvature, truncation, flat_rounds = np.zeros((6, h.size))
        seen = not i.size
        for _ in range(_MAX_ROUNDS):
            fit = self._stencil.parabolas(point, i, h[i])
            vanished = np.maximum(-fit.low, fit.high) <= noise
            seen |= not vanished.all()
            # Where f stays flat on one side as the step lengthens, x is on a floor by a wall.
            wall = (
                (flat_rounds[i] > 0) & (np.abs(fit.low) <= noise) & (fit.high > _RESOLVED * noise)
            )
            floor = wall & (flat_rounds[i] == 2)
            flat_rounds[i] = np.where(wall, 2, vanished)
            visible = np.abs(fit.curvature) * fit.step**2 > _VISIBLE * noise
            g[i], error[i] = np.where(wall, 0.0, fit.slope), noise * fit.amplification
            step[i], curvature[i] = fit.step, np.where(visible & ~wall, fit.curvature, 0.0)
            truncation[i] = np.where(wall, 0.0, fit.truncation)
            if not self._adaptive:
                break
            least[i] = np.where(vanished, _LENGTHEN * fit.step, least[i])
            factor = self._step_factor(point, noise, fit, visible, size[i])
            factor = np.where(floor, 1.0, np.where(wall, _LENGTHEN, factor))
            best = np.minimum(np.maximum(fit.step * factor, least[i]), np.maximum(size[i], 1.0))
            again = (best > np.where(visible, _STEP_SLACK, 1.5) * h[i]) | (
                best < fit.step / _STEP_SLACK
            )
            h[i] = best
            if not (i := i[again]).size:
                break
        if self.extrapolating and (i := np.flatnonzero(truncation)).size:
            wide = self._stencil.parabolas(point, i, 2 * step[i])
            weight = truncation[i] / (wide.truncation - truncation[i])
            correction = weight * (g[i] - wide.slope)
            g[i] += np.where((np.abs(weight) < 1) & np.isfinite(correction), correction, 0.0)
            error *= 1.5
        self._central_step, self._curvature = h, np.fmax(curvature, 0.0)
        return Estimate(g, error, step, self._curvature, not seen)

    def _step_factor(
        self, point: Point, noise: float, fit: Parabolas, visible: Array, size: Array
    ) -> Array:
        """Return the change of each central step that balances noise against truncation.

        The third derivative is guessed from the variation of f over which the curvature may
        change: the lesser of what the variable's size and the size of f suggest.
        """
        curvature = np.abs(fit.curvature)
        variation = np.minimum(curvature * size**2, max(abs(point.f), abs(self._f0)))
        second_difference = np.maximum(noise ** (2 / 3) * np.cbrt(variation), _RESOLVED * noise)
        factor = np.sqrt(second_difference / curvature) / fit.step if noise else 1.0
        steep = np.abs(fit.slope) * fit.step > _STEEP * noise
        factor = np.clip(
            np.where(visible, factor, np.inf), _SHORTEN, np.where(steep, 1.0, _LENGTHEN)
        )
        return np.where(np.isfinite(curvature), factor, _SHORTEN)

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
