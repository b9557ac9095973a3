"""How far each variable has to move to matter, as far as a run can tell.

A variable's magnitude says how finely it is rounded, and little else: a timestamp is large, and
may matter to the second. So what counts is how far the run has had to move it.
"""

import numpy as np

from ..core.linalg import EPS, Array
from .problem import Problem

GRID = 64  # units in the last place: the least move that rounding leaves intact
_UNMOVED = 1e-2  # of a variable's magnitude, as a first guess at how far it may have to go
_NEAR_ZERO = 0.1  # of the distance that it has come, for a variable that ends near 0


class Scales:
    """Lengths for each variable at a point x. `unit` is `x_scale`, or 1."""

    def __init__(self, problem: Problem) -> None:
        self._x0 = problem.x0
        self.unit: Array | float = 1.0 if problem.x_scale is None else problem.x_scale
        self._farthest: Array | float = 0.0

    def visit(self, x: Array) -> None:
        """Remember how far the run has been, in case it turns back."""
        self._farthest = self.travel(x)

    def travel(self, x: Array) -> Array:
        """Return the farthest that each variable has been from its start."""
        return np.maximum(np.abs(x - self._x0), self._farthest)

    def size(self, x: Array) -> Array:
        """Return what accuracy is relative to: the travel, or the magnitude if that is less."""
        travel = self.travel(x)
        return np.minimum(travel, np.maximum(np.abs(x), np.minimum(_NEAR_ZERO * travel, self.unit)))

    def extent(self, x: Array) -> Array:
        """Return the size, or a cautious guess for a variable that has hardly moved."""
        guess = np.where(x == 0, self.unit, np.minimum(np.abs(x), self.unit))
        return np.maximum(self.size(x), _UNMOVED * guess)

    def move(self, x: Array, share: float) -> Array:
        """Return this share of the extent, or the least that survives rounding."""
        return np.maximum(share * self.extent(x), least_move(x))

    def reach(self, x: Array) -> Array:
        """Return how far to look for a response before f is taken not to depend on a variable."""
        return np.maximum(np.maximum(np.abs(x), self.travel(x)), self.unit)


def least_move(x: Array) -> Array:
    """Return the shortest move of each variable that rounding does not distort."""
    return GRID * EPS * np.abs(x)
