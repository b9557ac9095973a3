"""The minimizer of a quadratic model within the bounds, from the inverse H of its matrix Q.

SciPy's bounded least squares would need Q itself, which is too ill-conditioned to form.
"""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from ...core.box import Box, Mask
from ...core.linalg import EPS, Array
from ...core.model import Point

_SWEEPS = 12  # of the quick iteration, which can cycle


def box_step(H: Array, point: Point, box: Box, held: Mask) -> tuple[Array, Array]:
    """Minimize g'd + d'Qd/2 with x + d in the box, and return x + d and Qd.

    `held` marks the variables that lie on a bound and are expected to stay there.
    """
    x, g = point.x, point.g
    low, high = box.lower - x, box.upper - x
    d, Qd = _primal_dual(H, g, low, high, held) or _primal(H, g, low, high, held)
    end = box.project(x + d)
    np.copyto(end, box.lower, where=d <= low)
    np.copyto(end, box.upper, where=d >= high)
    return end, Qd


def _primal_dual(
    H: Array, g: Array, low: Array, high: Array, held: Mask
) -> tuple[Array, Array] | None:
    """Hold every variable that leaves the box, and release every one that pulls inwards."""
    d = np.zeros(g.size)
    for _ in range(_SWEEPS):
        target, Qd = _on_face(H, g, held, d)
        d = np.minimum(np.maximum(target, low), high)
        changed = (d != target) | _pulls_inwards(g + Qd, d, low, high)
        if not np.count_nonzero(changed):
            return d, Qd
        held = held ^ changed
    return None


def _primal(H: Array, g: Array, low: Array, high: Array, held: Mask) -> tuple[Array, Array]:
    """Go as far as the first bound each time. The model falls, so this cannot cycle."""
    d = np.zeros(g.size)
    best, lowest = (d, d), math.inf
    while True:
        target, Qd = _on_face(H, g, held, d)
        if (outside := (target < low) | (target > high)).any():
            edge = np.clip(target, low, high)
            fractions = np.where(outside, (edge - d) / (target - d), np.inf)
            hit = outside & ~(fractions > fractions.min())
            d = np.where(hit, edge, np.clip(d + fractions.min() * (target - d), low, high))
            held = held | hit
            continue
        value = target.dot(g + 0.5 * Qd)
        if not value < lowest:  # only rounding can bring this about
            return best
        d, best, lowest = target, (target, Qd), value
        if not (released := _pulls_inwards(g + Qd, d, low, high)).any():
            return best
        held = held & ~released


def _pulls_inwards(gradient: Array, d: Array, low: Array, high: Array) -> Mask:
    return ((gradient < 0) & (d < high)) | ((gradient > 0) & (d > low))


def _on_face(H: Array, g: Array, held: Mask, d: Array) -> tuple[Array, Array]:
    """Minimize the model with the `held` entries of the step kept as they are in `d`."""
    i = held.nonzero()[0]
    Qd = -g
    Qd[i] = 0.0
    target = H.dot(Qd)
    if i.size:
        rows, kept = H.take(i, axis=0), d[i]
        block = rows.take(i, axis=1)
        block.ravel()[:: i.size + 1] *= 1 + 4 * EPS  # so that rounding leaves it definite
        _, multipliers, failed = dposv(block.T, kept - target[i], lower=1, overwrite_a=1)
        Qd[i] = math.nan if failed else multipliers
        target += Qd[i].dot(rows)
        target[i] = kept
    return target, Qd
