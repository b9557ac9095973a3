"""Values of f along the coordinate axes, never outside the bounds and never twice."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.linalg import Array
from ..core.model import Point
from .calls import Calls
from .problem import Problem


@dataclass(frozen=True)
class Parabolas:
    """For each of some variables, the parabola through f(x) and two values beside it."""

    step: Array  # the distance to the nearer value
    slope: Array
    curvature: Array
    low: Array  # the lesser of the two rises in f
    high: Array
    amplification: Array  # of the noise in f, into the slope
    truncation: Array  # the slope's error is this times a sixth of the third derivative


class Stencil:
    """`i` is always an array of variables' indices."""

    def __init__(self, problem: Problem, calls: Calls) -> None:
        n, box = problem.x0.size, problem.box
        self._calls = calls
        self._lower = np.full(n, -np.inf) if box is None else box.lower
        self._upper = np.full(n, np.inf) if box is None else box.upper
        self.movable = np.flatnonzero(self._lower < self._upper)
        self._x = np.empty(0)
        self._known: dict[tuple[int, float], float] = {}  # values beside _x

    def chords(self, point: Point, i: Any, h: Array) -> tuple[Array, Array]:
        """Step by h, backwards if there is no room ahead; return the moves made and f's rises."""
        above, below = self._upper[i] - point.x[i], point.x[i] - self._lower[i]
        h = np.where((h <= above) | (above >= below), h, -h)
        move, rise = self._rises(point, i, h)
        if (edge := ~np.isfinite(rise)).any():  # of the objective's domain
            move[edge], rise[edge] = self._rises(point, i[edge], -h[edge])
        return move, rise

    def parabolas(self, point: Point, i: Any, h: Array) -> Parabolas:
        """Step by h to both sides, or twice to one side if a bound is near."""
        above, below = self._upper[i] - point.x[i], point.x[i] - self._lower[i]
        one_sided = np.minimum(h, np.maximum(above, below) / 2) * np.where(above >= below, 1, -1)
        room = np.minimum(above, below) >= h
        wanted = np.where(room, [h, -h], [one_sided, 2 * one_sided])
        moves, rises = self._rises(point, np.tile(i, 2), wanted.ravel())
        (a, b), (rise_a, rise_b) = moves.reshape(2, -1), rises.reshape(2, -1)
        # Where only one side is in the objective's domain, treat its edge as a bound.
        swap = ~np.isfinite(rise_a) & np.isfinite(rise_b)
        a[swap], rise_a[swap], rise_b[swap] = b[swap], rise_b[swap], np.nan
        if (edge := room & np.isfinite(rise_a) & ~np.isfinite(rise_b)).any():
            b[edge], rise_b[edge] = self._rises(point, i[edge], a[edge] / 2)
        cramped = (a == 0) | (a == b)  # a box too narrow to hold three numbers
        curvature = np.where(cramped, 0.0, 2 * (rise_b / b - rise_a / a) / (b - a))
        step = np.abs(np.where(cramped, b, a))
        low, high = np.minimum(rise_a, rise_b), np.maximum(rise_a, rise_b)
        slope = rise_b / b - 0.5 * curvature * b
        return Parabolas(
            step, slope, curvature, low, high, np.where(a * b > 0, 4, 1) / step, -a * b
        )

    def imaginary_parts(self, point: Point, i: Any, h: Array) -> Array:
        """Return Im f(x + ih), variable by variable."""
        points = _displaced(point.x.astype(complex), i, point.x[i] + 1j * h)
        return self._calls.values(points, i.size, imaginary=True)

    def _rises(self, point: Point, i: Any, moves: Array) -> tuple[Array, Array]:
        if point.x is not self._x:
            self._x, self._known = point.x, {}
        moved = np.clip(point.x[i] + moves, self._lower[i], self._upper[i])
        keys = list(zip(i.tolist(), moved.tolist(), strict=True))
        self._known.update((keys[j], point.f) for j in np.flatnonzero(moved == point.x[i]))
        if new := [key for key in dict.fromkeys(keys) if key not in self._known]:
            values = self._calls.values(_displaced(point.x, *zip(*new, strict=True)), len(new))
            self._known.update(zip(new, values.tolist(), strict=True))
        return moved - point.x[i], np.array([self._known[key] for key in keys]) - point.f


def _displaced(x: Any, indices: Any, values: Any) -> Iterator[Any]:
    for index, value in zip(indices, values, strict=True):
        moved = x.copy()
        moved[index] = value
        yield moved
