"""The metric of `arc`, sharpened by products with the Hessian where f is nearly quadratic.

A product tells as much as an evaluation does, but makes no progress. So it pays only where the
Hessian will still hold at the end of a long step. There conjugate gradients, preconditioned by the
metric, solve the Newton equations, and the metric learns their directions as pairs.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.linalg import Array, norm
from ...core.model import Point, Trial
from ..arc.metric import OwnNormMetric, Setting

_WORTH = 0.3  # the most change of curvature over a step, relatively, at which products pay
_FORCING, _TIGHTEST = 3.0, 1e-3  # the residual to leave: this times that change, and at least this
_GROWTH = 2  # of the number of products, from one point to the next
_GROUPS = 8  # pairs, at most, into which the directions of one solve are summed


class ProductMetric(OwnNormMetric):
    """`products(point)` gives a function that multiplies by the Hessian there, or None."""

    def __init__(
        self, setting: Setting, products: Callable[[Point], Callable[[Array], Array] | None]
    ) -> None:
        super().__init__(setting)
        self._products = products
        self._change, self._most = math.inf, 1

    def update(self, trial: Trial) -> None:
        self._change = math.inf
        if trial.accepted and not trial.step.sigma:
            sy = float(trial.step.s.dot(trial.new.g - trial.point.g))
            cubic = abs(3 * sy + 6 * (trial.decrease + trial.step.slope))
            self._change = max(cubic - 6 * trial.resolution, 0.0) / sy if sy > 0 else math.inf
        super().update(trial)

    def prepare(self, point: Point) -> None:
        change, self._change = self._change, math.inf
        if change <= _WORTH and (product := self._products(point)) is not None:
            pairs = self._conjugate_gradients(point, product, max(_FORCING * change, _TIGHTEST))
            for s, y in pairs:
                if 0 < (sy := float(s.dot(y))) < math.inf:
                    self.matrix.learn(s, y, sy, self.matrix.curvature_bound(s), True)
        else:
            self._most = max(self._most // _GROWTH, 1)
        super().prepare(point)

    def _conjugate_gradients(
        self, point: Point, product: Callable[[Array], Array], forcing: float
    ) -> list[Array]:
        """Return conjugate pairs whose steps add up to an approximate Newton step."""
        free = 1.0 if self.box is None else ~self.box.blocks(point.x, point.g)
        residual = -point.g * free
        target, p, square = forcing * norm(residual), np.zeros(residual.size), math.inf
        groups: list[Array] = []
        size, most = 1, min(self._most, 2 * residual.size)
        for count in range(most):
            z = self.matrix.pairs.apply(residual) * free
            p *= residual.dot(z) / square
            p += z
            square = float(residual.dot(z))
            pair = np.array([p, product(p) * free])
            if not 0 < (curvature := p.dot(pair[1])) < math.inf:
                break
            pair *= square / curvature
            residual -= pair[1]
            if count == size * _GROUPS:
                groups, size = (
                    [a + b for a, b in zip(groups[::2], groups[1::2], strict=True)],
                    2 * size,
                )
            if count % size:
                groups[-1] += pair
            else:
                groups.append(pair)
            if norm(residual) <= target:
                break
        else:
            self._most = most * _GROWTH
        return groups
