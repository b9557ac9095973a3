"""A correction of the step for the third derivative, which the last two Hessians give for free.

It is Chebyshev's: the step follows a curved valley, and goes further where f flattens out. The
third derivative T is known only along the last step s, as T[s] is the change in the Hessian.
"""

from typing import Any

from ...core.linalg import Array, norm

_FARTHEST = 3.0  # times the last step: T says nothing of one that is longer


class Bend:
    """What the step s from one point to the next showed of T. The gradient changed by y."""

    def __init__(self, s: Array, y: Array, before: Any, after: Any) -> None:
        self.s, self._before, self._after = s, before, after
        old, new = before @ s, after @ s
        self._turn = new - old
        self._along = 2 * old + 4 * new - 6 * y  # T[s, s] at the new point, by Hermite's cubic
        #: The share of y that the two Hessians do not account for.
        self.missed = norm(y - 0.5 * (old + new)) / (norm(y) or 1e-300)
        #: Whether they differ enough for that to be the fault of the step's length.
        self.excused = norm(self._turn) >= self.missed * norm(y)

    def force(self, d: Array, weights: Array) -> Array | None:
        """Return about T[d, d] / 2, the part of the gradient at d that the model leaves out."""
        scaled = weights * self.s
        share = scaled.dot(weights * d) / scaled.dot(scaled)
        if not abs(share) < _FARTHEST:
            return None
        across = self._after @ d - self._before @ d - share * self._turn
        return share * (0.5 * share * self._along + across)
