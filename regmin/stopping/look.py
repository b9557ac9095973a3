"""A look for lower points where the run has not been, before it is called a success.

Descent cannot leave a saddle that it starts on, or reaches by symmetry. Nor does it move a variable
whose slope is nil: one on a plateau, on a bound, or on a scale far from the others'.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..core.box import Mask
from ..core.curvature import Guide, least_curved
from ..core.linalg import Array, largest
from ..core.model import Point
from ..objective.objective import Objective
from ..objective.products import gradient_change
from .tolerances import XTOL

_FIRST_MOVE = 10 * XTOL  # of a variable's extent: past the minimum, if it has converged
_LENGTHEN = 100.0  # of a move that showed nothing
_ROUNDS = 16
_SHARE = 0.1  # of the run's steps: the products to spend, unless it shows signs of symmetry
_THOROUGH = 20  # products, at least, if it does
_TIE = 1e-6  # steps that differ by less than this, relatively, span no further dimension


@dataclass(frozen=True)
class Finding:
    """A lower point; or, if there is none, whether f is `flat` in some direction."""

    lower: Point | None = None
    flat: bool = False


class Look:
    """Searches around the current point. A lower point has to gain more than `worth`."""

    def __init__(self, objective: Objective, worth: float) -> None:
        self._objective, self._point = objective, objective.current
        self._resolution = objective.resolution(self._point.f)
        self._worth = max(worth, self._resolution)
        self._error = 0.0 if objective.estimate is None else objective.estimate.error

    def movable(self) -> tuple[Mask, Mask]:
        """Mark the variables that no bound holds firmly, and those of them that lie on one."""
        box, point = self._objective.problem.box, self._point
        if box is None:
            return np.ones(point.x.size, dtype=bool), np.zeros(point.x.size, dtype=bool)
        move = self._objective.scales.move(point.x, _FIRST_MOVE)
        slight = (np.abs(point.g) - 2 * self._error) * move <= self._worth
        loose = box.blocks(point.x, point.g) & slight & (box.lower < box.upper)
        return loose | ~box.blocks(point.x, point.g), loose

    def along_axes(self, suspects: Mask, rounds: int = _ROUNDS) -> Finding:
        """Move the suspects downhill, or back where they came from, until their slopes turn."""
        objective, point, error = self._objective, self._point, self._error
        x, back = point.x, objective.first.x - point.x
        heading = np.where(np.abs(point.g) > error, -np.sign(point.g), np.where(back < 0, -1, 1))
        if (box := objective.problem.box) is not None:
            heading = np.where(x <= box.lower, 1, np.where(x >= box.upper, -1, heading))
        length, reach = objective.scales.move(x, _FIRST_MOVE), objective.scales.reach(x)
        if objective.estimate is not None:
            length = np.maximum(length, 2 * objective.estimate.step)
        way_back, flat = heading * back, False
        for _ in range(rounds):
            other = objective.displaced(heading * length * suspects)
            if other.f < point.f - self._worth:
                return Finding(self._descend(other))
            if not (math.isfinite(other.f) and objective.differentiate(other)):
                return Finding(flat=flat)
            slope, remaining = heading * other.g, np.count_nonzero(suspects)
            suspects = suspects & (slope <= 2 * error)
            if other.f > point.f + self._resolution:
                if np.count_nonzero(suspects) in (0, remaining):
                    return Finding(flat=flat)
                continue
            # A steady slope is followed as far as it goes. The way back is taken in ever finer
            # steps, as the place where f still depends on the variable is near its end.
            steady = np.abs(other.g - point.g) < 0.5 * (np.abs(point.g) - error)
            limit = np.where(way_back > length, 0.25 * length + 0.75 * way_back, reach)
            longer = np.minimum(_LENGTHEN * length, np.where(steady, np.inf, limit))
            spent = suspects & ((longer <= length) | (np.abs(other.x - x) < 0.5 * length))
            flat |= bool((spent & ~steady).any())
            suspects, length = suspects & ~spent, longer
            if not suspects.any():
                return Finding(flat=flat)
        return Finding(flat=True)

    def across(self, guide: Guide, free: Mask, steps: int, thorough: bool) -> Finding:
        """Look for a direction without curvature, among those that `steps` steps have left out."""
        direction = guide.falling
        if direction is None:
            rank, count = _rank(guide.steps[:, free]), int(np.count_nonzero(free))
            thorough = thorough or self._has_ties(free) or rank < min(len(guide.steps), count)
            if rank >= count and not thorough:
                return Finding()
            most = max(_THOROUGH, steps // 2) if thorough else max(2, int(_SHARE * steps))
            direction = least_curved(self._product, guide, free.astype(float), min(most, count))
        return Finding() if direction is None else self._both_ways(direction)

    def _has_ties(self, free: Mask) -> bool:
        """Tell whether the first gradient has a zero or equal entries, as symmetry gives it."""
        slopes = np.sort(np.append(np.abs(self._objective.first.g[free]), 0.0))
        tie = _TIE**2 * slopes[1:] if self._objective.estimate is None else _TIE * slopes[-1]
        return bool((np.diff(slopes) <= tie).any())

    def _product(self, p: Array, expected: float) -> Array:
        """Return the Hessian times p, from a move that is short but stands out of the noise."""
        objective, x = self._objective, self._point.x
        t = 1 / largest(p / objective.scales.move(x, XTOL))
        visible = math.sqrt(self._resolution / XTOL / expected)
        t = max(t, min(visible, 0.1 / largest(p / objective.scales.reach(x))))
        d = objective.allowed(t * p)
        return gradient_change(objective, self._point, d) * (largest(p) / largest(d))

    def _both_ways(self, p: Array) -> Finding:
        """Lengthen a move along p, to either side, until f is seen to fall or to rise."""
        objective, point = self._objective, self._point
        first = 1 / largest(p / objective.scales.move(point.x, _FIRST_MOVE))
        last = 1 / largest(p / objective.scales.reach(point.x))
        flat = False
        for sign in (1, -1) if point.g.dot(p) <= 0 else (-1, 1):
            t = first
            while True:
                other = objective.displaced(sign * t * p)
                if other.f < point.f - self._worth:
                    return Finding(self._descend(other))
                if not other.f <= point.f + self._resolution or t >= last:
                    break
                t = min(math.sqrt(_LENGTHEN) * t, last)
            flat |= other is not point
        return Finding(flat=flat)

    def _descend(self, best: Point) -> Point | None:
        """Go on the same way while f falls, and return the best point if it has a gradient."""
        objective, x = self._objective, self._point.x
        for _ in range(_ROUNDS):
            other = objective.displaced(4 * (best.x - x))
            if not -math.inf < other.f < best.f - self._resolution:
                break
            best = other
        return best if math.isfinite(best.f) and objective.differentiate(best) else None


def _rank(rows: Array) -> int:
    """Return the number of dimensions that the rows span, whatever the variables' units."""
    if not rows.size:
        return 0
    scaled = rows / np.maximum(np.abs(rows).max(axis=0), 1e-300)
    values = np.linalg.eigvalsh(
        scaled.T @ scaled if len(rows) > rows.shape[1] else scaled @ scaled.T
    )
    return int(np.count_nonzero(values > _TIE**2 * values[-1]))
