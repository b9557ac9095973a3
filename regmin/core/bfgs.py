"""Facts about the BFGS update Q+ = Q - Qss'Q / s'Qs + yy' / s'y that several metrics use."""

import math

import numpy as np

from .linalg import Array


def diagonal_update(d: Array, s: Array, y: Array, sy: float) -> Array:
    """Return the diagonal of the update of Q = diag(d)."""
    lost = d * s
    lost *= 1 / np.sqrt(lost.dot(s))
    lost *= lost
    result = y * (1 / math.sqrt(sy))
    result *= result
    np.subtract(d, lost, out=lost)
    result += np.abs(lost, out=lost)  # it is below zero only by rounding
    return result


def log_changes(sy: float, sQs: float, yHy: float) -> tuple[float, float]:
    """Return the logarithms of the most that the update grows and shrinks Q, with H = inv(Q).

    All but two eigenvalues of inv(Q) Q+ are 1. Those two have the sum 1 + y'Hy/s'y and the
    product s'y/s'Qs. An upper bound in place of s'Qs gives upper bounds on both results.
    """
    if not (sy > 0 and sQs > 0 and 0 < sy / sQs < math.inf and 0 <= yHy / sy < 1e150):
        return math.inf, math.inf
    mean, product = 0.5 + 0.5 * yHy / sy, sy / sQs
    high = max(mean + math.sqrt(max(mean * mean - product, 0.0)), 1.0)
    return math.log(high), max(math.log(high) - math.log(product), 0.0)
