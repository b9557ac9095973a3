"""The dense metric of `arc`: SR1 where it lowers Q, and BFGS otherwise."""

import math

import numpy as np
from scipy.linalg import svdvals

from ...core.bfgs import log_changes
from ...core.linalg import EPS, Array, norm
from ...core.model import Point, Step
from .box_step import box_step
from .own_norm import OwnNormMetric, Setting

_NEW_DIRECTION = 1e-12  # the least share of a step that counts as a new direction
_SR1_MARGIN = 1e-6  # by which y'Hy has to fall short of s'y, relatively


class DenseMetric(OwnNormMetric):
    """H = inv(Q) is kept as JJ', which stays positive definite at any condition number.

    BFGS is quick to raise a curvature that is too low, and slow to lower one that is too high.
    In that second case, y'Hy < s'y, the symmetric rank-one update keeps H positive definite.

    The columns of J are turned so that the first ones span the steps taken. The others are still
    a guess, and are rescaled to the curvature of each new step, as limited memory does its seed.
    """

    _scale: np.float64  # of the unexplored columns, relative to the seed

    def __init__(self, setting: Setting, factor: Array | None) -> None:
        super().__init__(setting)
        self._given = factor

    def start(self, point: Point) -> None:
        if self._given is None:
            self._guess(self.first_seed(point))
        else:
            self._set(self._given)
            self._explored = point.x.size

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
        u = self.fraction * self._u  # s = Ju
        if self._explored < u.size:
            u = self._rescale_unexplored(step.s, y, u)
        Jy = y.dot(self._J)
        sQs, yHy = float(u.dot(u)), float(Jy.dot(Jy))
        if not (0 < yHy < math.inf and sQs > 0):
            return
        if yHy < (1 - _SR1_MARGIN) * sy:
            w = u - Jy  # Jw = s - Hy
            excess = float(w.dot(w)) / (sy - yHy)  # one eigenvalue of QH rises from 1 by this
            if self.afford(0.0, math.log1p(excess)):
                self._refactor(None, self._J.dot(w), w / ((sy - yHy) * (1 + math.sqrt(1 + excess))))
        else:
            growth, shrinkage = log_changes(sy, sQs, yHy)
            if self.afford(growth, shrinkage):
                self._refactor(None, step.s, u / math.sqrt(sQs) / math.sqrt(sy) - Jy / sy, growth)

    def _rescale_unexplored(self, s: Array, y: Array, u: Array) -> Array:
        """Count s = Ju as explored, rescale what is not, and return u for the new J."""
        k = self._explored
        # The geometric mean of the two Barzilai-Borwein scales, s'y/y'y and s's/s'y.
        scale = np.float64(norm(s / self._seed_root)) / norm(y * self._seed_root)
        change = float(np.log(scale / self._scale))
        if not self.afford(max(-change, 0.0), max(change, 0.0)):
            return u
        reflector, turned, columns = u.copy(), u.copy(), np.empty(u.size)
        reflector[:k] = 0.0
        new = math.copysign(norm(reflector), u[k])
        if abs(new) > _NEW_DIRECTION * norm(u):  # reflect the new part of u onto column k
            reflector[k] += new
            reflector /= math.sqrt(abs(new)) * math.sqrt(abs(reflector[k]))
            turned[k], turned[k + 1 :] = -new, 0.0
            self._explored += 1
        else:
            reflector[:] = 0.0
        kept = self._explored if k else 0
        columns[:kept], columns[kept:] = 1.0, math.exp(change / 2)
        self._refactor(columns, -self._J.dot(reflector), reflector * columns, max(-change, 0.0))
        self._scale = scale
        return turned / columns

    def _refactor(self, columns: Array | None, v: Array, w: Array, growth: float = 0.0) -> None:
        """Scale the columns of J, and add vw'."""
        if columns is not None:
            self._J *= columns
        self._J += v[:, None].dot(w[None])
        self.note("refactor", (1.0 if columns is None else columns, v, w), growth)

    def restart(self, point: Point, size: Array) -> bool:
        seed = self.first_seed(point, size)
        relative = self._J / np.sqrt(seed)[:, None]
        if not np.isfinite(relative).all():
            return False
        values = svdvals(relative)
        least = max(values[-1], EPS * values[0])  # anything less is rounding error in J itself
        growth, shrinkage = max(2 * np.log(values[0]), 0.0), max(-2 * np.log(least), 0.0)
        if not self.afford(growth, shrinkage):
            return False
        self._guess(seed, growth)
        return True

    def inverse(self) -> Array:
        return self._J @ self._J.T

    def _guess(self, seed: Array, growth: float = 0.0) -> None:
        self._seed_root, self._scale, self._explored = np.sqrt(seed), np.float64(1), 0
        self._set(self._seed_root, growth)

    def _set(self, factor: Array, growth: float = 0.0) -> None:
        self._J = np.diag(factor) if factor.ndim == 1 else factor.copy()
        self.note("factor", (factor,), growth)
