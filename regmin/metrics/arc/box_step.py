"""The minimizer of a dense quadratic model within the bounds, by a primal active-set method.

SciPy's bounded least squares would need inv(J), which is too ill-conditioned to form.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from ...core.box import Box
from ...core.linalg import Array
from ...core.model import Point


def box_step(J: Array, point: Point, box: Box) -> tuple[Array, Array, Array]:
    """Minimize g'd + d'Qd/2 with x + d in the box, where inv(Q) = JJ'.

    Return x + d, the u with d = Ju, and Qd.
    """
    x, g = point.x, point.g
    low, high = box.lower - x, box.upper - x
    held = box.blocks(x, g)
    d = np.zeros(x.size)
    best, lowest = (d, d, d), math.inf
    while True:
        target, u, Qd = _on_face(J, g, held, d)
        if (outside := (target < low) | (target > high)).any():  # go as far as the first bound
            edge = np.clip(target, low, high)
            fractions = np.where(outside, (edge - d) / (target - d), np.inf)
            hit = outside & ~(fractions > fractions.min())
            d = np.where(hit, edge, np.clip(d + fractions.min() * (target - d), low, high))
            held |= hit
            continue
        value = g.dot(target) + 0.5 * u.dot(u)
        if not value < lowest:  # only rounding can bring this about; it rules out cycling
            break
        d, best, lowest = target, (target, u, Qd), value
        pull = g + Qd
        released = held & (low < high) & (((d <= low) & (pull < 0)) | ((d >= high) & (pull > 0)))
        if not released.any():
            break
        held &= ~released
    d, u, Qd = best
    return np.where(d <= low, box.lower, np.where(d >= high, box.upper, box.project(x + d))), u, Qd


def _on_face(J: Array, g: Array, held: NDArray[np.bool_], d: Array) -> tuple[Array, Array, Array]:
    """Minimize the model with the `held` entries of the step kept as they are in `d`."""
    Qd = np.where(held, 0.0, -g)
    u = Qd @ J
    if held.any():
        basis, triangle = np.linalg.qr(J[held].T)
        if not np.diagonal(triangle).all():
            return d, np.full_like(d, np.nan), Qd
        shift = solve_triangular(triangle, d[held], trans="T", check_finite=False) - u @ basis
        u += basis @ shift
        Qd[held] = solve_triangular(triangle, shift, check_finite=False)
    return np.where(held, d, J @ u), u, Qd
