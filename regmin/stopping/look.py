"""A look for lower points where the run has not been, before it is called a success.

Descent cannot leave a saddle that it starts on, or reaches by symmetry. Nor does it move a variable
whose slope is nil: one on a plateau, on a bound, or on a scale far from the others'.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..core.box import Mask
from ..core.curvature import Guide, least_curved
from ..core.linalg import Array, largest, scattered
from ..core.model import Point
from ..objective.objective import Objective
from ..objective.products import gradient_change
from . import symmetry
from .tolerances import XTOL

_FIRST_MOVE = 10 * XTOL  # of a variable's extent: past the minimum, if it has converged
_LENGTHEN = 100.0  # of a move that showed nothing
_ROUNDS = 16
# Products to spend across the run's path: a share of its trials, but at least so many.
_PLAIN, _SYMMETRIC, _UNMOVED = (0.07, 1), (0.12, 6), (0.0, 40)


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
        self._tie = XTOL if objective.estimate is None else math.sqrt(XTOL)

    def movable(self) -> tuple[Mask, Mask]:
        """Mark the variables that no bound holds firmly, and those of them that lie by one."""
        box, point = self._objective.problem.box, self._point
        if box is None:
            return np.ones(point.x.size, dtype=bool), np.zeros(point.x.size, dtype=bool)
        move = self._objective.scales.move(point.x, _FIRST_MOVE)
        slight = (np.abs(point.g) - 2 * self._error) * move <= self._worth
        near = (point.x - move <= box.lower) | (point.x + move >= box.upper)
        loose = near & slight & (box.lower < box.upper)
        return loose | ~box.blocks(point.x, point.g), loose

    def along_axes(self, suspects: Mask) -> Finding:
        """Move the suspects downhill, or back where they came from, until their slopes turn."""
        objective, point, error = self._objective, self._point, self._error
        seen = objective.estimate and objective.estimate.lowest
        if seen and seen.f < point.f - self._worth:
            return Finding(self._descend(seen))
        heading, length = self._first_moves()
        way_back, reach = heading * (objective.first.x - point.x), objective.scales.reach(point.x)
        flat = False
        for attempt in range(_ROUNDS):
            other = objective.displaced(heading * length * suspects)
            if other.f < point.f - self._worth:
                return Finding(self._descend(other))
            rose = other.f > point.f + self._resolution
            if not math.isfinite(other.f):
                return Finding(flat=flat)
            # Where f shows no change, differences would show none either.
            g = other.g if (rose or objective.exact) and objective.differentiate(other) else point.g
            change, before = np.abs(g - point.g), np.count_nonzero(suspects)
            suspects = suspects & (heading * g <= 2 * error)
            if rose:
                if attempt > 1:  # by now only coupling makes a variable that responds fall
                    suspects &= change <= np.abs(point.g)
                if np.count_nonzero(suspects) in (0, before):
                    return Finding(flat=flat)
                continue
            # A steady slope is followed as far as it goes. The way back is taken in ever finer
            # steps, as the place where f still depends on the variable is near its end.
            steady = change < 0.5 * (np.abs(point.g) - error)
            returning = way_back - length > XTOL * way_back
            limit = np.where(returning & (way_back > 0), 0.25 * length + 0.75 * way_back, reach)
            longer = np.minimum(_LENGTHEN * length, np.where(steady, np.inf, limit))
            spent = suspects & ((longer <= length) | (np.abs(other.x - point.x) < 0.5 * length))
            flat |= bool((spent & ~steady).any())
            suspects, length = suspects & ~spent, longer
            if not suspects.any():
                return Finding(flat=flat)
        return Finding(flat=True)

    def _first_moves(self) -> tuple[Array, Array]:
        """Return each variable's heading and length, scattered so as to break any symmetry."""
        objective, point = self._objective, self._point
        x, back, chance = point.x, objective.first.x - point.x, scattered(point.x.size)
        length = objective.scales.move(x, _FIRST_MOVE)
        heading = np.where(np.abs(point.g) > self._error, -point.g, np.where(back, back, chance))
        if (box := objective.problem.box) is not None:
            below, above = x - box.lower, box.upper - x
            heading = np.where(np.minimum(below, above) <= length, above - below, heading)
        length *= np.abs(chance)
        if (estimate := objective.estimate) is not None:  # a shorter move is lost in the noise
            length = np.maximum(length, estimate.step * (estimate.curvature > 0))
        return np.copysign(1.0, heading), length

    def across(self, guide: Guide, free: Mask, loose: bool, trials: int) -> Finding:
        """Look for a direction without curvature, among those that the run has left out.

        A run that stayed in a subspace, or kept some variables alike, deserves a longer look.
        """
        if guide.falling is not None:
            return self.both_ways(guide.falling)
        if guide.steps is None and not loose:  # a metric knows nothing of variables that it holds
            return Finding()
        steps = np.empty((0, free.size)) if guide.steps is None else guide.steps
        count = int(np.count_nonzero(free))
        alike = symmetry.alike(self._objective, free, _FIRST_MOVE)
        rank, tied = symmetry.rank(steps, free, self._tie), bool(np.count_nonzero(alike))
        if 1 < rank <= _SYMMETRIC[1]:  # near a curved set of minimizers, only the last steps align
            rank = min(rank, symmetry.rank(steps[-rank:], free, math.sqrt(XTOL)))
        if rank >= count and not tied:
            return Finding()
        confined = tied or rank < len(steps) or count <= _SYMMETRIC[1]
        share, least = _UNMOVED if not rank else _SYMMETRIC if confined else _PLAIN
        weights = free * (np.where(alike, 1.0, count**-0.5) if tied else np.ones(1))
        most = min(max(int(share * trials), least), count)
        direction = least_curved(self.product, guide, weights, most)
        return Finding() if direction is None else self.both_ways(direction)

    def product(self, p: Array, expected: float) -> Array:
        """Return the Hessian times p, from a move that is short but stands out of the noise."""
        objective, x = self._objective, self._point.x
        t = _multiple(p, objective.scales.move(x, XTOL))
        visible = math.sqrt(self._resolution / XTOL / expected)
        t = max(t, min(visible, 0.1 * _multiple(p, objective.scales.reach(x))))
        d = objective.allowed(t * p)
        return gradient_change(objective, self._point, d) * np.divide(largest(p), largest(d))

    def both_ways(self, p: Array) -> Finding:
        """Lengthen a move along p, to either side, until f is seen to fall or to rise."""
        objective, point = self._objective, self._point
        first = _multiple(p, objective.scales.move(point.x, _FIRST_MOVE))
        last = _multiple(p, objective.scales.reach(point.x))
        if not 0 < first < math.inf:
            return Finding()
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


def _multiple(p: Array, lengths: Array) -> float:
    """Return the greatest t at which no entry of t p passes its length."""
    return float(np.divide(1, largest(p / lengths)))
