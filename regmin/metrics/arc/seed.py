"""The seed of the limited-memory matrix: a multiple of a fixed shape, or of a learnt diagonal.

A diagonal helps where the variables' scales differ, and on a dense Hessian it only spreads the
eigenvalues. So each is scored on every new pair before it learns from it, and the diagonal is used
only while it is clearly better.
"""

import math

import numpy as np

from ...core.linalg import Array

_FORGET = 0.9  # the weight on the past, in the sums that give the diagonal
_PAST = 0.8  # the same in the scores, and in a scale that falls
_PRIOR = 1e-40  # the weight of the fixed shape in those sums, for variables that show nothing
# By how much the diagonal has to win: one fitted to unrelated s and y gains about 0.9 by chance.
_MARGIN, _RELATIVE_MARGIN = 1.2, 0.7


class Seed:
    """Proposes a seed after each pair. `shape` is the fixed one; None stands for the identity."""

    _diagonal: Array

    def __init__(self, shape: Array | None, n: int) -> None:
        self._shape = shape
        self._ones = np.broadcast_to(1.0, n) if shape is None else shape
        self._sums: Array | None = None  # of s^2 and of y^2

    def after(self, s: Array, y: Array) -> Array:
        """Return the seed that follows a pair with s'y = 1."""
        squares = np.array((s, y))
        squares *= squares
        s2, y2 = squares[0], squares[1]
        if self._shape is None:
            sQs, yHy = float(s.dot(s)), float(y.dot(y))
        else:
            sQs, yHy = float(s2.dot(1 / self._shape)), float(y2.dot(self._shape))
        if self._sums is None:
            self._sums = np.array((self._ones * (_PRIOR * sQs), _PRIOR * yHy / self._ones))
            self._score = self._lead = self._scale = self._diagonal_scale = 0.0
        else:
            score = _misfit(sQs, yHy)
            lead = score - _misfit((s2 / self._diagonal).sum(), y2.dot(self._diagonal))
            self._score = _PAST * self._score + (1 - _PAST) * score
            self._lead = _PAST * self._lead + (1 - _PAST) * lead
            self._sums *= _FORGET
        sums = self._sums
        sums += squares
        self._diagonal = diagonal = np.sqrt(sums[0] / sums[1])
        self._scale = _rescaled(self._scale, yHy)
        self._diagonal_scale = _rescaled(self._diagonal_scale, float(y2.dot(diagonal)))
        if not math.isfinite(self._lead + self._diagonal_scale):  # an overflow: begin again
            self._sums = None
        elif self._lead > min(_MARGIN, _RELATIVE_MARGIN * self._score):
            return diagonal * self._diagonal_scale
        return self._ones * self._scale


def _misfit(sQs: float, yHy: float) -> float:
    """Return log(s'Qs y'Hy / (s'y)^2), which is 0 if H takes y to a multiple of s."""
    product = sQs * yHy
    return 0.0 if product <= 1 else math.log(product)


def _rescaled(scale: float, yHy: float) -> float:
    """Return the scale that makes y'Hy = s'y, but fall towards it slowly.

    The update soon mends a step that is too long, and is slow to mend one that is too short.
    """
    if not 0 < yHy < math.inf:
        return math.inf
    return float(max(scale * yHy, 1.0) ** _PAST / yHy) if scale < math.inf else 1 / yHy
