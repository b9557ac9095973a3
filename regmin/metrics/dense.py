"""The dense metric of `arc`: SR1 where it lowers Q, and BFGS otherwise."""

import math

import numpy as np
from scipy.linalg import svdvals

from ..core.bfgs import log_changes
from ..core.linalg import EPS, Array
from ..core.model import Point, Step
from .box_step import box_step
from .own_norm import OwnNormMetric, Setting

_FIRST_OPTIMISM = 3.0  # on s'y/y'y, which errs towards the stiffest directions
_SR1_MARGIN = 1e-6  # by which y'Hy has to fall short of s'y, relatively


class DenseMetric(OwnNormMetric):
    """H = inv(Q) is kept as JJ', which stays positive definite at any condition number.

    BFGS is quick to raise a curvature that is too low, and slow to lower one that is too high.
    In that second case, y'Hy < s'y, the symmetric rank-one update keeps H positive definite.
    """

    def __init__(self, setting: Setting, factor: Array | None) -> None:
        super().__init__(setting)
        self._given = factor

    def start(self, point: Point) -> None:
        self._guessed = self._given is None  # whether the size of Q is still a guess
        self._set(np.sqrt(self.first_seed(point)) if self._given is None else self._given)

    def prepare(self, point: Point) -> None:
        # The full step is d = Ju, and ends at `_end`.
        self.point, self._Qd = point, None
        self._u = -point.g.dot(self._J)
        self._d = self._J.dot(self._u)
        self._end = point.x + self._d
        if self.box is not None and not self.box.holds(self._end):
            self._end, self._u, self._Qd = box_step(self._J, point, self.box)
            self._d = self._end - point.x
        self._curvature = float(self._u.dot(self._u))
        self._slope = -self._curvature if self._Qd is None else float(point.g.dot(self._d))
        self.length = math.sqrt(self._curvature)

    def quadratic_step(self, sigma: float) -> Step:
        alpha, s, x = self.fraction, self._d, self._end
        if alpha != 1:
            s = alpha * s
            x = self.point.x + s if self.box is None else self.box.project(self.point.x + s)
        bounded = self._Qd is not None
        return Step(x, s, sigma, alpha * self._slope, alpha * alpha * self._curvature, 0.0, bounded)

    def times_step(self, step: Step) -> Array:
        return -self.fraction * self.point.g if self._Qd is None else self.fraction * self._Qd

    def learn(self, step: Step, y: Array, sy: float) -> None:
        Jy = y.dot(self._J)
        yHy = float(Jy.dot(Jy))
        if not (0 < sy < math.inf and 0 < yHy < math.inf):
            return
        if self._guessed:
            self._bfgs(step, Jy, sy, yHy, _FIRST_OPTIMISM * sy / yHy)
        elif yHy < (1 - _SR1_MARGIN) * sy:
            self._sr1(self.fraction * self._u - Jy, sy - yHy)
        else:
            self._bfgs(step, Jy, sy, yHy, 1.0)

    def _sr1(self, w: Array, denominator: float) -> None:
        """H += Jw (Jw)' / denominator, where Jw = s - Hy."""
        squares = float(w.dot(w))
        excess = squares / denominator  # one eigenvalue of QH rises from 1 by this
        if self.afford(0.0, math.log1p(excess)):
            self._refactor(
                1.0, self._J.dot(w), w / (denominator * (1 + math.sqrt(1 + excess))), 0.0
            )

    def _bfgs(self, step: Step, Jy: Array, sy: float, yHy: float, scale: float) -> None:
        """Apply the BFGS update to scale * H."""
        if not 0 < scale < math.inf:
            return
        growth, shrinkage = log_changes(sy, step.curvature / scale, yHy * scale)
        log_scale, root = math.log(scale), math.sqrt(scale)
        growth += max(-log_scale, 0.0)
        if self.afford(growth, shrinkage + max(log_scale, 0.0)):
            w = self._u * (1 / self.length / math.sqrt(sy)) - Jy * (root / sy)
            self._refactor(root, step.s, w, growth)
            self._guessed = False

    def _refactor(self, root: float, v: Array, w: Array, growth: float) -> None:
        if root != 1:
            self._J *= root
        self._J += v[:, None].dot(w[None])
        self.note("refactor", (root, v, w), growth)

    def restart(self, point: Point, size: Array) -> bool:
        root = np.sqrt(self.first_seed(point, size))
        relative = self._J / root[:, None]
        if not np.isfinite(relative).all():
            return False
        values = svdvals(relative)
        least = max(values[-1], EPS * values[0])  # anything less is rounding error in J itself
        growth, shrinkage = max(2 * np.log(values[0]), 0.0), max(-2 * np.log(least), 0.0)
        if not self.afford(growth, shrinkage):
            return False
        self._guessed = True
        self._set(root, growth)
        return True

    def inverse(self) -> Array:
        return self._J @ self._J.T

    def _set(self, factor: Array, growth: float = 0.0) -> None:
        self._J = np.diag(factor) if factor.ndim == 1 else factor.copy()
        self.note("factor", (factor,), growth)
