"""The search, by products alone, for a direction along which a matrix is not positive."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .linalg import Array, norm, scattered


@dataclass(frozen=True)
class Guide:
    """What a metric knows of the curvature at its point."""

    inverse: Callable[[Array], Array]  # positive definite, and like the Hessian's inverse
    diagonal: Array  # of that, roughly
    steps: Array | None  # rows, along which it has been measured; None if it is known in full
    falling: Array | None = None  # a direction in which the metric itself finds it negative


def least_curved(
    product: Callable[[Array, float], Array],
    guide: Guide,
    weights: Array,
    most: int,
    flat: float = 1e-5,
    missed: float = 0.03,
) -> Array | None:
    """Return a direction with no clear curvature, if one shows.

    `product(p, pQp)` is the matrix times p, which is told the curvature that `guide` expects.
    This runs at most `most` steps of conjugate gradients on a scattered vector with these
    `weights`; a variable whose weight is 0 stays put. While the curvature is positive, the
    residual keeps all of its part along any direction where it is not. So a residual that is
    small beside one entry of that vector rules such directions out: `missed` is that share,
    and about the chance of overlooking one. Less than `flat` of the largest curvature is none.
    """
    root, free = np.sqrt(guide.diagonal), weights != 0
    residual = scattered(free.size) * weights / root
    p, square, expected, greatest = np.zeros(free.size), math.inf, 0.0, 0.0
    for _ in range(most):
        z = guide.inverse(residual) * free
        beta, square = residual.dot(z) / square, float(residual.dot(z))
        p, expected = z + beta * p, square + beta * beta * expected
        if not 0 < expected < math.inf:
            return None
        change = product(p, expected) * free
        curvature = float(p.dot(change))
        if math.isnan(curvature):
            return None
        greatest = max(greatest, curvature / expected)
        if curvature <= flat * greatest * expected:
            return p
        residual -= square / curvature * change
        if norm(residual * root) <= missed:
            return None
    return None
