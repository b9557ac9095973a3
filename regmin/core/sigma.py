"""Rules for sigma_k in the Euclidean norm."""

from collections.abc import Callable
from dataclasses import dataclass

from .model import Trial
from .validation import number


@dataclass(frozen=True)
class AdaptiveSigma:
    """The rule of the paper's numerical section: halve, keep or double."""

    initial: float
    low: float
    high: float
    eta1: float
    eta2: float

    def first(self) -> float:
        return self.initial

    def next(self, trial: Trial) -> float:
        sigma = trial.step.sigma
        if not (trial.accepted and trial.rho >= self.eta1):
            # A sigma of 0 is outside the paper's rule: doubling would leave it there.
            return min(2 * sigma or self.low, self.high)
        return max(sigma / 2, self.low) if trial.rho >= self.eta2 else sigma


@dataclass(frozen=True)
class GivenSigma:
    """A user's ``rule(k, sigma, rho)``, held within [0, sigma_max]; constant without one."""

    initial: float
    high: float
    rule: Callable[[int, float, float], float] | None = None

    def first(self) -> float:
        return self.initial

    def next(self, trial: Trial) -> float:
        if self.rule is None:
            return self.initial
        sigma = self.rule(trial.k, trial.step.sigma, trial.rho)
        return min(number("sigma(k, sigma, rho)", sigma, finite=False), self.high)
