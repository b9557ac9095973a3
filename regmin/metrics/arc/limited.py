"""The limited-memory metric of `arc`: L-BFGS on a diagonal seed."""

import math

import numpy as np

from ...core.bfgs import diagonal_update, log_changes
from ...core.linalg import Array
from ...core.model import Point, Step
from ...core.pairs import Pairs
from .own_norm import OwnNormMetric, Setting

_SEED_STEP = 2 ** (1 / 8)  # so that a step at most doubles or halves an entry, before rescaling


class LimitedMetric(OwnNormMetric):
    """The seed D follows the diagonal of the BFGS update, and is rescaled so that y'Dy = s'y.

    With bounds, the variables that they hold stay put, and the step in the others is projected.
    """

    def __init__(self, setting: Setting, memory: int, given: Array | Pairs | None) -> None:
        super().__init__(setting)
        self._memory, self._given = memory, given

    def start(self, point: Point) -> None:
        given = self._given
        if isinstance(given, Pairs):
            self._pairs = Pairs.of(given.seed, *given.oldest_first(), self._memory)
        else:
            self._pairs = Pairs(self.first_seed(point) if given is None else given, self._memory)
        self._note_pairs()

    def prepare(self, point: Point) -> None:
        self.point, self._g = point, point.g
        held = None if self.box is None else self.box.blocks(point.x, point.g)
        self._held = held if held is not None and held.any() else None
        if self._held is not None:
            self._g = np.where(self._held, 0.0, point.g)
        self._Hg = self._pairs.apply(self._g)
        self.length = math.sqrt(max(self._g.dot(self._Hg), 0.0))
        if self._held is not None:
            self._Hg[self._held] = 0.0

    def quadratic_step(self, sigma: float) -> Step:
        point = self.point
        while True:
            alpha = self.fraction
            s = self._Hg * -alpha
            x, slope = point.x + s, -alpha * self.length * self.length
            if self.box is None or self.box.holds(x):
                return Step(x, s, sigma, slope, -alpha * slope, 0.0, self._held is not None)
            projected = self.box.project(x)
            s = np.where(projected == x, s, projected - point.x)
            slope = float(point.g.dot(s))
            if not slope >= 0 or alpha < 1e-30:
                # s'Qs would take more passes over the pairs; this is its value without bounds.
                return Step(projected, s, sigma, slope, abs(alpha * slope), 0.0, True)
            self.fraction *= 0.5  # the projection turned the step uphill

    def times_step(self, step: Step) -> Array:
        product = -self.fraction * self._g
        return np.where(step.s == 0, 0.0, product) if step.bounded else product

    def learn(self, step: Step, y: Array, sy: float) -> None:
        """Update Q, and charge for three changes in turn: a new pair, the oldest, the seed.

        The update is monotone in the matrix that it starts from, so a bound on what the last
        two do to the bare seed holds for the whole of Q.
        """
        pairs, s = self._pairs, step.s
        curvatures = 1 / pairs.seed
        seed, reseeded = _next_seed(pairs.seed, curvatures, s, y, sy)
        weights = pairs.weights(y)
        sQs = step.curvature
        if step.bounded:  # an upper bound will do: each update adds at most yy'/s'y
            sQs = s.dot(curvatures * s) + np.sum((pairs.Y @ s) ** 2 / pairs.sy)
        added = log_changes(sy, sQs, pairs.quadratic_form(y, weights))
        full = len(pairs.sy) == pairs.memory
        dropped = self._dropping(pairs.slot, curvatures) if full else (0.0, 0.0)
        growth = added[0] + dropped[0] + reseeded[0]
        if self.afford(growth, added[1] + dropped[1] + reseeded[1]):
            pairs.seed = seed
            pairs.push(s, y, sy, weights)
            self.note("push", (seed, s, y), growth)

    def restart(self, point: Point, size: Array) -> bool:
        pairs, seed = self._pairs, self.first_seed(point, size)
        curvatures = 1 / pairs.seed
        changes = [self._dropping(slot, curvatures) for slot in range(len(pairs.sy))]
        ratios = curvatures * seed
        growth, shrinkage = np.sum([*changes, _reseeding(ratios.min(), ratios.max())], axis=0)
        if not self.afford(growth, shrinkage):
            return False
        pairs.clear()
        pairs.seed = seed
        self._note_pairs(growth)
        return True

    def inverse(self) -> Pairs:
        return self._pairs

    def _dropping(self, slot: int, curvatures: Array) -> tuple[float, float]:
        """Return the log growth and shrinkage from undoing one pair's update of the bare seed."""
        pairs = self._pairs
        s, y = pairs.S[slot], pairs.Y[slot]
        sQs, yHy = float(s.dot(s * curvatures)), float(y.dot(y * pairs.seed))
        return log_changes(float(pairs.sy[slot]), sQs, yHy)[::-1]

    def _note_pairs(self, growth: float = 0.0) -> None:
        if self.journal is not None:
            self.note(
                "pairs", (self._pairs.seed, *self._pairs.oldest_first(), self._memory), growth
            )


def _next_seed(
    seed: Array, curvatures: Array, s: Array, y: Array, sy: float
) -> tuple[Array, tuple[float, float]]:
    """Return the seed after a step, and the log growth and shrinkage of Q that it causes.

    One BFGS update moves each of many diagonal entries very little, so its factors are raised to
    the eighth power, within limits.
    """
    factors = diagonal_update(curvatures, s, y, sy)
    np.divide(curvatures, factors, out=factors)
    factors.clip(1 / _SEED_STEP, _SEED_STEP, out=factors)
    for _ in range(3):
        factors *= factors
    low, high = factors.item(factors.argmin()), factors.item(factors.argmax())
    factors *= seed
    scale = float(sy / y.dot(factors * y))
    factors *= scale
    return factors, _reseeding(scale * low, scale * high)


def _reseeding(low: float, high: float) -> tuple[float, float]:
    """Return the log growth and shrinkage of Q when the seed changes by factors in this range."""
    if not 0 < low <= high < math.inf:
        return math.inf, math.inf
    return max(-math.log(low), 0.0), max(math.log(high), 0.0)
