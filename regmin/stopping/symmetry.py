"""Signs that a run was kept from some directions: variables that stay alike, steps that align."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from ..core.box import Mask
from ..core.linalg import TINY, Array, largest
from ..objective.objective import Objective

_TIE = 1e-6  # the relative error of a difference quotient; squared, that of a true gradient
_SAMPLE = 10_000  # variables, which are enough to tell the rank of a few steps


def alike(objective: Objective, free: Mask, share: float) -> Mask:
    """Mark the variables that began with a twin's slope, or none, and have moved alike.

    Their moves may differ by this `share` of their extents.
    """
    first, x = objective.first, objective.current.x
    slopes = np.abs(first.g)
    tie = _TIE**2 * slopes if objective.estimate is None else _TIE * largest(slopes)
    if not np.count_nonzero(tied := _twins(slopes, free, tie)):
        return tied
    return _twins(np.abs(x - first.x), tied, share * objective.scales.extent(x))


def _twins(values: Array, among: Mask, tolerance: Array | float) -> Mask:
    """Mark those of the values `among` that are within `tolerance` of another, or of 0."""
    i = among.nonzero()[0]
    i = i[values[i].argsort()]
    below = values[i]
    below[1:] -= values[i[:-1]]
    gaps = np.full(values.size, np.inf)
    gaps[i] = below
    gaps[i[:-1]] = np.minimum(below[:-1], below[1:])
    return gaps <= tolerance


def rank(rows: Array, free: Mask, tie: float) -> int:
    """Return the dimension that the rows span in the `free` variables, in any units."""
    i = free.nonzero()[0]
    rows = rows[:, i[:: 1 + i.size // _SAMPLE]]
    if not rows.size:
        return 0
    scaled = rows / (np.hypot.reduce(rows) + TINY)
    gram = scaled.T.dot(scaled) if len(rows) > rows.shape[1] else scaled.dot(scaled.T)
    return int(dpstrf(gram, tie**2 * largest(gram.diagonal()))[2])
