"""Bounds on the variables."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .linalg import Array

Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True)
class Box:
    """The set lower <= x <= upper."""

    lower: Array
    upper: Array

    def holds(self, x: Array) -> bool:
        """Tell whether no entry of x lies beyond its bound."""
        return not np.count_nonzero((x < self.lower) | (x > self.upper))

    def project(self, x: Array) -> Array:
        """Return the nearest point of the box."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def blocks(self, x: Array, gradient: Array) -> Mask:
        """Mark the variables that lie on a bound and that descent would not move off it."""
        return ((x <= self.lower) & (gradient >= 0)) | ((x >= self.upper) & (gradient <= 0))

    def free(self, x: Array, gradient: Array) -> Array:
        """Return the gradient, with 0 for each variable that a bound blocks."""
        return np.where(self.blocks(x, gradient), 0.0, gradient)

    def projected_gradient(self, x: Array, gradient: Array) -> Array:
        """Return x - project(x - gradient), without losing a small gradient to rounding."""
        return np.minimum(np.maximum(gradient, x - self.upper), x - self.lower)
