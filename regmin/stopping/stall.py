"""Signs that a run has stopped making progress. They prompt a decision, and are not one."""

import math

import numpy as np

from ..core.acceptance import unexplained_change
from ..core.model import Trial
from ..objective.objective import Objective

UNEXPLAINED = 0.25  # of a fall in f: the most that the gradients may leave unaccounted for
_IDLE_EXACT, _IDLE_CENTRAL = 10, 3  # steps without progress, that make the first idle spell
# How much a fall that the gradients do not explain counts as idle, with the paper's metrics.
# They take such steps for long where f is concave, and a probe would add to the paper's counts.
_CREEPING = 0.1
_SHRINKAGE = 100.0  # over which the rejections of a smooth objective grow markedly milder
_FORWARD_STEPS = 10.0  # forward differences cannot guide a step this few times their own


class StallWatch:
    """Reads the trials as they come. Each idle spell has to be twice as long as the last.

    `waits` counts the spells since the run last made progress, and is infinite while no other
    trial point is left.
    """

    def __init__(self, objective: Objective, learns: bool) -> None:
        self._objective = objective
        self._creeping = 1.0 if learns else _CREEPING
        self._f = self._gradient = math.inf  # at the last progress
        self._idle, self._spells, self.waits = 0.0, 0, 0.0
        self._rejected: Trial | None = None  # the latest, since a step was taken
        self._reference: tuple[float, float] | None = None  # slope, and error of the linear model

    def resume(self) -> None:
        """Start a new series of rejections."""
        self._rejected = self._reference = None
        self.waits = self._spells

    def accepted(self, trial: Trial, gradient_norm: float) -> bool:
        """Note a successful trial, and tell whether the run needs looking into."""
        objective, new = self._objective, trial.new
        if new is trial.point:
            return self._stuck()
        self._rejected = self._reference = None
        fell = abs(self._f - new.f) > trial.resolution
        # A wrong gradient may still let f creep down, by steps that it does not account for.
        if gradient_norm < 0.5 * self._gradient or (
            fell and unexplained_change(trial) <= UNEXPLAINED * abs(trial.decrease)
        ):
            self._f, self._gradient = new.f, gradient_norm
            self.waits = self._idle = self._spells = 0
        else:
            self._idle += self._creeping if trial.decrease > trial.resolution else 1.0
        if (estimate := objective.estimate) is None:
            return self._idle > 0 and self._spell_ends(_IDLE_EXACT)
        assert objective.differences is not None
        if not objective.differences.refined:
            longer = np.abs(trial.step.s) > _FORWARD_STEPS * estimate.step
            return not (fell and np.count_nonzero(longer))
        return self._spell_ends(_IDLE_CENTRAL) or bool((np.abs(new.g) <= estimate.error).all())

    def rejected(self, trial: Trial) -> bool:
        """Note an unsuccessful trial, and tell whether shorter steps do no better."""
        step, last, self._rejected = trial.step, self._rejected, trial
        if trial.new is trial.point or (last and not abs(step.slope) < abs(last.step.slope)):
            repeated = last is None or not step.sigma > last.step.sigma
            if trial.new is trial.point or repeated:
                return self._stuck()
        if not (step.slope < 0 and math.isfinite(trial.new.f)):
            return False
        miss, reference = (trial.decrease + step.slope) / step.slope, self._reference
        if reference is not None and _SHRINKAGE * step.slope < reference[0]:
            return False
        suspect = reference is not None and miss > 0.1 * reference[1]
        self._reference = (0.0 if suspect else step.slope), miss  # once is enough for a series
        return suspect

    def _stuck(self) -> bool:
        self.waits = math.inf
        return True

    def _spell_ends(self, first: int) -> bool:
        if self._idle < first << self._spells:
            return False
        self._idle, self._spells = 0, self._spells + 1
        self.waits = self._spells
        return True
